"""Preparing a table's rows for a fit: time order, returns or differences, and the test split."""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from genac import limits
from genac.errors import InputError, listing, note, warn
from genac.tables.calendar import Timeline
from genac.tables.events import EventOptions, Events, events_of, settled_rule
from genac.tables.reading.pivot import long_table, series_names
from genac.tables.reading.timeline import best_timeline, direction
from genac.tables.table import Table, check_finite, place
from genac.tables.transforms import Transform

AS_THEY_STAND = "so the rows were taken as they stand, with the first as the oldest"


Holdout = Literal["random", "chronological", "none"]


class Split(NamedTuple):
    """A table's training rows and test rows."""

    train: Table
    test: Table | None
    positions: np.ndarray  # in the table, of each training row and then of each test row


def prepared(
    table: Table,
    transform: Transform,
    events: EventOptions,
    is_in_order: bool = False,
    as_series: bool = False,
) -> tuple[Table, Events | None]:
    """Return the transformed rows to model, and None; or a row for each event, and the events.

    The other arguments are those of `transformed`.
    """
    rows = transformed(table, transform, is_in_order, as_series or events.is_set)
    found = None
    if events.is_set:
        found = events_of(rows, settled_rule(rows, events))
        found.warn_of_the_record()
        if len((rows := found.table).values) < limits.MIN_ROWS:
            remedy = "Try peaks" if events.maxima else "Lower the threshold, or shorten the gap"
            raise InputError(
                f"A fit needs {limits.MIN_ROWS} events, and there are {found.rule.description} "
                f"{remedy}."
            )
    return without_empty_rows(rows), found


def transformed(
    observed: Table, transform: Transform, is_in_order: bool = False, as_series: bool = False
) -> Table:
    """Return the table under a transform. Returns and differences leave one row fewer.

    Before changes are taken, the rows are put oldest first, unless `is_in_order`. `as_series` is
    for dynamics: it orders any table, and takes the change after a gap from the last known value.
    """
    check_finite(observed.values)
    if not transform.takes_changes:
        return observed if is_in_order or not as_series else oldest_first(observed, one_series=True)
    levels = ordered_levels(observed, transform, is_in_order)
    return changes_of(levels) if as_series else row_differences(levels)


def ordered_levels(observed: Table, transform: Transform, is_in_order: bool = False) -> Table:
    """Return the values whose changes a transform takes, such as log prices, oldest first."""
    if (censored := observed.sides != 0).any():
        raise InputError(
            f"{place(observed.values, censored)} as a bound, and a censored cell has no known "
            "change. Leave the column out, or use no transform."
        )
    # A holiday's empty row goes first, so that the next day's change starts from the last price.
    observed = without_empty_rows(replace(observed, values=transform.levels(observed.values)))
    return observed if is_in_order else oldest_first(observed, one_series=True)


def row_differences(levels: Table) -> Table:
    """Return each value less that of the row before, which is missing if either is."""
    return replace(levels, values=levels.values.diff()).rows(slice(1, None))


def changes_of(levels: Table, previous: np.ndarray | None = None) -> Table:
    """Return each value's change from the last known one, which for the first row is `previous`."""
    x = levels.values.to_numpy()
    first = np.full(x.shape[1], np.nan) if previous is None else previous
    known = pd.DataFrame(np.vstack([first, x])).ffill().to_numpy()
    changes = replace(levels.with_values(x - known[:-1]), last_levels=known[-1])
    return changes.rows(slice(1, None)) if previous is None else changes


def without_empty_rows(observed: Table) -> Table:
    """Return the table without the rows in which every cell is missing, and log their number."""
    if (empty := observed.values.isna().all(axis=1).to_numpy()).any():
        note("reading", f"Left out {empty.sum():,} row(s) in which every cell is missing.")
        return replace(observed.rows(~empty), last_levels=observed.last_levels)
    return observed


def check_size(rows: int, columns: int) -> None:
    """Raise an `InputError` if a table is too small or too large to fit a copula to."""
    if columns < 2:
        raise InputError(f"A copula needs at least 2 columns of numbers, got {columns}.")
    if rows < limits.MIN_ROWS:
        raise InputError(f"Too few rows to train on: {rows}, and a fit needs {limits.MIN_ROWS}.")
    limits.check_limit("columns", columns, limits.COLUMNS)
    limits.check_limit("cells", rows * columns, limits.CELLS)


def split(
    observed: Table, holdout: Holdout, share: float, seed: int, key: str = "data.test_share"
) -> Split:
    """Return the training rows and the test rows, which are None with `holdout="none"`.

    The random split is the paper's. The chronological one tests on the newest rows. An error names
    the `share` by its `key`.
    """
    frame = observed.values
    in_order = np.arange(len(frame))
    if holdout == "none":
        return Split(observed, None, in_order)
    held = math.ceil(len(frame) * share - 1e-9)
    if len(frame) >= limits.MIN_ROWS and (held < 3 or len(frame) - held < limits.MIN_ROWS):
        raise InputError(
            f"Too few rows to hold some out: {len(frame) - held} would train and {held} test. "
            f"Change {key}, or set data.holdout=none."
        )
    if holdout == "chronological":
        observed = oldest_first(observed)
        return Split(observed.rows(slice(-held)), observed.rows(slice(-held, None)), in_order)
    order = np.random.RandomState(seed).permutation(len(frame))
    return Split(observed.rows(order[held:]), observed.rows(order[:held]), np.roll(order, -held))


def wanders(frame: pd.DataFrame) -> bool:
    """Return whether every column looks like a random walk, with steps small beside its spread."""
    return bool((frame.diff().std() < 0.3 * frame.std()).all())


def oldest_first(observed: Table, one_series: bool = False) -> Table:
    """Return the rows in order of time, or as they stand if their dates do not settle it.

    Many downloads start with the newest day, which would negate every return. With `one_series`,
    repeated dates that suggest a long table of several series raise an `InputError`.
    """
    labels = observed.all_labels()
    if len(labels) < 2:
        return observed
    # The rows that had no date may have been left out since the table was read.
    timeline = observed.timeline or best_timeline(labels)
    if timeline is None:
        if text := [str(name) for name, kind in labels.dtypes.items() if kind.kind not in "iuf"]:
            warn(f"No dates could be read in {listing(text)}, {AS_THEY_STAND}.")
        else:
            note("reading", f"The table has no dates, {AS_THEY_STAND}.")
        return observed
    if timeline.calendar:
        observed = replace(observed, timeline=timeline)
    where = f"The dates in {listing([str(labels.columns[j]) for j in timeline.columns])}"
    if one_series:
        _check_repeats(observed, labels, timeline, where)
    directions = {direction(reading) for reading in timeline.readings} - {0}
    if directions == {1}:
        return observed
    if directions == {-1}:
        note("reading", f"{where} run backwards, so the rows were put oldest first.")
        return observed.rows(slice(None, None, -1))
    first, *others = (_sorting(reading) for reading in timeline.readings)
    times = timeline.readings[0]
    if np.isnan(times).any() or not np.ptp(times) or any((o != first).any() for o in others):
        warn(f"{where} do not settle the order, {AS_THEY_STAND}. Write them as 2024-03-31.")
        return observed
    warn(f"{where} are out of order, so the rows were sorted by them.")
    return observed.rows(first)


def _sorting(times: np.ndarray) -> np.ndarray:
    """Return the order that sorts the times. Equal ones are reversed if most steps go back."""
    rows = np.arange(len(times))
    if np.nansum(np.sign(np.diff(times))) < 0:
        rows = rows[::-1]
    return rows[np.argsort(times[rows], kind="stable")]


def _check_repeats(observed: Table, labels: pd.DataFrame, timeline: Timeline, where: str) -> None:
    """Refuse repeated dates that seem to belong to several series, and warn of any others."""
    times = pd.Series(timeline.readings[0]).dropna()
    if not (repeats := int(times.duplicated().sum())):
        return
    names = series_names(labels, timeline)
    starts_again = not any(map(direction, timeline.readings)) and times.nunique() > 1
    is_common = repeats > len(times) / 4
    if names is not None or (is_common and (starts_again or _take_turns(observed, timeline))):
        advice = long_table(names, observed.values.columns[0])
        raise InputError(f"{where} repeat, so changes would run across series. {advice}")
    warn(
        f"{where} repeat in {repeats:,} row(s), which were taken as steps of one series. "
        "If they belong to several, set data.pivot."
    )


def _take_turns(observed: Table, timeline: Timeline) -> bool:
    """Return whether the rows look like several series, interleaved within each date."""
    times = pd.Series(timeline.readings[0])
    turns = times.groupby(times).cumcount().to_numpy()
    across_dates = observed.values.groupby(turns).diff().abs().median()
    return bool((across_dates < observed.values.diff().abs().median() / 3).any())
