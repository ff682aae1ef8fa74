"""A copula with named margins: Sklar's two halves, conditions on them, and samples.

Start at `distribution.py`, whose `Joint` is what every answer is computed from.
"""
