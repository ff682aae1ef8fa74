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

from genac.errors import InputError, listing, note
from genac.schema import Record
from genac.tables.calendar import DAY, DAYS_IN_A_YEAR, Calendar, Timeline
from genac.tables.runs import USUAL_QUANTILE, dependence_lag, run_numbers, spelt_duration
from genac.tables.table import ABOVE, Name, Table, positions

# A block with less than this share of a full block's rows could well have missed its maximum.
LEAST_BLOCK_SHARE = 0.8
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
            if isinstance(value, datetime.timedelta):
                return f"{value.total_seconds():f}s"
            if isinstance(value, list | tuple):
                return [plain(item) for item in value]
            return value.tolist() if hasattr(value, "tolist") else value

        return cls.parse({key: plain(value) for key, value in keys.items()}, "events.")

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


class Peaks(Record):
    """The rule for storms, with every default settled, and what it found in the fitted series."""

    columns: Annotated[list[Name], Field(min_length=1)]
    thresholds: Annotated[list[float], Field(min_length=1)]
    gap: PositiveFloat
    gap_unit: Literal["seconds", "rows"]
    count: NonNegativeInt = 0  # of storms
    series_rows: PositiveInt = 1  # the rows that have a value in each of `columns`
    years: PositiveFloat | None = None  # the time that those rows cover, if they have dates
    exceeding_share: float = 0.0  # the share of those rows that exceed a threshold

    @property
    def per_year(self) -> float | None:
        """The storms in a year of observation."""
        return self.count / self.years if self.years else None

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
    per_year: PositiveFloat = 1.0  # a seasonal record has fewer than twelve months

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


def settled_rule(series: Table, options: EventOptions) -> EventRule:
    """Return the options' rule, with any defaults taken from a series, which is oldest first."""
    if options.maxima:
        return Maxima(block=options.maxima, first_month=options.first_month)
    wanted = options.peaks if isinstance(options.peaks, list) else [options.peaks]
    names = series.values.columns.tolist()
    columns = positions(wanted, names, "events.peaks", series.numbers)
    x = _observed(series.values.to_numpy()[:, columns], wanted)
    if options.threshold is None:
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
    gap, unit = _gap(options.gap, (x > thresholds).any(1), series.calendar)
    return Peaks(columns=[names[j] for j in columns], thresholds=thresholds, gap=gap, gap_unit=unit)


def events_of(series: Table, rule: EventRule) -> Events:
    """Return the events of a series, which is oldest first, with their count in the rule."""
    return _storms(series, rule) if isinstance(rule, Peaks) else _maxima(series, rule)


def are_events(table: Table, rule: EventRule) -> bool:
    """Return whether a table has a row for each event already, as a model's samples do."""
    if isinstance(rule, Maxima):
        return table.calendar is None or not pd.Index(_blocks(table.calendar, rule)).has_duplicates
    exceeds = (table.values[rule.columns].dropna().to_numpy() > rule.thresholds).any(1)
    is_series = table.calendar is not None and table.calendar.rows_per_year() is not None
    # Every storm exceeds a threshold, and `exceeding_share` of a series does. Halfway parts them.
    halfway = (1 + rule.exceeding_share) / 2
    return not is_series and exceeds.sum() >= len(exceeds) * halfway


def _observed(x: np.ndarray, names: list) -> np.ndarray:
    """Return the complete rows of the peak columns `x`, or raise an `InputError` if none is."""
    if not (is_complete := ~np.isnan(x).any(1)).any():
        raise InputError(f"No row has a value for {listing(names)}, so no storm can be seen.")
    return x[is_complete]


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
    # While a gauge is out, a storm cannot be told from a calm.
    is_observed = ~np.isnan(x[:, peaks]).any(1)
    observed = _observed(x[:, peaks], rule.columns)
    if missing := int((~is_observed).sum()):
        note(
            "reading",
            f"{missing:,} row(s) lack {listing(rule.columns)}, and count as not observed.",
        )
    times = np.arange(len(x))
    if rule.gap_unit == "seconds":
        if calendar is None:
            raise InputError(
                f"A gap of {spelt_duration(rule.gap)} needs a date for every row, and the table "
                "has none that can be read. Give events.gap as a number of rows."
            )
        times = calendar.on_clock(0).astype(np.int64)
    exceeding = np.flatnonzero(is_observed)[(observed > rule.thresholds).any(1)]
    storms = pd.Series(exceeding).groupby(run_numbers(times[exceeding], rule.gap))
    places, sides = np.empty((2, storms.ngroups, x.shape[1]), int)
    for storm, (first, last) in enumerate(zip(storms.min(), storms.max(), strict=True)):
        rows = slice(first, last + 1)
        highest = first + np.nanargmax(x[rows, peaks], axis=0)
        # The other columns are taken at the peak of the first.
        places[storm] = highest[0]
        places[storm, peaks] = highest
        sides[storm] = series.sides[places[storm], np.arange(x.shape[1])]
        # Past a gauge's limit, the storm's maximum is only known to be higher still.
        sides[storm, np.array(peaks)[(series.sides[rows, peaks] == ABOVE).any(0)]] = ABOVE
    found = {
        "count": len(places),
        "series_rows": len(observed),
        "years": _observed_years(calendar, is_observed),
        "exceeding_share": len(exceeding) / len(observed),
    }
    table = series.rows(places[:, peaks[0]]).with_values(np.take_along_axis(x, places, 0))
    table = replace(table, sides=sides.astype(np.int8))
    return Events(rule.model_copy(update=found), table, series, places)


def _observed_years(calendar: Calendar | None, is_observed: np.ndarray) -> float | None:
    """Return the time that the observed rows cover; for irregular rows, from first to last."""
    if calendar is None:
        return None
    if per_year := calendar.rows_per_year():
        return float(is_observed.sum() / per_year)
    return float(np.ptp(calendar.times) / np.timedelta64(1, "D") / DAYS_IN_A_YEAR) or None


def _blocks(calendar: Calendar, rule: Maxima) -> np.ndarray:
    """Return the first month of each row's block."""
    months = calendar.times.astype("datetime64[M]")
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
    starts, blocks = np.unique(_blocks(series.calendar, rule), return_inverse=True)
    frame = pd.DataFrame(series.values.to_numpy())
    counts = frame.notna().groupby(blocks).sum().to_numpy()
    is_full = _coverage(series.calendar, starts, counts, rule) >= LEAST_BLOCK_SHARE
    is_calendar_year = rule.block == "year" and rule.first_month == 1
    labels = np.datetime_as_string(starts, "Y" if is_calendar_year else "M").tolist()
    _tell_of_short_blocks(labels, is_full, rule)
    kept = is_full.any(1)
    places = frame.fillna(-np.inf).groupby(blocks).idxmax().to_numpy()[kept]
    values = np.where(is_full[kept], np.take_along_axis(frame.to_numpy(), places, 0), np.nan)
    is_capped = pd.DataFrame(series.sides == ABOVE).groupby(blocks).any().to_numpy()[kept]
    sides = np.where(is_capped, ABOVE, np.take_along_axis(series.sides, places, 0))
    times = starts[kept].astype("datetime64[s]")
    table = replace(
        series,
        values=pd.DataFrame(values, pd.Index(labels, name=rule.block)[kept], series.values.columns),
        sides=sides.astype(np.int8),
        labels=None,
        timeline=Timeline([0], [times.astype(float)], Calendar(times)),
    )
    per_year = max(len(np.unique(starts[kept].astype(int) % 12)), 1)
    found = rule.model_copy(update={"count": int(kept.sum()), "per_year": float(per_year)})
    return Events(found, table, series, places)


def _coverage(
    calendar: Calendar, starts: np.ndarray, counts: np.ndarray, rule: Maxima
) -> np.ndarray:
    """Return the share of each block that each column covers, of shape (blocks, columns)."""
    ends = starts + np.timedelta64(12 if rule.block == "year" else 1, "M")
    first, last = (edges.astype("datetime64[s]") for edges in (starts, ends))
    if (per_year := calendar.rows_per_year()) is None:
        # Irregular rows, such as claims, show no outage, so only the record's ends cut a block.
        inside = np.minimum(last, calendar.times.max()) - np.maximum(first, calendar.times.min())
        return (inside / (last - first))[:, None] * (counts > 0)
    blocks_per_year = 1
    if rule.block == "month":
        months_seen = len(np.unique(starts.astype(int) % 12))
        # A record of under a year may lack months that are in season.
        blocks_per_year = months_seen if len(starts) > months_seen else 12
    return counts / (per_year / blocks_per_year)


def _tell_of_short_blocks(labels: list[str], is_full: np.ndarray, rule: Maxima) -> None:
    few = f"under {LEAST_BLOCK_SHARE:.0%} of a {rule.block}'s rows"
    if short := [label for label, full in zip(labels, is_full, strict=True) if not full.any()]:
        note("reading", f"Left out {len(short):,} {rule.block}(s) with {few}: {listing(short)}.")
    if partial := int((~is_full[is_full.any(1)]).sum()):
        note("reading", f"{partial:,} maxima count as missing, since their column has {few}.")
