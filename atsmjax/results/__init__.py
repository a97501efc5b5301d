"""Labelled results: tables, summaries, plots and files."""
