"""Each row's unknown cells given its known ones: as medians with intervals, or as a joint draw."""

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from genac.copula.boxes import cdfs_given_rest, draw_gaps, quantiles_given_rest
from genac.copula.intervals import Intervals
from genac.errors import InputError
from genac.model.dynamics.process import Days, Process
from genac.model.joint.distribution import Joint
from genac.numerics.variates import Rng
from genac.tables.table import ABOVE, BELOW, Table

# Past this, an interval's ends would rest on the last digits of the conditional cdf.
HIGHEST_LEVEL = 0.9999


def predictions(
    process: Process, rows: Table, columns: Sequence[int], level: float
) -> Iterator[pd.DataFrame]:
    """Yield the frame that `Model.predict` describes, in blocks of consecutive rows."""
    if not isinstance(level, numbers.Real) or not 0 < level <= HIGHEST_LEVEL:
        raise InputError(f"level must lie between 0 and {HIGHEST_LEVEL}, got {level!r}.")
    levels = np.array([0.5, (1 - level) / 2, (1 + level) / 2])
    for days in _days(process, rows):
        joint, found = days.joint, {}
        cells = joint.cells(days.rows).without(columns)
        for j in columns:
            name = joint.columns[j]
            if j in joint.categories:
                shares, labels = level_probabilities(joint, cells, j), joint.types[name].labels
                found[name] = joint.restored(j, shares.argmax(1))
                found |= {f"p:{name}={labels[k]}": shares[:, k] for k in np.argsort(labels)}
                continue
            x = _in_units(days, j, quantiles_given_rest(joint.copula, cells, j, levels))
            for label, quantiles in zip((name, f"low:{name}", f"high:{name}"), x.T, strict=True):
                found[label] = joint.restored(j, quantiles)
            if labels := _levels(joint, j):
                shares = level_probabilities(joint, cells, j)
                found |= {f"p:{name}={label}": shares[:, k] for k, label in enumerate(labels)}
        yield pd.DataFrame(found, days.rows.values.index)


def accuracy(joint: Joint, rows: Table, predicted: pd.DataFrame, column: int) -> dict[str, Any]:
    """Return how well a column's exactly known cells were predicted, beside a constant guess.

    A number has the mean absolute `error` of its predictions, the `median_error` of always guessing
    the margin's median, and its intervals' `coverage`. A category has the share of rows that were
    predicted `right`, and the `commonest_right` share of always guessing the commonest level.
    """
    name, truth = joint.columns[column], rows.values.to_numpy()[:, column]
    is_known = ~np.isnan(truth) & (rows.sides[:, column] == 0)
    if not is_known.any():
        return {"rows": 0}
    truth, margin = truth[is_known], joint.margins[column]

    def numbers_of(label: Any) -> np.ndarray:
        cells = predicted[label].iloc[is_known]
        return joint.types[name].numbers(cells) if name in joint.types else cells.to_numpy(float)

    if column in joint.categories:
        commonest = np.diff(_level_ends(joint, column)).argmax()
        figures = {"right": numbers_of(name) == truth, "commonest_right": commonest == truth}
    else:
        low, high = numbers_of(f"low:{name}"), numbers_of(f"high:{name}")
        figures = {
            "error": np.abs(numbers_of(name) - truth),
            "median_error": np.abs(margin.from_uniform(np.array([0.5])) - truth),
            "coverage": (low <= truth) & (truth <= high),
        }
    return {"rows": len(truth)} | {key: float(by_row.mean()) for key, by_row in figures.items()}


def fills(process: Process, rows: Table, rng: Rng | None) -> Iterator[pd.DataFrame]:
    """Yield blocks of rows with a number in each missing cell, and NaN in each present one.

    Given `rng`, a row's numbers are one joint draw. Otherwise each is the median given the row's
    present cells, or a category's likeliest level. As many columns follow with each number's side,
    which is not 0 if it lies beyond a censoring bound, and so stands at that bound.
    """
    for days in _days(process, rows):
        joint, frame = days.joint, days.rows.values
        cells, gaps = joint.cells(days.rows), frame.isna().to_numpy()
        drawn = draw_gaps(joint.copula, cells, rng) if rng else None
        x, sides = np.full(frame.shape, np.nan), np.zeros(frame.shape)
        for j in np.flatnonzero(gaps.any(0)).tolist():
            is_gap, u = gaps[:, j], np.full((len(frame), 1), 0.5)
            if drawn is not None:
                u[is_gap, 0] = drawn[is_gap, j]
            elif j in joint.categories:
                x[is_gap, j] = level_probabilities(joint, cells[is_gap], j).argmax(1)
                continue
            else:
                u[is_gap] = quantiles_given_rest(joint.copula, cells[is_gap], j, np.array([0.5]))
            x[is_gap, j] = _in_units(days, j, u)[is_gap, 0]
            least, most = joint.margins[j].seen
            sides[is_gap, j] = BELOW * (u[is_gap, 0] < least) + ABOVE * (u[is_gap, 0] > most)
        yield pd.DataFrame(np.hstack([x, sides]), frame.index)


def level_probabilities(joint: Joint, cells: Intervals, column: int) -> np.ndarray:
    """Return the probabilities (rows, levels) of a column, given the rest of each row."""
    inner = _level_ends(joint, column)[1:-1]
    cdfs = cdfs_given_rest(joint.copula, cells, column, inner)
    return np.diff(np.maximum.accumulate(cdfs, axis=1), prepend=0.0, append=1.0)


def _level_ends(joint: Joint, column: int) -> np.ndarray:
    """Return the u at which each level begins, and 1."""
    return joint.margins[column].cdf(np.arange(-1.0, len(_levels(joint, column))))


def _levels(joint: Joint, column: int) -> list[str]:
    """Return the labels of the values 0, 1, … of a column that has no others; else none."""
    if (kind := joint.types.get(joint.columns[column])) and kind.kind != "duration":
        return kind.labels or ["False", "True"]
    margin = joint.margins[column]
    is_binary = margin.decimals == 0 and margin.values.tolist() == [0, 1] and margin.reach == (0, 1)
    return ["0", "1"] if is_binary else []


def _days(process: Process, rows: Table) -> Iterator[Days]:
    """Yield the rows in blocks that share a copula, indexed by their positions in the table."""
    numbered = replace(rows, values=rows.values.reset_index(drop=True), labels=rows.all_labels())
    for block in process.days(numbered):
        yield from block.by_copula()


def _in_units(days: Days, column: int, u: np.ndarray) -> np.ndarray:
    """Return the column's quantiles at u, of shape (rows, n), in the units of each row."""
    x = days.joint.margins[column].from_uniform(u.ravel()).reshape(u.shape)
    location, spread = (
        np.broadcast_to(part, days.rows.values.shape)[:, [column]]
        for part in (days.locations, days.spreads)
    )
    return (location + spread * x).astype(x.dtype)
