"""From the observations to the state, and to their density."""
