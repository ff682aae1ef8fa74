"""The joint distribution of a table's row, from which every answer is computed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from genac.copula.base import Copula
from genac.copula.intervals import Intervals
from genac.copula.reflections import Reflected
from genac.errors import InputError
from genac.tables.column_types import ColumnType
from genac.tables.margins.base import NARROW_TIE_SHARE, Margin
from genac.tables.margins.uniform import UNIFORM
from genac.tables.table import Name, Table, positions
from genac.tables.transforms import UNCHANGED, Transform

# A value counts as tied if this many training rows had it. A rarer one is taken at its mean rank.
FEWEST_TIED_ROWS = 3


@dataclass(frozen=True)
class Joint:
    """The two halves of Sklar's theorem, a copula and margins, with the table's names."""

    columns: list[Name]
    oriented: Copula  # of the columns after `flips` have reflected them
    flips: np.ndarray
    margins: Sequence[Margin]
    transform: Transform = UNCHANGED
    types: Mapping[Name, ColumnType] = field(default_factory=dict)  # of columns that are no numbers
    # The columns' positions in a polars or Arrow table, by which a program may address them.
    numbers: Mapping[int, Name] = field(default_factory=dict)
    totals: Sequence[int] = ()  # the columns that are sums or differences of others
    # If each row is a storm: the thresholds, by column number, of which it exceeds at least one.
    thresholds: Mapping[int, float] = field(default_factory=dict)
    is_rough: bool = False  # whether it is a resample, whose answers may be less precise

    @cached_property
    def copula(self) -> Copula:
        """The copula of the columns as the table has them."""
        return Reflected(self.oriented, self.flips) if self.flips.any() else self.oriented

    @cached_property
    def categories(self) -> list[int]:
        """The numbers of the columns that are unordered categories."""
        kinds = {name: column_type.kind for name, column_type in self.types.items()}
        return [j for j, name in enumerate(self.columns) if kinds.get(name) == "category"]

    def check_ordered(self, columns: Iterable[int], what: str) -> None:
        """Raise an `InputError` if one of the columns is a category, which `what` cannot take."""
        if names := [self.columns[j] for j in columns if j in self.categories]:
            example = f"{names[0]}={min(self.types[names[0]].labels)}"
            raise InputError(
                f"{names[0]!r} is a category without an order, so it has no {what}. One of its "
                f"levels can be a condition, as in {example}."
            )

    def restored(self, column: int, x: np.ndarray) -> Any:
        """Return a column's numbers as the table had them: as labels or durations, if it did."""
        column_type = self.types.get(self.columns[column])
        return column_type.restore(x) if column_type else x

    def positions(self, names: Iterable[Any], what: str) -> list[int]:
        """Return the numbers of the columns that an argument, `what`, names."""
        return positions(names, self.columns, what, self.numbers)

    def with_uniform_margins(self) -> "Joint":
        """Return the distribution of the pseudo-observations, under the same names."""
        return replace(self, margins=[UNIFORM] * len(self.columns), types={}, thresholds={})

    def cells(self, rows: Table) -> Intervals:
        """Return the rows' pseudo-observations, with wide ties and censored values as intervals."""
        x = rows.values.to_numpy()
        lower, upper = np.empty((2, *x.shape))
        for j, margin in enumerate(self.margins):
            narrow = max(NARROW_TIE_SHARE, least_tie(margin))
            lower[:, j], upper[:, j] = margin.to_intervals(x[:, j], rows.sides[:, j], narrow)
        return Intervals(lower, upper)


def least_tie(margin: Margin) -> float:
    """Return the probability that a value must exceed to count as tied."""
    return (FEWEST_TIED_ROWS - 0.5) / (margin.count + 1)
