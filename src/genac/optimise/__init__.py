"""Training any network: the protocol, stages and checkpoints, L-BFGS and SGD.

Start at `network.py`, which says what a network and an objective must supply.
"""
