"""Metrics, summaries, plots and tables."""
