"""Normalisations of the discrete-time parameters, and the ways between them."""
