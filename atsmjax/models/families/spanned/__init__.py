"""The A_H(N) family, in which yields reveal the volatility factors."""
