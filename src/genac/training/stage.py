"""A fit is a series of stages, each of which trains one network on one loss."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from torch import nn
from tqdm import tqdm

from genac.generators.base import Rng
from genac.training.checkpoint import Checkpoint, State
from genac.training.protocol import Protocol


@dataclass(frozen=True)
class Training:
    """What the stages of one fit share."""

    protocol: Protocol
    seed: int
    progress: bool = False
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    # Sees the modules of a minibatch stage before its first epoch and after each.
    watch: Callable[[int, nn.Module], None] = lambda epochs_done, module: None


@dataclass
class Stage:
    name: str  # unique within a fit
    training: Training
    loss: str  # "mle", "cvm" or "gan"
    losses: list[float] = field(default_factory=list)  # one for each epoch or evaluation
    converged: bool | None = None  # None if the optimiser runs for a fixed number of epochs

    def rng(self, purpose: str | int) -> Rng:
        """Numbers that depend on nothing drawn before them, so that a resumed fit has the same."""
        key = zlib.crc32(f"{self.name}: {purpose}".encode())
        return np.random.default_rng([self.training.seed, key])

    def recall(self) -> State:
        return self.training.checkpoint.stages.get(self.name, {})

    def keep(self, state: State) -> None:
        self.training.checkpoint.keep(self.name, state)

    def bar(self, total: int | None, unit: str) -> tqdm:
        hidden = not self.training.progress
        return tqdm(
            desc=self.name, total=total, initial=len(self.losses), unit=unit, disable=hidden
        )
