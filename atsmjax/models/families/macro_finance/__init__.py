"""Gaussian models in which observed macroeconomic factors price bonds."""
