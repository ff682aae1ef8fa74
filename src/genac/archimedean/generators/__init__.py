"""Generators φ, from [0, ∞) to [0, 1], and the Lévy subordinators that nest them.

Start at `base.py`. The closed forms are in `families.py`, and a learned φ is in `atoms.py`.
"""
