"""Filters and smoothers for latent states. Nothing here knows of finance."""
