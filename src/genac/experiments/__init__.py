"""Sweeps, and the tables, figures and timings of the paper."""
