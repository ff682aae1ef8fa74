"""From a file or a frame to a table: its grid, layout, numbers and dates.

Start at `formats.py`, which opens a file, and go on to `parsed_table.py`, which chooses columns.
"""
