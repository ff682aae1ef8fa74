"""Value at risk and expected shortfall of a weighted total, and their backtest.

Start at `simulation.py`. `backtest.py` repeats its answer day by day, and `coverage.py` judges it.
"""
