"""Time: filters that move a joint distribution from row to row, and tests of serial dependence.

Start at `process.py`. Its rows are `Independent`, or `Filtered` by `garch.py` and `dcc.py`.
"""
