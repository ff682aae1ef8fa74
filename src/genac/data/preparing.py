"""From measurements to rows that a copula can be fitted to."""

import logging
import math
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from genac import limits
from genac.errors import InputError
from genac.reading.observed import Observed
from genac.reading.order import oldest_first

log = logging.getLogger(__name__)

Transform = Literal["none", "log_returns", "differences"]
Holdout = Literal["random", "chronological", "none"]


def place(frame: pd.DataFrame, marked: np.ndarray) -> str:
    """The first marked cell, for a message."""
    row, column = np.unravel_index(marked.argmax(), marked.shape)
    return (
        f"Row {frame.index[row]}, column {frame.columns[column]!r} holds {frame.iat[row, column]:g}"
    )


def check_finite(frame: pd.DataFrame) -> None:
    if (infinite := np.isinf(frame.to_numpy())).any():
        raise InputError(f"{place(frame, infinite)}. Make it a finite number, or leave it empty.")


def check_uniform(frame: pd.DataFrame) -> None:
    values = frame.to_numpy()
    if (outside := (values < 0) | (values > 1)).any():
        raise InputError(f"{place(frame, outside)}, but with uniform margins u must lie in [0, 1].")


def transformed(observed: Observed, transform: Transform, is_in_order: bool = False) -> Observed:
    """Changes from row to row, which leaves one row fewer."""
    check_finite(frame := observed.values)
    if transform == "none":
        return observed
    if (censored := observed.sides != 0).any():
        raise InputError(
            f"{place(frame, censored)} as a bound, and a censored cell has no known change. "
            "Leave the column out, or use no transform."
        )
    if transform == "log_returns":
        if (not_positive := frame.to_numpy() <= 0).any():
            raise InputError(f"{place(frame, not_positive)}, and log returns need positive prices.")
        frame = np.log(frame)
    # A holiday's empty row goes first, so that the next day's change starts from the last price.
    observed = without_empty_rows(replace(observed, values=frame))
    observed = observed if is_in_order else oldest_first(observed, one_series=True)
    return replace(observed, values=observed.values.diff()).rows(slice(1, None))


def without_empty_rows(observed: Observed) -> Observed:
    if (empty := observed.values.isna().all(axis=1).to_numpy()).any():
        log.info(f"Left out {empty.sum():,} row(s) in which every cell is missing.")
        return observed.rows(~empty)
    return observed


def check_size(rows: int, columns: int) -> None:
    if columns < 2:
        raise InputError(f"A copula needs at least 2 columns of numbers, got {columns}.")
    if rows < limits.MIN_ROWS:
        raise InputError(f"Too few rows to train on: {rows}, and a fit needs {limits.MIN_ROWS}.")
    limits.check_limit("columns", columns, limits.COLUMNS)
    limits.check_limit("cells", rows * columns, limits.CELLS)


def split(
    observed: Observed, holdout: Holdout, test_share: float, seed: int
) -> tuple[Observed, Observed | None]:
    """Training and test rows. The random split is the paper's."""
    if holdout == "none":
        return observed, None
    frame = observed.values
    held = math.ceil(len(frame) * test_share - 1e-9)
    if len(frame) >= limits.MIN_ROWS and (held < 3 or len(frame) - held < limits.MIN_ROWS):
        raise InputError(
            f"Too few rows to hold some out: {len(frame) - held} would train and {held} test. "
            "Change data.test_share, or set data.holdout=none."
        )
    if holdout == "chronological":
        observed = oldest_first(observed)
        return observed.rows(slice(-held)), observed.rows(slice(-held, None))
    order = np.random.RandomState(seed).permutation(len(frame))
    return observed.rows(order[held:]), observed.rows(order[:held])


def wanders(frame: pd.DataFrame) -> bool:
    """Whether every column's steps are tiny beside its spread."""
    return bool((frame.diff().std() < 0.3 * frame.std()).all())
