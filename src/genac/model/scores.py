"""How unusual each row of a table is."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from genac.copula.base import roughened
from genac.copula.boxes import conditional_probabilities, log_likelihood
from genac.copula.pseudo_observations import Intervals
from genac.errors import InputError, warn
from genac.margins.base import FARTHEST, NARROW
from genac.model.conditions import reach_advice
from genac.model.state import ModelState
from genac.reading.parsed_table import as_table
from genac.reading.preparing import oldest_first
from genac.table.table import ABOVE, BELOW, Table, check_finite, check_uniform, place

# A value that fewer training rows had is scored at its rank, which is off by one rank at most.
MIN_TIE = 3
# Rows are scored in blocks, between which a progress bar moves.
BLOCK_CELLS, MIN_BLOCK_ROWS = 50_000, 200
# Under moving correlations, the densities of so many cells are found at once.
DAY_CELLS = 1000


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
    if state.dynamics:
        if observed.sides.any():
            raise InputError("A model with dynamics takes no censored values.")
        return replace(observed, values=frame)  # Each row has a range of its own.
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


def scores(
    state: ModelState, observed: Table, joint_probabilities: bool = True
) -> Iterator[pd.DataFrame]:
    """Yield the frame that `Model.score` describes, in blocks of consecutive rows."""
    for own, rows, log_jacobian, loadings in _blocks(state, observed, moving_cells=1):
        if state.dynamics and loadings is not None:
            own = replace(own, fitted=roughened(state.dynamics.copula_on(loadings[0])))
        cells, below, at_most = _levels(own, rows)
        columns = {"log_density": log_likelihood(own.copula, cells)}
        if joint_probabilities:
            columns |= {
                "p_all_below": own.copula.cdf(at_most),
                "p_all_above": own.copula.survival(below),
            }
        conditionals = conditional_probabilities(own.copula, cells).T
        columns |= {
            f"p_given_others:{n}": p for n, p in zip(own.columns, conditionals, strict=True)
        }
        joint = columns["log_density"] + _log_margins(own, rows, cells) + log_jacobian
        yield pd.DataFrame(columns | {"log_joint_density": joint}, rows.values.index)


def log_joint_densities(state: ModelState, observed: Table) -> np.ndarray:
    """Return the `log_joint_density` of `scores` alone, of shape (rows,)."""
    parts = []
    for own, rows, log_jacobian, loadings in _blocks(state, observed, DAY_CELLS):
        cells = _levels(own, rows)[0]
        if state.dynamics and loadings is not None:
            logs = state.dynamics.log_likelihood(cells, loadings)
        else:
            logs = log_likelihood(own.copula, cells)
        parts.append(logs + _log_margins(own, rows, cells) + log_jacobian)
    return np.concatenate(parts)


def _blocks(
    state: ModelState, table: Table, moving_cells: int
) -> Iterator[tuple[ModelState, Table, np.ndarray | float, np.ndarray | None]]:
    """Yield blocks of rows, with a static model, the log Jacobian of the way there, and loadings.

    With dynamics the rows become residuals. Only `dcc` has loadings, one for each row, and its
    blocks hold `moving_cells` cells, or one row.
    """
    size = max(BLOCK_CELLS // len(state.columns), MIN_BLOCK_ROWS)
    if (dynamics := state.dynamics) is None:
        for start in range(0, max(len(table.values), 1), size):
            yield state, table.rows(slice(start, start + size)), 0.0, None
        return
    size = max(moving_cells // len(state.columns), 1) if dynamics.filters.dcc else size
    for stretch in dynamics.filters.stretches(oldest_first(table)):
        residuals, days = (
            stretch.table.with_values(stretch.residuals),
            dynamics.filters.loadings(stretch),
        )
        log_jacobian = -(np.log(stretch.spreads) * ~np.isnan(stretch.residuals)).sum(1)
        for start in range(0, len(log_jacobian), size):
            rows = slice(start, start + size)
            loadings = np.array(list(islice(days, size))) if dynamics.filters.dcc else None
            yield dynamics.innovations, residuals.rows(rows), log_jacobian[rows], loadings


def _log_margins(state: ModelState, observed: Table, cells: Intervals) -> np.ndarray:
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
