"""Numerical tools that know nothing of copulas: log space, roots, interpolation, gradients.

Each file stands for itself. Start at `logspace.py`, whose functions nearly all the others use.
"""
