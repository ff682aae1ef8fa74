"""All that exists only to open what older releases stored.

Start at the file for what is to be opened: `model_files.py`, `pickles.py` or `runs.py`.
"""
