"""A table of numbers, with its calendar, transforms and events. It knows nothing of copulas.

Start at `table.py`. `reading/` makes one from a file, `preparing.py` gives the rows to model, and
`margins/` fits each column's distribution.
"""
