"""All that a fitted model consists of."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from torch import nn

from genac.model.dynamics.process import Process
from genac.model.joint.distribution import Joint
from genac.model.provenance import Provenance


@dataclass(frozen=True)
class ModelState:
    """A process of rows, with the record of how it was fitted."""

    kind: str  # a key of `kinds.KINDS`
    process: Process
    provenance: Provenance = field(default_factory=Provenance)
    network: nn.Module | None = None  # the trained network that gave the root's frailty
    resamples: Sequence["ModelState"] = ()  # refits that vary as on another sample

    @property
    def joint(self) -> Joint:
        """The distribution of the next row, which without dynamics is that of any row."""
        return self.process.next_row
