"""Yields, given the state."""
