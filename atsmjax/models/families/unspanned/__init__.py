"""Discrete-time models whose volatility factors do not price bonds (Creal and Wu, 2014)."""
