"""Real and nominal curves together, after D'Amico, Kim and Wei (2018)."""
