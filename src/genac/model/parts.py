"""All that a model is."""

from dataclasses import dataclass

import numpy as np

from genac.copulas.archimedean import root_of
from genac.copulas.base import Copula
from genac.copulas.nodes import Node
from genac.data.margins import Margin
from genac.data.preparing import Transform
from genac.reading.table import Name
from genac.trees import Tree


@dataclass(frozen=True)
class Parts:
    columns: list[Name]
    copula: Copula  # of the flipped columns
    flips: np.ndarray
    margins: list[Margin] | None  # None: the columns are uniform
    transform: Transform

    @property
    def root(self) -> Node | None:
        """The tree of generators, if the copula is Archimedean."""
        return root_of(self.copula)

    @property
    def tree(self) -> Tree:
        return self.root.tree() if self.root else list(range(len(self.columns)))
