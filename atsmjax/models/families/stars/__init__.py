"""Falling stars: interest rates that revert to a moving trend."""
