"""A0(N) in its other normalisations, and under its other estimators."""
