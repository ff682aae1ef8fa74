"""Generators φ, from [0, ∞) to [0, 1], and the Lévy subordinators that nest them."""
