"""One run: its settings, its rows and its folder, and how it resumes.

Start at `run.py`. `settings.py` has the keys, and `writer.py` writes the model and its metrics.
"""
