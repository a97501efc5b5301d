"""What any model implies, worked out from its contract unless it has a better way of its own."""
