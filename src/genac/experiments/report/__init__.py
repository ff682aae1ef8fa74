"""Evaluating a fitted model: its metrics, and the summary, plots and page that show them."""
