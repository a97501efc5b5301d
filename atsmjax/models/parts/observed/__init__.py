"""What is observed, and with what errors."""
