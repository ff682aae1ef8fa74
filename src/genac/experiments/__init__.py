"""What `genac train` does around a fit: its folder, its verdict, its plots, and sweeps of runs.

Start at `runs/run.py`. It has `evaluation/` judge a model and `report/` show it. `sweeps/` compares
many runs, and `paper/` makes the paper's tables and figures of them.
"""
