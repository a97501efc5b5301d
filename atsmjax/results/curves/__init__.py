"""Curves that are fitted date by date, with no dynamic model."""
