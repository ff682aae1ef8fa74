"""The stages of a fit, each training one network on one loss, and their checkpoint.

A fit that resumes from its checkpoint goes on as if it had never stopped.
"""

import pickle
import time
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from tqdm import tqdm

from genac.errors import InputError
from genac.files import replacing
from genac.numerics.variates import Rng
from genac.optimise.protocol import Protocol

FORMAT_VERSION = 1
State = dict[str, Any]


class Checkpoint:
    """Each stage's latest state, written to `path` every `interval` seconds, if there is a path.

    The set `keys_read`, of the settings looked at so far, is stored too, and restored in place.
    """

    def __init__(
        self, path: Path | None = None, interval: float = 0.0, keys_read: set[str] | None = None
    ) -> None:
        self.path, self.interval, self.written = path, interval, time.monotonic()
        self.stages, earlier_seconds, keys = (
            _read(path) if path and path.exists() else ({}, 0.0, [])
        )
        self.started = self.written - earlier_seconds
        self.keys_read = set() if keys_read is None else keys_read
        self.keys_read.update(keys)

    def seconds_so_far(self) -> float:
        """Return the fit's running time, including that before any interruption."""
        return time.monotonic() - self.started

    def keep(self, stage: str, state: State) -> None:
        """Record a stage's state, and write the file if the interval has passed."""
        self.stages[stage] = state
        if self.path and time.monotonic() - self.written >= self.interval:
            content = {"stages": self.stages, "seconds": self.seconds_so_far()}
            content["keys_read"] = sorted(self.keys_read)
            with replacing(self.path) as draft, draft.open("wb") as file:
                torch.save({"format_version": FORMAT_VERSION, **content}, file)
            self.written = time.monotonic()


def _read(path: Path) -> tuple[dict[str, State], float, list[str]]:
    try:
        stored = torch.load(path, weights_only=True)
        if stored["format_version"] != FORMAT_VERSION:
            raise InputError(f"{path} is from a newer genac. Upgrade genac to resume it.")
        return stored["stages"], stored["seconds"], stored.get("keys_read", [])
    except (RuntimeError, OSError, EOFError, LookupError, pickle.PickleError, zipfile.BadZipFile):
        raise InputError(f"{path} is damaged. Delete it to train from the start.") from None


@dataclass(frozen=True)
class Training:
    """What the stages of one fit share."""

    protocol: Protocol
    seed: int
    progress: bool = False
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    # Sees the modules of a minibatch stage before its first epoch and after each.
    watch: Callable[[int, nn.Module], None] = lambda epochs_done, module: None
    prefix: str = ""  # leads its stages' names in the checkpoint, which other fits may share


@dataclass
class Stage:
    """One network's training on one loss: its history, random numbers and stored state."""

    name: str  # unique within a fit
    training: Training
    loss: str  # "mle", "cvm", "gan" or "user"
    losses: list[float] = field(default_factory=list)  # one for each epoch or evaluation
    # The training rows' NLL after some of the epochs, where the loss does not show progress.
    nlls: dict[int, float] = field(default_factory=dict)
    converged: bool | None = None  # None if the optimiser runs for a fixed number of epochs
    user_loss: Callable[[Any, Tensor], Tensor] | None = None  # the function, if `loss` is "user"

    def rng(self, purpose: str | int) -> Rng:
        """Return a random stream fixed by the seed, the stage's name and `purpose`.

        It depends on no earlier draw, so a resumed fit gets the same numbers.
        """
        key = zlib.crc32(f"{self.name}: {purpose}".encode())
        return np.random.default_rng([self.training.seed, key])

    def recall(self) -> State:
        """Return this stage's state in the checkpoint, which is empty if it has not begun."""
        return self.training.checkpoint.stages.get(self.training.prefix + self.name, {})

    def keep(self, state: State) -> None:
        """Store this stage's state in the checkpoint."""
        self.training.checkpoint.keep(self.training.prefix + self.name, state)

    def bar(self, total: int | None, unit: str) -> tqdm:
        """Return a progress bar, hidden unless the fit shows progress."""
        return tqdm(
            desc=self.name,
            total=total,
            initial=len(self.losses),
            unit=unit,
            leave=False,
            disable=not self.training.progress,
        )
