"""Trainable modules that return a frozen generator or subordinator."""
