"""How unusual each row of a table is."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from genac.copula.boxes import conditional_probabilities, log_likelihood
from genac.copula.pseudo_observations import Intervals
from genac.errors import warn
from genac.margins.base import FARTHEST, NARROW
from genac.model.conditions import reach_advice
from genac.model.state import ModelState
from genac.reading.parsed_table import as_table
from genac.table.table import ABOVE, BELOW, Table, check_finite, check_uniform, place

# A value that fewer training rows had is scored at its rank, which is off by one rank at most.
MIN_TIE = 3


def own_columns(table: Any, state: ModelState) -> Table:
    """Return the model's columns of a table: by name, or by position if it is a bare array."""
    parsed, dim = as_table(table), len(state.columns)
    is_bare = not parsed.has_names and len(parsed.columns) == dim
    return checked(
        parsed.choose(range(dim) if is_bare else state.columns, types=state.types), state
    )


def checked(observed: Table, state: ModelState) -> Table:
    """Return the table under the model's column names. Warns of values beyond its range."""
    frame = observed.values.set_axis(state.columns, axis=1)
    check_finite(frame)
    if state.margins is None:
        check_uniform(frame)
        return replace(observed, values=frame)
    columns = frame.to_numpy().T
    pairs = zip(state.margins, columns, strict=True)
    if (outside := np.column_stack([margin.is_outside(x) for margin, x in pairs])).any():
        first = np.nonzero(outside)[1][0]
        warn(
            f"{outside.sum():,} of {frame.size:,} cells lie outside the range of the model. "
            f"{place(frame, outside)}, the first of them. The copula counts each as just beyond "
            f"the range; {reach_advice(state.margins[first], columns[first])}."
        )
    return replace(observed, values=frame)


def scores(state: ModelState, observed: Table) -> pd.DataFrame:
    """Return the frame that `Model.score` describes, of shape (rows, 4 + dim)."""
    cells, below, at_most = _levels(state, observed)
    joint = [
        log_likelihood(state.copula, cells),
        state.copula.cdf(at_most),
        state.copula.survival(below),
    ]
    names = ["log_density", "p_all_below", "p_all_above"]
    names += [f"p_given_others:{name}" for name in state.columns]
    conditionals = conditional_probabilities(state.copula, cells)
    joint_density = joint[0] + log_margins(state, observed, cells)
    table = np.column_stack([*joint, conditionals, joint_density])
    return pd.DataFrame(table, observed.values.index, [*names, "log_joint_density"])


def log_margins(state: ModelState, observed: Table, cells: Intervals) -> np.ndarray:
    """Return each row's sum of marginal log densities; a censored cell has its log probability."""
    x, is_censored = observed.values.to_numpy(), observed.sides != 0
    logs = np.zeros(x.shape)
    for j, margin in enumerate(state.margins or []):
        logs[:, j] = margin.log_density(x[:, j])
    logs[is_censored] = np.log((cells.upper - cells.lower)[is_censored].clip(min=FARTHEST))
    return np.where(np.isnan(x), 0.0, logs).sum(1)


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
