"""The data of a fitted model, from which all its answers are computed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from genac.copula.base import Copula
from genac.copula.reflections import Reflected
from genac.margins.base import Margin
from genac.table.table import Name
from genac.table.transforms import Transform


@dataclass(frozen=True)
class ModelState:
    """The two halves of Sklar's theorem, a copula and margins, with the table's names."""

    columns: list[Name]
    kind: str  # a key of `kinds.KINDS`
    fitted: Copula  # of the columns after `flips` have reflected them
    flips: np.ndarray
    margins: list[Margin] | None  # None: the columns are uniform
    transform: Transform

    @cached_property
    def copula(self) -> Copula:
        """The copula of the columns as the table has them."""
        return Reflected(self.fitted, self.flips) if self.flips.any() else self.fitted
