"""The entry point of `python -m genac`."""

from genac.cli import run

run()
