"""Putting rows in the order of time, and knowing a long table by its repeated dates."""

import logging

import numpy as np
import pandas as pd

from genac.errors import InputError, listing, warn
from genac.reading.observed import Observed
from genac.reading.pivot import long_table, series_names
from genac.reading.timeline import Timeline, best_timeline, direction

log = logging.getLogger(__name__)

AS_THEY_STAND = "so the rows were taken as they stand, with the first as the oldest"


def oldest_first(observed: Observed, one_series: bool = False) -> Observed:
    """Many downloads start with the newest day, which would negate every return."""
    labels = observed.all_labels()
    if len(labels) < 2:
        return observed
    timeline = best_timeline(labels)
    if timeline is None:
        if text := [str(name) for name, kind in labels.dtypes.items() if kind.kind not in "iuf"]:
            warn(f"No dates could be read in {listing(text)}, {AS_THEY_STAND}.")
        else:
            log.info(f"The table has no dates, {AS_THEY_STAND}.")
        return observed
    where = f"The dates in {listing([str(labels.columns[j]) for j in timeline.columns])}"
    if one_series:
        _check_repeats(observed, labels, timeline, where)
    directions = {direction(reading) for reading in timeline.readings} - {0}
    if directions == {1}:
        return observed
    if directions == {-1}:
        log.info(f"{where} run backwards, so the rows were put oldest first.")
        return observed.rows(slice(None, None, -1))
    first, *others = (_sorting(reading) for reading in timeline.readings)
    times = timeline.readings[0]
    if np.isnan(times).any() or not np.ptp(times) or any((o != first).any() for o in others):
        warn(f"{where} do not settle the order, {AS_THEY_STAND}. Write them as 2024-03-31.")
        return observed
    warn(f"{where} are out of order, so the rows were sorted by them.")
    return observed.rows(first)


def _sorting(times: np.ndarray) -> np.ndarray:
    """Rows of one date keep their order, or reverse it if most of the table runs backwards."""
    rows = np.arange(len(times))[:: -1 if np.nansum(np.sign(np.diff(times))) < 0 else 1]
    return rows[np.argsort(times[rows], kind="stable")]


def _check_repeats(
    observed: Observed, labels: pd.DataFrame, timeline: Timeline, where: str
) -> None:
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


def _take_turns(observed: Observed, timeline: Timeline) -> bool:
    """Whether a row is far closer to its like on the date before than to the row above it."""
    times = pd.Series(timeline.readings[0])
    turns = times.groupby(times).cumcount().to_numpy()
    across_dates = observed.values.groupby(turns).diff().abs().median()
    return bool((across_dates < observed.values.diff().abs().median() / 3).any())
