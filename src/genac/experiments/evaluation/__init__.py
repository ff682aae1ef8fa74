"""Judging a fitted model on held-out rows: its metrics, its baselines and the tests of its fit.

Start at `metrics.py`, which fills the record that `record.py` defines and metrics.json holds.
"""
