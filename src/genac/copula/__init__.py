"""What all copulas share: their methods, reflections, Kendall's tau, and interval-censored rows.

Start at `base.py`, whose `Copula` derives every method from the probability of a box.
"""
