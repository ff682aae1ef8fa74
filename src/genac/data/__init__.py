"""Preparing tables, their margins, and the named data sets."""
