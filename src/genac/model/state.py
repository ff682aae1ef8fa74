"""The data of a fitted model, from which all its answers are computed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from genac.copula.base import Copula
from genac.copula.reflections import Reflected
from genac.margins.base import Margin
from genac.model.provenance import Provenance
from genac.table.column_types import ColumnType
from genac.table.table import Name, positions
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
    types: Mapping[Name, ColumnType] = field(default_factory=dict)  # of columns that are no numbers
    # The columns' positions in a polars or Arrow table, by which a program may address them.
    numbers: Mapping[int, Name] = field(default_factory=dict)
    totals: Sequence[int] = ()  # the columns that are sums or differences of others
    provenance: Provenance = field(default_factory=Provenance)
    resamples: Sequence["ModelState"] = ()  # refits that vary as on another sample
    is_resample: bool = False  # one of many, so that its answers may be rougher

    def positions(self, names: Iterable[Any], what: str) -> list[int]:
        """Return the numbers of the columns that an argument, `what`, names."""
        return positions(names, self.columns, what, self.numbers)

    @cached_property
    def copula(self) -> Copula:
        """The copula of the columns as the table has them."""
        return Reflected(self.fitted, self.flips) if self.flips.any() else self.fitted
