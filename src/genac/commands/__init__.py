"""The subcommands of `genac`, each of which calls the library and prints.

Start at `arguments.py`, which has every flag. `overrides.py` prepares the keys that go to Hydra.
"""
