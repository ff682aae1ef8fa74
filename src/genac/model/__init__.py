"""A table to a model, a model in use, and a model on disk."""
