"""`Model`, the public face: the way from a table to one, its kinds, its resamples and its file."""
