"""Learning a generator: the networks, the three losses, and the schedule of a hierarchy."""
