"""Showing a judged model, in words, in plots and on a page.

Start at `summary.py` for the terminal, `run_page.py` for the page, or `data_plots.py` for plots.
"""
