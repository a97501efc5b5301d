"""How the state moves from one date to the next."""
