"""Losses, optimisers, tree selection and the schedule that fits a copula."""
