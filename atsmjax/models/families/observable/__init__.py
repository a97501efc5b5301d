"""The diffusions with observable states of Collin-Dufresne, Goldstein and Jones."""
