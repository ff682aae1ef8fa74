"""The paper's tables, figures and timings, made from finished runs.

Start at `reproduction.py`, which has a section for each file in configs/experiment/.
"""
