"""A table's training rows on the copula scale, and the way back from it."""

from dataclasses import dataclass

import numpy as np

from genac.data import preparing
from genac.data.intervals import Intervals
from genac.data.margins import Margin
from genac.data.scaling import to_copula_scale
from genac.errors import InputError, warn
from genac.reading.observed import Observed
from genac.reading.table import Name

FEW_VALUES = 10


@dataclass(frozen=True)
class Rows:
    columns: list[Name]
    cells: Intervals
    margins: list[Margin] | None
    transform: preparing.Transform
    observed: Observed  # the same rows in the table's own units

    @classmethod
    def of(
        cls,
        observed: Observed,
        margins: str,
        ties: str = "intervals",
        transform: preparing.Transform = "none",
        tails: str = "empirical",
    ) -> "Rows":
        frame = observed.values
        preparing.check_size(*frame.shape)
        preparing.check_finite(frame)
        columns, cells = frame.columns.tolist(), to_copula_scale(observed, margins, ties)
        check_columns(cells.middle, columns)
        if margins == "uniform":
            return cls(columns, cells, None, transform, observed)
        fitted = [Margin.of(x, len(columns)) for x in frame.to_numpy().T]
        return cls(columns, cells, fitted, transform, observed)


def check_columns(u: np.ndarray, names: list) -> None:
    """Refuses columns whose copula has no density, and warns of those that are nearly such."""
    seen: dict[int, object] = {}
    for name, column in zip(names, u.T, strict=True):
        present = column[~np.isnan(column)]
        distinct = len(np.unique(present))
        if distinct < 2:
            state = "constant" if distinct else "empty"
            raise InputError(f"Column {name!r} is {state} in the training rows. Leave it out.")
        if distinct < min(FEW_VALUES, len(present) / 2):
            warn(
                f"Column {name!r} has only {distinct} different values. A copula is meant for "
                "continuous columns, and ties this heavy bias it."
            )
        for key, kind in ((_key(column), "identical"), (_key(1 - column), "mirror images")):
            if key in seen:
                raise InputError(
                    f"Columns {seen[key]!r} and {name!r} are {kind}, at least in their ranks, so "
                    "they have no joint density. Leave one out."
                )
        seen[_key(column)] = name


def _key(column: np.ndarray) -> int:
    # Single precision hides the rounding of 1 - u.
    return hash(np.nan_to_num(column, nan=-1.0).astype(np.float32).tobytes())
