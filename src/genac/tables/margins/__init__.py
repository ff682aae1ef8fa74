"""Marginal distributions: the map between a column's own units and pseudo-observations."""
