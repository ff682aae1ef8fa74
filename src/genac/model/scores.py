"""How unusual each row of a table is."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from genac.copula.boxes import conditional_probabilities, log_likelihood
from genac.copula.pseudo_observations import Intervals
from genac.errors import warn
from genac.margins.base import NARROW
from genac.model.conditions import reach_advice
from genac.model.state import ModelState
from genac.reading.parsed_table import as_table
from genac.table.table import ABOVE, BELOW, Table, check_finite, check_uniform

# A value that fewer training rows had is scored at its rank, which is off by one rank at most.
MIN_TIE = 3


def own_columns(table: Any, state: ModelState) -> Table:
    """Return the model's columns of a table: a DataFrame's by name, an array's by position."""
    dim = len(state.columns)
    is_bare = not isinstance(table, pd.DataFrame) and np.shape(table)[1:] == (dim,)
    return checked(as_table(table).choose(range(dim) if is_bare else state.columns), state)


def checked(observed: Table, state: ModelState) -> Table:
    """Return the table under the model's column names. Warns of values beyond its range."""
    frame = observed.values.set_axis(state.columns, axis=1)
    check_finite(frame)
    if state.margins is None:
        check_uniform(frame)
        return replace(observed, values=frame)
    columns = frame.to_numpy().T
    counts = [margin.is_outside(x).sum() for margin, x in zip(state.margins, columns, strict=True)]
    if outside := sum(counts):
        worst = np.argmax(counts)
        warn(
            f"{outside:,} of {frame.size:,} cells lie outside the range of the model, and each "
            f"counts as just beyond it; {reach_advice(state.margins[worst], columns[worst])}."
        )
    return replace(observed, values=frame)


def scores(state: ModelState, observed: Table) -> pd.DataFrame:
    """Return the frame that `Model.score` describes, of shape (rows, 3 + dim)."""
    cells, below, at_most = _levels(state, observed)
    joint = [
        log_likelihood(state.copula, cells),
        state.copula.cdf(at_most),
        state.copula.survival(below),
    ]
    names = ["log_density", "p_all_below", "p_all_above"]
    names += [f"p_given_others:{name}" for name in state.columns]
    table = np.column_stack([*joint, conditional_probabilities(state.copula, cells)])
    return pd.DataFrame(table, observed.values.index, names)


def _levels(state: ModelState, observed: Table) -> tuple[Intervals, np.ndarray, np.ndarray]:
    """Return the pseudo-observations, and each value's marginal P(X < x) and P(X <= x)."""
    x, sides = observed.values.to_numpy(), observed.sides
    if state.margins is None:
        sides = np.where(np.isnan(x), 0, sides)
        cells = Intervals(np.where(sides == BELOW, 0.0, x), np.where(sides == ABOVE, 1.0, x))
        return cells, cells.lower, cells.upper
    lower, upper, below, at_most = np.empty((4, *x.shape))
    for j, margin in enumerate(state.margins):
        least = (MIN_TIE - 0.5) / (margin.count + 1)
        cell = Intervals(*margin.to_intervals(x[:, j], sides[:, j], max(NARROW, least)))
        lower[:, j], upper[:, j] = cell.lower, cell.upper
        is_tie = (sides[:, j] == 0) & (margin.tie_width(x[:, j]) > least)
        below[:, j] = np.where(is_tie, margin.cdf(np.nextafter(x[:, j], -np.inf)), cell.lower)
        at_most[:, j] = np.where(is_tie, margin.cdf(x[:, j]), cell.upper)
    return Intervals(lower, upper), below, at_most
