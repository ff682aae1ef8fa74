"""From a table to the pseudo-observations that train a model, and those that judge it.

Start at `plan.py`, which splits the rows. `rows.py` fits their margins and filters, and the other
files look after ties, copies, gaps and categories.
"""
