"""Learning a generator: the networks, the three losses, and the schedule of a hierarchy.

Start at `fitting.py` for the steps of a fit, or at `networks.py` for what is trained.
"""
