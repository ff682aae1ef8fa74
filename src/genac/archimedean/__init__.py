"""The paper's copulas, flat and nested, and their training.

The default run trains the `TaperedNetwork` of `training/networks.py`: `training/schedule.py`
builds it, `training/losses.py` gives its loss, and `density.py` evaluates the atoms that it makes.
`equations.py` is the paper as printed. Only a flat model under `protocol=paper` trains through it,
but every GAN takes its two losses from there, and the tests hold the fast code to it.
"""
