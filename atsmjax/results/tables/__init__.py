"""What a fit implies, as labelled tables."""
