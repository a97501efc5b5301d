"""Estimators, written once against the model contract."""
