"""Generators φ, from [0, ∞) to [0, 1], and the subordinators that nest them."""
