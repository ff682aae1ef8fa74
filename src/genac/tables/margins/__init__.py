"""Marginal distributions: the map between a column's own units and pseudo-observations.

Start at `base.py` for what a margin supplies, or at `fitting.py` for how one is chosen.
"""
