"""The paper, whole. Start at `equations.py`; the rest computes the same things faster."""
