"""Finding when each row is: from a column of dates, from dates as numbers, or from their parts."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from genac.reading import dates
from genac.reading.numbers import matching, texts

DATE_NAME = re.compile(
    r"(?!.*\bto date)(.* )?(date|datum|fecha|dato|datetime|timestamp|caldt|y{2,4}mm(dd)?)( .*)?"
)
PERIOD_NAME = re.compile(
    r"(.* )?(time|zeit|epoch|period|month|monat|year ?month|ym|quarter|week|day|tag|data|dt|ts|t)"
)
# Each part of a date: its names, its range, and the parts of which one must come with it.
PARTS = {
    "year": (r"((fiscal|water|calendar|f) ?)?year|yr|yy|yyyy|jahr|a[nñ]n?[oé]e?", 0, 2200, ()),
    "quarter": ("quarter|qtr|quartal|q", 1, 4, ("year",)),
    "month": ("month|mon?|mm|mn?th|monat|mois|m[eê]se?", 1, 12, ()),
    "week": ("week|wk|woche|kw", 0, 53, ("year",)),
    "day": ("day|dd|dy|da|tag|jour|d[ií]a|giorno", 1, 31, ("month",)),
    "day of year": ("doy|day( of year)?|yday|jday|julian( day)?", 0, 366, ("year",)),
    "hour": ("hour|hh|hr|stunde|heure|hora|time|hhmm", 0, 240_000, ("day", "day of year", "date")),
    "minute": ("minute|min|mm|mn|mi", 0, 59, ("hour",)),
    "second": ("second|sec|ss", 0, 60, ("minute",)),
}
# Where years, a spreadsheet's days, and seconds or milliseconds since 1970 lie.
ERAS = ((1700, 2100), (20_000, 60_000), (3e8, 4e9), (3e11, 4e12))
PROBE_ROWS = 200


@dataclass(frozen=True)
class Timeline:
    """The time of each row of a table, and the columns from which it was read."""

    columns: list[int]  # of the table that it was found in
    readings: list[np.ndarray]  # numbers that grow with time, for each way to read the dates


def words(name: object) -> str:
    """Return a name in lower case, with a space between its words: tradeDate is "trade date"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=^ID)(?=[a-z])", " ", str(name))
    return re.sub(r"[\W_]+", " ", spaced).strip().lower()


def best_timeline(table: pd.DataFrame) -> Timeline | None:
    """Return the timeline that tells most rows apart, favouring sorted ones, or else None."""

    def merit(timeline: Timeline) -> int:
        is_sorted = any(direction(reading) for reading in timeline.readings)
        return len(np.unique(timeline.readings[0])) * (1 + is_sorted)

    return max(timelines(table, guess=True), key=merit, default=None)


def direction(times: np.ndarray) -> int:
    """Return 1 if the times never fall, -1 if they never rise, and 0 if they do both or neither."""
    steps = np.diff(times[~np.isnan(times)])
    return int((steps > 0).any()) - int((steps < 0).any())


def timelines(table: pd.DataFrame, guess: bool) -> Iterator[Timeline]:
    """Yield every timeline of a table. With `guess`, numbers may be dates whatever their name."""
    names = [words(name) for name in table.columns]
    parts = _parts(table, names, {})
    if len(parts) > 1 or ("year" in parts and _are_years(table.iloc[:, parts["year"][0]], guess)):
        yield _refined(Timeline([], [np.zeros(len(table))]), parts)
    for j, (name, (_, column)) in enumerate(zip(names, table.items(), strict=True)):
        if column.dtype.kind in "iuf":
            found = _as_numbers(column.to_numpy(float, na_value=np.nan), name, guess)
        else:
            probe = column.iloc[:: 1 + len(column) // PROBE_ROWS]
            found = dates.readings(probe)
            found = dates.readings(column) if found and len(probe) < len(column) else found
        if found:
            # Where each date has one row, an HR beside it is no hour.
            repeats = len(np.unique(found[0])) < len(table)
            finer = _parts(table, names, {"date": (j, found[0])}) if repeats else {}
            yield _refined(Timeline([j], found), {unit: finer[unit] for unit in list(finer)[1:]})


def _parts(
    table: pd.DataFrame, names: list[str], found: dict[str, tuple[int, np.ndarray]]
) -> dict[str, tuple[int, np.ndarray]]:
    """Adds each part of a date that has a column, the coarsest first."""
    for unit, (pattern, least, most, partners) in PARTS.items():
        if not (found.keys() & partners if partners else "date" not in found):
            continue
        for j, (name, kind) in enumerate(zip(names, table.dtypes, strict=True)):
            # Text may be a clock under any name. A period in numbers may be a wave's.
            is_text = kind.kind == "O" and (unit == "hour" or (unit, name) == ("week", "period"))
            if (is_text or re.fullmatch(pattern, name)) and j not in dict(found.values()):
                values = _part(table.iloc[:, j], unit)
                known = values[~np.isnan(values)]
                in_range = ((known >= least) & (known <= most) & (known == known.round())).all()
                if len(known) >= dates.READABLE * len(values) and (in_range or is_text):
                    found[unit] = (j, dates.full_years(values) if unit == "year" else values)
                    break
    return found


def _part(column: pd.Series, unit: str) -> np.ndarray:
    if column.dtype.kind in "iuf":
        values = column.to_numpy(float, na_value=np.nan)
        # A column called time may hold a duration, which 75 minutes past the hour gives away.
        is_clock = unit != "hour" or not (values[np.isfinite(values)] % 100 > 59).any()
        return values if is_clock else np.full(len(values), np.nan)
    cells = texts(column.astype("string").fillna("").to_numpy())
    if unit == "hour" and matching(cells[:PROBE_ROWS], r"\d\d?[:.]\d\d.*").mean() > 0.5:
        cells = dates.with_colons(cells)
        if matching(cells[:PROBE_ROWS], r"\d\d?:\d\d.*").mean() > 0.5:
            return dates.clock(cells)
    if unit == "month" and np.isfinite(months := dates.month_numbers(cells)).any():
        return months
    numbered = matching(cells, r"[QMWqmw]?\d\d?") & (unit != "hour")
    return cells.where(numbered, "nan").str.lstrip("QMWqmw").to_numpy(object).astype(float)


def _refined(timeline: Timeline, parts: dict[str, tuple[int, np.ndarray]]) -> Timeline:
    """Return the timeline with finer parts of the date, such as the hour, added to its order."""
    columns, readings = timeline.columns, timeline.readings
    for unit, (j, values) in parts.items():
        columns = [*columns, j]
        # Weeks straddle months, so they order only what nothing else does.
        if unit != "week" or "day" not in parts:
            ranks = [pd.Series(reading).rank(method="dense").to_numpy() for reading in readings]
            readings = [rank * (np.nanmax(values) + 1) + values for rank in ranks]
    return Timeline(columns, readings)


def _as_numbers(values: np.ndarray, name: str, guess: bool) -> list[np.ndarray]:
    """Return the readings of a numeric column as times; none if it does not look like dates."""
    known = values[np.isfinite(values)]
    if not len(known) or len(known) < dates.READABLE * len(values) or known.min() < 0:
        return []
    is_date, is_period = DATE_NAME.fullmatch(name), PERIOD_NAME.fullmatch(name)
    era = next((era for era in ERAS if era[0] <= known.min() and known.max() < era[1]), None)
    if not (is_date or is_period):
        is_likely = guess and known.min() >= ERAS[0][0] and len(np.unique(known)) > 4
        is_clock = is_likely and era and direction(known) and _is_regular(known)
        return [values] if is_clock or (is_likely and _are_stamps(known)) else []
    if _are_stamps(known) or (era and (is_date or era[0] > 1e8)):
        return [values]
    if found := _year_last(values, known):
        return found
    is_counted = (guess or name == "time") and _is_regular(known)
    return [values] if is_counted or (is_date and (known % 1 == 0).all()) else []


def _are_stamps(known: np.ndarray) -> bool:
    """Whether all are like 202403, 20240331, or that with hours, minutes and seconds."""
    digits = len(f"{known.max():.0f}")
    if digits not in (6, 8, 10, 12, 14) or (known % 1).any():
        return False
    year, month, day = (known // 10 ** (digits - end) for end in (4, 6, 8))
    valid = (year >= 1700) & (year <= 2100) & (month % 100 >= 1) & (month % 100 <= 12)
    return bool((valid & ((digits == 6) | ((day % 100 >= 1) & (day % 100 <= 31)))).all())


def _year_last(values: np.ndarray, known: np.ndarray) -> list[np.ndarray]:
    """The readings of 31032024, 310324 and 03.2024."""
    if known.max() < 13 and (abs(known % 1 - 0.2) < 0.011).all() and len(np.unique(known)) > 4:
        return dates.readings(pd.Series(values).map("{:.4f}".format))
    if known.min() < 101 or not 1e5 <= known.max() < 1e8 or (known % 1).any():
        return []
    digits = pd.Series(values).map(f"{{:0{6 if known.max() < 1e6 else 8}.0f}}".format)
    return dates.readings(digits.str.replace(r"^(..)(..)", r"\1/\2/", regex=True))


def _are_years(column: pd.Series, guess: bool) -> bool:
    """Whether a lone year dates the rows. Out of sequence it may be an age, or a house's year."""
    years = _part(column, "year")
    known = years[~np.isnan(years)]
    in_sequence = direction(known) or _is_regular(known) or len(np.unique(known)) == len(known)
    return bool(in_sequence or (guess and known.min() >= ERAS[0][0]))


def _is_regular(known: np.ndarray) -> bool:
    """Whether most steps are alike, and come after equally many rows, as a clock's do."""
    moves = np.flatnonzero(steps := np.diff(known))
    if len(np.unique(known)) < 4:
        return False
    return all(
        (abs(sizes - np.median(sizes)) <= 0.1 * abs(np.median(sizes))).mean() > 0.7
        for sizes in (steps[moves], np.diff(moves))
    )


def row_dates(labels: pd.DataFrame) -> np.ndarray | None:
    """Return each row's date as datetime64[s], or None unless the labels give a date to all."""
    if not len(labels) or (timeline := best_timeline(labels) or _first_dated(labels)) is None:
        return None
    first, *others = (labels.iloc[:, j] for j in timeline.columns)
    if first.dtype.kind not in "iuf":
        found = dates.moments(first)
    else:
        found = _numbers_as_dates(first.to_numpy(float, na_value=np.nan), others)
    return None if found is None or len(found) != len(labels) or np.isnat(found).any() else found


def _first_dated(labels: pd.DataFrame) -> Timeline | None:
    """A column that is named as dates, for the few rows in which no order shows."""
    named = [j for j, name in enumerate(labels.columns) if DATE_NAME.fullmatch(words(name))]
    return Timeline(named[:1], []) if named else None


def _numbers_as_dates(values: np.ndarray, finer: list[pd.Series]) -> np.ndarray | None:
    if not np.isfinite(values).all():
        return None
    if _are_stamps(values):
        digits = len(f"{values.max():.0f}")
        year, month, day = (values * 100 // 10 ** (digits + 2 - end) for end in (4, 6, 8))
        return dates.from_parts(year, month % 100, (day % 100).clip(min=1))
    if not (ERAS[0][0] <= values.min() and values.max() < ERAS[0][1]):
        return None
    parts = {
        unit: _part(column, unit)
        for unit in ("quarter", "month", "day")
        for column in finer
        if re.fullmatch(PARTS[unit][0], words(column.name))
    }
    if len(parts) < len(finer) or any(np.isnan(part).any() for part in parts.values()):
        return None
    month = parts.get("month", 3 * parts.get("quarter", 1) - 2)
    # R writes a date as a year with a fraction.
    seconds = (values % 1 * 365.25 * 86_400).astype(np.int64).astype("m8[s]")
    return dates.from_parts(values // 1, month, parts.get("day", 1)) + seconds
