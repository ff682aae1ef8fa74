"""Training any network: the protocol, stages and checkpoints, L-BFGS and SGD."""
