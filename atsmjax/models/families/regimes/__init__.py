"""Gaussian factors whose law follows a Markov chain of regimes."""
