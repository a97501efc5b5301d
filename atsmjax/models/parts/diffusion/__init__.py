"""Affine diffusions: bond prices, moments, transition densities and simulation."""
