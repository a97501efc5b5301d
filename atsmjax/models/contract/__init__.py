"""What every model supplies, and what it may add."""
