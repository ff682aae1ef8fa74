"""The state of an unfinished fit, from which it goes on as if it had never stopped."""

import pickle
import time
import zipfile
from pathlib import Path
from typing import Any

import torch

from genac.errors import InputError
from genac.files import replacing

FORMAT_VERSION = 1

State = dict[str, Any]


class Checkpoint:
    """Each stage's latest state, written to `path` every `interval` seconds, if there is a path."""

    def __init__(self, path: Path | None = None, interval: float = 0.0) -> None:
        self.path, self.interval, self.written = path, interval, time.monotonic()
        self.stages, earlier_seconds = _read(path) if path and path.exists() else ({}, 0.0)
        self.started = self.written - earlier_seconds

    def seconds_so_far(self) -> float:
        """Of the whole fit, over all its sittings."""
        return time.monotonic() - self.started

    def keep(self, stage: str, state: State) -> None:
        self.stages[stage] = state
        if self.path and time.monotonic() - self.written >= self.interval:
            content = {"stages": self.stages, "seconds": self.seconds_so_far()}
            with replacing(self.path) as draft, draft.open("wb") as file:
                torch.save({"format_version": FORMAT_VERSION, **content}, file)
            self.written = time.monotonic()


def _read(path: Path) -> tuple[dict[str, State], float]:
    try:
        stored = torch.load(path, weights_only=True)
        if stored["format_version"] != FORMAT_VERSION:
            raise InputError(f"{path} is from a newer genac. Upgrade genac to resume it.")
        return stored["stages"], stored["seconds"]
    except (RuntimeError, OSError, EOFError, LookupError, pickle.PickleError, zipfile.BadZipFile):
        raise InputError(f"{path} is damaged. Delete it to train from the start.") from None
