"""From a file to a table: its grid, layout, numbers and dates."""
