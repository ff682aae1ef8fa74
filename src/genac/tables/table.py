"""What reading a table gives: its numbers, and which of them are only bounds."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from genac.errors import InputError, listing
from genac.tables.calendar import Calendar, Timeline
from genac.tables.column_types import ColumnType
from genac.tables.summary import ColumnSummary

Name = str | int  # of a column

BELOW, ABOVE = -1, 1


@dataclass(frozen=True)
class Table:
    """The numeric columns of a table, with a (rows, columns) array that marks censored values."""

    values: pd.DataFrame  # of floats, indexed by the rows' labels
    sides: np.ndarray  # int8: where the truth lies beside each value: BELOW, ABOVE, or 0 if at it
    set_aside: dict[str, str] = field(default_factory=dict)  # the other columns, each with why
    labels: pd.DataFrame | None = None  # what dates or names the rows, if the index is not all
    types: Mapping[Name, ColumnType] = field(default_factory=dict)  # of the typed columns only
    # The columns by their positions in a polars, Arrow or xarray source, which also address them.
    numbers: Mapping[int, Name] = field(default_factory=dict)
    summary: list[ColumnSummary] = field(default_factory=list)  # of every column, as it was read
    # If the values are changes: the levels that the last row reached, such as its log prices.
    last_levels: np.ndarray | None = None
    timeline: Timeline | None = None  # None unless the labels place every row in time
    flags: Mapping[Name, Name] = field(default_factory=dict)  # of the columns that one censors
    codes: Sequence[str] = ()  # the user's own spellings of a missing cell

    @property
    def calendar(self) -> Calendar | None:
        """The time of every row, or None if some row has none."""
        return self.timeline.calendar if self.timeline else None

    @property
    def categories(self) -> list[Name]:
        """The names of the unordered categories."""
        return [name for name, column_type in self.types.items() if column_type.kind == "category"]

    @classmethod
    def exact(cls, values: pd.DataFrame) -> "Table":
        """Return the table of these values, none of them censored."""
        return cls(values, np.zeros(values.shape, np.int8))

    def rows(self, chosen: Any) -> "Table":
        """Return the rows at the `chosen` positions: a slice, row numbers or a mask."""
        labels = None if self.labels is None else self.labels.iloc[chosen]
        values = self.values.iloc[chosen]
        count = len(self.values)
        keeps_end = isinstance(chosen, slice) and chosen.indices(count)[1] == count
        return replace(
            self,
            values=values,
            sides=self.sides[chosen],
            labels=labels,
            last_levels=self.last_levels if keeps_end else None,
            timeline=self.timeline and self.timeline[chosen],
        )

    def with_values(self, values: np.ndarray) -> "Table":
        """Return the same rows and columns, holding these other numbers."""
        return replace(self, values=pd.DataFrame(values, self.values.index, self.values.columns))

    def all_labels(self) -> pd.DataFrame:
        """Return the columns that date or name the rows; by default, the levels of the index."""
        return levels(self.values.index) if self.labels is None else self.labels


def levels(index: pd.Index) -> pd.DataFrame:
    """Return an index as a frame with one column for each level. An unnamed one is "index"."""
    frame = index.set_names(range(index.nlevels)).to_frame(index=False)
    return frame.set_axis(["index" if name is None else name for name in index.names], axis=1)


def positions(
    wanted: Iterable[Any],
    names: Sequence[Name],
    what: str,
    numbers: Mapping[int, Name] | None = None,
) -> list[int]:
    """Return the position of each wanted name in `names`. An error calls the argument `what`.

    A column may also be wanted by its key in `numbers`, which is a `Table.numbers`.
    """
    named = {str(name): j for j, name in enumerate(names)}
    known = {str(number): named[str(name)] for number, name in (numbers or {}).items()} | named
    for name in wanted:
        if str(name) not in known:
            raise InputError(f"{what} names {name!r}, but the columns are {listing(named)}.")
    return [known[str(name)] for name in wanted]


def place(frame: pd.DataFrame, marked: np.ndarray) -> str:
    """Return the row, column and value of the first `marked` cell, as the start of a message."""
    row, column = np.unravel_index(marked.argmax(), marked.shape)
    name = frame.columns.tolist()[column]
    return f"Row {frame.index[row]}, column {name!r} holds {frame.iat[row, column]:g}"


def check_finite(frame: pd.DataFrame) -> None:
    """Raise an `InputError` that names the first infinite cell. NaN, for missing, is allowed."""
    if (infinite := np.isinf(frame.to_numpy())).any():
        raise InputError(f"{place(frame, infinite)}. Make it a finite number, or leave it empty.")


def check_uniform(frame: pd.DataFrame) -> None:
    """Raise an `InputError` that names the first cell outside [0, 1]."""
    values = frame.to_numpy()
    if (outside := (values < 0) | (values > 1)).any():
        raise InputError(f"{place(frame, outside)}, but with uniform margins u must lie in [0, 1].")
