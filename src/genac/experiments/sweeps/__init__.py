"""Many runs together: the start of a sweep, and the tables and figure of `genac report`.

Start at `reporting.py`. `jobs.py` finds the runs on disk, and `study.py` makes a table of them.
"""
