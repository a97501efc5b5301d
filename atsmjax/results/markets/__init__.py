"""Prices of instruments, and scenarios, that match the curve of a day."""
