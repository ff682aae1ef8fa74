"""`Model`, the public face, which joins a copula to the margins of a table.

Start at `fitting.py`, the way from a table to a model, or at `model.py` for what it answers.
`kinds.py` lists the copulas that it can hold, and `file.py` stores it.
"""
