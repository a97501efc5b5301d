"""Paths of the state, and the curves and discount factors along them."""
