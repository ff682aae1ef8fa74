"""A run: its settings, rows and folder; and sweeps of runs."""
