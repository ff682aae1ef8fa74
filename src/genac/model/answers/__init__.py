"""Probabilities, contours, risk, scores and predictions, as functions of a joint distribution.

Each method of `Model` has its file here. Start at `probability.py`, on which several others build.
"""
