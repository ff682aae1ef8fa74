"""One row for each event of a series: peaks over a threshold, or the maxima of years or months.

A return period counts storms, and a series has many rows for each. Peaks are declustered by runs
(Smith, 1989): a storm lasts until `gap` has passed without an exceedance.
"""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from genac.errors import InputError, listing, note, warn
from genac.schema import Record
from genac.tables.calendar import DAY, Calendar, Timeline
from genac.tables.runs import USUAL_QUANTILE, dependence_lag, run_numbers, spelt_duration
from genac.tables.table import ABOVE, BELOW, Name, Table, positions
from genac.tables.time_observed import TimeObserved, month_of_year

# A block with less than this share of its time observed could well have missed its maximum.
LEAST_BLOCK_SHARE = 0.8
# For maxima, a pause of up to this many seconds is no outage: a long weekend.
MAXIMA_PAUSE = 4 * DAY
# Monthly maxima get a warning if one month of the year has this many times another's.
UNEVEN_MONTHS = 2
# A reading may be late by this share of a step and still be in its storm, as a 25-hour day's is.
LATENESS = 1 / 8
# A threshold that more than this share of the readings exceed marks no extremes.
COMMON_SHARE = 0.25
SECONDS_IN = {"s": 1, "min": 60, "h": 3600, "d": DAY, "w": 7 * DAY}
GAP = re.compile(r"(\d+\.?\d*) ?(s|seconds?|min|minutes?|h|hours?|d|days?|w|weeks?)")


class EventOptions(Record):
    """The keys `data.events.*`, which are also those of `genac.fit(events=...)`."""

    peaks: Name | list[Name] | None = None
    threshold: float | list[float] | None = None
    gap: str | PositiveInt | None = None
    maxima: Literal["year", "month"] | None = None
    first_month: Annotated[int, Field(ge=1, le=12)] = 1

    @classmethod
    def of(cls, keys: Mapping[str, Any] | None) -> Self:
        """Return the options of `genac.fit(events=keys)`. A value may be NumPy's or pandas'."""
        if not isinstance(keys := keys or {}, Mapping):
            raise InputError(f'events must be a dict, as in {{"peaks": "wave"}}, got {keys!r}.')

        def plain(value: Any) -> Any:
            if isinstance(value, datetime.timedelta | np.timedelta64):
                return f"{pd.Timedelta(value).total_seconds():f}s"
            if isinstance(value, list | tuple):
                return [plain(item) for item in value]
            return value.tolist() if hasattr(value, "tolist") else value

        given = {key: plain(value) for key, value in keys.items()}
        if (by_name := _named_thresholds(keys.get("threshold"))) is not None:
            peaks = peaks if isinstance(peaks := given.get("peaks"), list) else [peaks]
            places = positions(
                peaks, list(by_name), "events.threshold is by name, and events.peaks"
            )
            given["threshold"] = plain([list(by_name.values())[j] for j in places])
        return cls.parse(given, "events.")

    @property
    def is_set(self) -> bool:
        """Whether any events are asked for."""
        return self.peaks is not None or self.maxima is not None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.peaks is not None and self.maxima is not None:
            raise ValueError("Give events.peaks or events.maxima, not both.")
        if self.peaks == []:
            raise ValueError("events.peaks needs the name of at least one column.")
        if self.peaks is None and (self.threshold is not None or self.gap is not None):
            raise ValueError("events.threshold and events.gap need events.peaks.")
        if self.first_month != 1 and self.maxima != "year":
            raise ValueError("events.first_month needs events.maxima=year.")
        if isinstance(self.gap, str) and not GAP.fullmatch(self.gap.strip().lower()):
            raise ValueError(
                "events.gap must be a time such as 90min, 36h, 2d or 1w, or a whole number of "
                f"rows, got {self.gap!r}."
            )
        return self


def _named_thresholds(threshold: Any) -> dict | None:
    """Return a dict or a Series as a dict; None for anything whose order is all that it has."""
    has_names = isinstance(threshold, pd.Series) and not isinstance(threshold.index, pd.RangeIndex)
    return dict(threshold) if has_names or isinstance(threshold, Mapping) else None


class Peaks(Record):
    """The rule for storms, with every default settled, and what it found in the fitted series."""

    columns: Annotated[list[Name], Field(min_length=1)]
    thresholds: Annotated[list[float], Field(min_length=1)]
    gap: PositiveFloat
    gap_unit: Literal["seconds", "rows"]
    count: NonNegativeInt = 0  # of storms
    series_rows: PositiveInt = 1  # the rows that have a value in each of `columns`
    # If those rows have dates: the time that they cover, with the year's months weighed evenly,
    years: PositiveFloat | None = None
    # and the mean number of storms in each month. Models before version 5 lack that.
    monthly_rates: Annotated[list[float], Field(min_length=12, max_length=12)] | None = None
    exceeding_share: float = 0.0  # the share of those rows that exceed a threshold

    @property
    def per_year(self) -> float | None:
        """The storms in a year of observation."""
        return self.count / self.years if self.years else None

    def expected_in(self, found: "Events") -> float:
        """Return the number of storms that this rule's rates give for another series' time."""
        other = found.rule
        assert isinstance(other, Peaks)
        if self.monthly_rates and found.time:
            return float(found.time.by_month @ self.monthly_rates)
        if self.per_year and found.time:
            return self.per_year * float(found.time.by_month.mean())
        return self.count * other.series_rows / self.series_rows

    @property
    def description(self) -> str:
        """What the events are, in a sentence."""
        rule = " or ".join(
            f"{name!r} above {threshold:.6g}"
            for name, threshold in zip(self.columns, self.thresholds, strict=True)
        )
        gap = f"{self.gap:g} row(s)" if self.gap_unit == "rows" else spelt_duration(self.gap)
        time = f"{self.series_rows:,} rows"
        if self.years:
            time = f"{self.years:.3g} observed years ({self.per_year:.3g} a year)"
        return f"{self.count:,} storms in {time}: runs of {rule}, each ended by {gap} without one."


class Maxima(Record):
    """The rule for block maxima, and what it found in the fitted series."""

    block: Literal["year", "month"]
    first_month: Annotated[int, Field(ge=1, le=12)]
    count: NonNegativeInt = 0  # of blocks
    per_year: PositiveFloat = 1.0  # fewer if some blocks are out of season, or have no row

    @property
    def description(self) -> str:
        """What the events are, in a sentence."""
        start = f" from month {self.first_month}" if self.first_month != 1 else ""
        return (
            f"{self.count:,} {self.block}s{start}, each with every column's own maximum. "
            "These need not have come at the same time."
        )


EventRule = Peaks | Maxima


@dataclass(frozen=True)
class Events:
    """The events of a series."""

    rule: EventRule
    table: Table  # a row for each
    series: Table
    places: np.ndarray  # the row of the series that gave each cell of `table`
    time: TimeObserved | None = None  # None if the series has no dates

    def warn_of_the_record(self) -> None:
        """Warn of what makes a model of these events answer another question than it seems to."""
        rule = self.rule
        if self.time:
            self.time.warn_of_unseen_months("storms" if isinstance(rule, Peaks) else "maxima")
        if isinstance(rule, Peaks) and rule.exceeding_share > COMMON_SHARE:
            warn(
                f"{rule.exceeding_share:.0%} of the rows exceed the threshold, so the runs are no "
                "storms. events.threshold is a value in the column's units, and not a quantile."
            )
        if isinstance(rule, Maxima) and rule.count and self.table.calendar:
            counts = np.unique(month_of_year(self.table.calendar.times), return_counts=True)[1]
            if counts.max() > UNEVEN_MONTHS * counts.min() + 3 * counts.max() ** 0.5 / 2:
                warn(
                    f"One month of the year has {counts.max()} maxima, and another {counts.min()}, "
                    "so the model gives the first too much weight. Storms allow for that: set "
                    "events.peaks."
                )


def settled_rule(series: Table, options: EventOptions) -> EventRule:
    """Return the options' rule, with any defaults taken from a series, which is oldest first."""
    if options.maxima:
        return Maxima(block=options.maxima, first_month=options.first_month)
    wanted = options.peaks if isinstance(options.peaks, list) else [options.peaks]
    names = series.values.columns.tolist()
    columns = positions(wanted, names, "events.peaks", series.numbers)
    if options.threshold is None:
        x = _readings(series, columns, _valid_rows(series, columns))
        thresholds = np.quantile(x, USUAL_QUANTILE, axis=0).tolist()
    elif isinstance(options.threshold, list):
        thresholds = options.threshold
    else:
        thresholds = [options.threshold] * len(columns)
    if len(thresholds) != len(columns):
        raise InputError(
            f"events.threshold needs one number, or one for each of {len(columns)} peaks, got "
            f"{len(thresholds)}."
        )
    valid = _valid_rows(series, columns, thresholds)
    exceeds = (_readings(series, columns, valid) > thresholds).any(1)
    gap, unit = _gap(options.gap, exceeds, series.calendar and series.calendar[valid])
    return Peaks(columns=[names[j] for j in columns], thresholds=thresholds, gap=gap, gap_unit=unit)


def events_of(series: Table, rule: EventRule) -> Events:
    """Return the events of a series, which is oldest first, with their count in the rule."""
    return _storms(series, rule) if isinstance(rule, Peaks) else _maxima(series, rule)


def _valid_rows(series: Table, columns: list[int], thresholds: Any = np.nan) -> np.ndarray:
    """Return the numbers of the rows that tell a storm from a calm, one for each time.

    A blank cell does not, nor a bound that allows values on both sides of the threshold.
    """
    x, sides = series.values.to_numpy()[:, columns], series.sides[:, columns]
    is_open = ((sides == BELOW) & (x > thresholds)) | ((sides == ABOVE) & (x < thresholds))
    if not len(rows := np.flatnonzero(~(np.isnan(x) | is_open).any(1))):
        names = listing(series.values.columns[columns].tolist())
        raise InputError(f"No row has a value for {names}, so no storm can be seen.")
    if series.calendar is None:
        return rows
    # Of the rows that share a time, the highest stands for it.
    rows = rows[np.argsort(-x[rows, 0], kind="stable")]
    return rows[np.unique(series.calendar.on_clock(0)[rows], return_index=True)[1]]


def _readings(series: Table, columns: list[int], rows: np.ndarray) -> np.ndarray:
    """Return these cells, with the column's least value for a bound from above, such as <9."""
    x = series.values.to_numpy()[:, columns][rows]
    return np.where(series.sides[:, columns][rows] == BELOW, x.min(0), x)


def _gap(
    given: str | int | None, exceeds: np.ndarray, calendar: Calendar | None
) -> tuple[float, Literal["seconds", "rows"]]:
    """Return the gap and its unit: by default, the lag at which exceedances are uncorrelated."""
    if isinstance(given, int):
        return given, "rows"
    if given is None:
        rows = dependence_lag(exceeds)
        return (rows * calendar.usual_step, "seconds") if calendar else (rows, "rows")
    match = GAP.fullmatch(given.strip().lower())
    assert match is not None
    unit = "min" if match[2].startswith("min") else match[2][0]
    if not float(match[1]):
        raise InputError(f"events.gap must be longer than 0, got {given!r}.")
    return float(match[1]) * SECONDS_IN[unit], "seconds"


def _storms(series: Table, rule: Peaks) -> Events:
    """Return a row for each run of exceedances, with the maximum of each of the peak columns."""
    x, calendar = series.values.to_numpy(), series.calendar
    peaks = positions(rule.columns, series.values.columns.tolist(), "events.peaks")
    valid = _valid_rows(series, peaks, rule.thresholds)
    if missing := int(np.isnan(x[:, peaks]).any(1).sum()):
        note(
            "reading",
            f"{missing:,} row(s) lack {listing(rule.columns)}, and count as not observed.",
        )
    # A repeated time counts once, but any of its rows may hold the exceedance.
    exceeds = ((x[:, peaks] > rule.thresholds) & (series.sides[:, peaks] != BELOW)).any(1)
    exceeds &= ~np.isnan(x[:, peaks]).any(1)
    times, gap, pause = _clock(series, valid, rule)
    storms = pd.Series(np.flatnonzero(exceeds)).groupby(run_numbers(times[exceeds], gap))
    heights = np.where(series.sides[:, peaks] == BELOW, -np.inf, x[:, peaks])
    places, sides = np.empty((2, storms.ngroups, x.shape[1]), int)
    for storm, (first, last) in enumerate(zip(storms.min(), storms.max(), strict=True)):
        rows = slice(first, last + 1)
        highest = first + np.nan_to_num(heights[rows], nan=-np.inf).argmax(0)
        # The other columns are taken at the peak of the first.
        places[storm] = highest[0]
        places[storm, peaks] = highest
        sides[storm] = series.sides[places[storm], np.arange(x.shape[1])]
        # Past a gauge's limit, the storm's maximum is only known to be higher still.
        sides[storm, np.array(peaks)[(series.sides[rows, peaks] == ABOVE).any(0)]] = ABOVE
    found: dict[str, Any] = {"count": len(places), "series_rows": len(valid)}
    found |= {"exceeding_share": float(exceeds[valid].mean()), "years": None, "monthly_rates": None}
    time = None
    if calendar and len(valid) > 1:
        time = TimeObserved.of(calendar.times[valid], pause)
        rates = time.monthly_rates(calendar.times[places[:, peaks[0]]])
        years = len(places) / rates.sum() if len(places) else time.by_month.mean()
        found |= {"years": float(years), "monthly_rates": rates.tolist()}
    table = series.rows(places[:, peaks[0]]).with_values(np.take_along_axis(x, places, 0))
    table = replace(table, sides=sides.astype(np.int8))
    return Events(rule.model_copy(update=found), table, series, places, time)


def _clock(series: Table, valid: np.ndarray, rule: Peaks) -> tuple[np.ndarray, float, float]:
    """Return each row's time, a storm's longest step in that unit, and the same in seconds."""
    if (calendar := series.calendar) is None:
        if rule.gap_unit == "seconds":
            raise InputError(
                f"A gap of {spelt_duration(rule.gap)} needs a date for every row, and the table "
                "has none that can be read. Give events.gap as a number of rows."
            )
        # Without dates, a blank row is the only sign that time has passed.
        return np.arange(len(series.values)), rule.gap, 0.0
    seconds, step = calendar.on_clock(0).astype(np.int64), calendar[valid].usual_step
    if rule.gap_unit == "rows":
        return np.searchsorted(seconds[valid], seconds), rule.gap, rule.gap * step
    return seconds, rule.gap + LATENESS * min(step, rule.gap), rule.gap


def blocks_of(times: np.ndarray, rule: Maxima) -> np.ndarray:
    """Return the first month of each time's block."""
    months = times.astype("datetime64[M]")
    if rule.block == "month":
        return months
    shift = np.timedelta64(rule.first_month - 1, "M")
    return (months - shift).astype("datetime64[Y]").astype("datetime64[M]") + shift


def _maxima(series: Table, rule: Maxima) -> Events:
    """Return a row for each block, with the maximum of each column that covers enough of it."""
    if series.calendar is None:
        raise InputError(
            f"events.maxima={rule.block} needs a date for every row, and the table has none that "
            "can be read. `genac inspect` shows what was read."
        )
    x, times = series.values.to_numpy(), series.calendar.times
    starts, blocks = np.unique(blocks_of(times, rule), return_inverse=True)
    is_covered = _coverage(times, ~np.isnan(x), rule) >= LEAST_BLOCK_SHARE
    has_value = pd.DataFrame(~np.isnan(x)).groupby(blocks).any().to_numpy()
    is_full = is_covered.reindex(starts.astype(int), fill_value=False).to_numpy() & has_value
    is_calendar_year = rule.block == "year" and rule.first_month == 1
    labels = np.datetime_as_string(starts, "Y" if is_calendar_year else "M").tolist()
    _tell_of_short_blocks(labels, is_full, rule)
    kept = is_full.any(1)
    # A bound from above, such as <9, is the maximum only of a block that has no other value.
    heights = np.where(series.sides == BELOW, x - np.ptp(np.nan_to_num(x), axis=0) - 1, x)
    places = pd.DataFrame(heights).fillna(-np.inf).groupby(blocks).idxmax().to_numpy()[kept]
    values = np.where(is_full[kept], np.take_along_axis(x, places, 0), np.nan)
    is_capped = pd.DataFrame(series.sides == ABOVE).groupby(blocks).any().to_numpy()[kept]
    sides = np.where(is_capped, ABOVE, np.take_along_axis(series.sides, places, 0))
    firsts = starts[kept].astype("datetime64[s]")
    table = replace(
        series,
        values=pd.DataFrame(values, pd.Index(labels, name=rule.block)[kept], series.values.columns),
        sides=sides.astype(np.int8),
        labels=None,
        timeline=Timeline([0], [firsts.astype(float)], Calendar(firsts)),
    )
    # A block that was observed and has no row, as between two floods, is one without an event.
    covered = is_covered.index[is_covered.any(axis=1)].to_numpy()
    per_year = len(np.unique(covered % 12)) * kept.sum() / len(covered) if kept.any() else 1
    found = rule.model_copy(update={"count": int(kept.sum()), "per_year": float(per_year)})
    time = TimeObserved.of(times[~np.isnan(x).all(1)], MAXIMA_PAUSE)
    return Events(found, table, series, places, time)


def _coverage(times: np.ndarray, is_valid: np.ndarray, rule: Maxima) -> pd.DataFrame:
    """Return the observed share of each block (down, by its first month's number) in each column.

    A year is measured against its season: each month as well as any year has observed it.
    """
    if not is_valid.any():
        raise InputError("No row has a value, so there are no maxima.")
    shares = {}
    for j in np.flatnonzero(is_valid.any(0)):
        time = TimeObserved.of(times[is_valid[:, j]], MAXIMA_PAUSE)
        shares[j] = pd.Series(time.shares, time.months.astype(int))
    months = pd.DataFrame(shares, columns=range(is_valid.shape[1])).astype(float).fillna(0.0)
    if rule.block == "month":
        return months
    season = months.max(axis=1).groupby(months.index % 12).max().sum() if len(months) >= 12 else 12
    years = blocks_of(months.index.to_numpy().astype("datetime64[M]"), rule).astype(int)
    return months.groupby(years).sum() / season


def _tell_of_short_blocks(labels: list[str], is_full: np.ndarray, rule: Maxima) -> None:
    few = f"under {LEAST_BLOCK_SHARE:.0%} of the {rule.block} observed"
    if short := [label for label, full in zip(labels, is_full, strict=True) if not full.any()]:
        note("reading", f"Left out {len(short):,} {rule.block}(s) with {few}: {listing(short)}.")
    if partial := int((~is_full[is_full.any(1)]).sum()):
        note("reading", f"{partial:,} maxima count as missing, since their column has {few}.")
