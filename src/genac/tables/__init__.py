"""A table of numbers: its type, its transforms, the named data sets, and writing it."""
