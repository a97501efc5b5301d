"""A Gaussian shadow rate, and a short rate that cannot fall below a bound."""
