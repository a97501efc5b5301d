"""What a fitted model implies, computed through the model contract."""
