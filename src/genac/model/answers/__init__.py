"""Probabilities, contours, risk, backtests and scores, as functions of a joint distribution."""
