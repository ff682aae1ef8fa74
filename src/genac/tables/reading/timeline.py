"""Finding when each row is: from a column of dates, from dates as numbers, or from their parts."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from genac.tables.calendar import DAY, Calendar, Timeline
from genac.tables.reading import dates
from genac.tables.reading.dates import PROBE_ROWS, Reading
from genac.tables.reading.numbers import matching, replaced, texts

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
INITIALS = {"y": "year", "m": "month", "d": "day", "h": "hour"}
# An era is the range in which one kind of numbered time is expected to lie.
YEARS = 1700, 2100
SERIAL_DAYS = 20_000, 60_000  # a spreadsheet's numbers for the days of 1954 to 2064
UNIX_SECONDS = 3e8, 4e9  # 1979 to 2096
UNIX_MILLISECONDS = 3e11, 4e12
ERAS = YEARS, SERIAL_DAYS, UNIX_SECONDS, UNIX_MILLISECONDS
SERIAL_OF_1970 = 25_569  # a spreadsheet's number for 1 January 1970
# Of two ways to read dates, one is believed if the other's longest gap stands out this much more.
MORE_EVEN = 5

# The column and the values of each part of a date that a table has.
Parts = dict[str, tuple[int, np.ndarray]]


def words(name: object) -> str:
    """Return a name in lower case, with a space between its words: tradeDate is "trade date"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=^ID)(?=[a-z])", " ", str(name))
    return re.sub(r"[\W_]+", " ", spaced).strip().lower()


def best_timeline(table: pd.DataFrame) -> Timeline | None:
    """Return the timeline that tells most rows apart, favouring sorted ones, or else None."""

    def merit(timeline: Timeline) -> int:
        is_sorted = any(direction(reading) for reading in timeline.readings)
        distinct = len(np.unique(timeline.readings[0]))
        return 2 * distinct if is_sorted else distinct

    found = sorted(timelines(table, guess=True), key=merit, reverse=True)
    if not found:
        return None
    best = found[0]
    if best.calendar:
        return best
    # A counter may order the rows as well as the dates beside it do. It then takes their calendar.
    order = best.readings[0]
    for other in found:
        is_as_fine = len(np.unique(other.readings[0])) >= dates.READABLE * len(np.unique(order))
        if other.calendar and is_as_fine and _agrees(other.calendar, order):
            return replace(best, calendar=other.calendar)
    return best


def direction(times: np.ndarray) -> int:
    """Return 1 if the times never fall, -1 if they never rise, and 0 if they do both or neither."""
    steps = np.diff(times[~np.isnan(times)])
    return int((steps > 0).any()) - int((steps < 0).any())


def timelines(table: pd.DataFrame, guess: bool) -> Iterator[Timeline]:
    """Yield every timeline of a table. With `guess`, numbers may be dates whatever their name."""
    names = [words(name) for name in table.columns]
    # A letter alone may be anything, but M and D beside a year are parts of a date.
    if {"m", "d"} <= {*names} and any(re.fullmatch(f"y|{PARTS['year'][0]}", n) for n in names):
        names = [INITIALS.get(name, name) for name in names]
    parts = _parts(table, names, {})
    if len(parts) > 1 or ("year" in parts and _are_years(table.iloc[:, parts["year"][0]], guess)):
        start = Reading(np.zeros(len(table)), _days_from_parts(table, parts))
        yield _timeline(table, [], [start], parts)
    for j, (name, (_, column)) in enumerate(zip(names, table.items(), strict=True)):
        if column.dtype.kind in "iuf":
            found = _as_numbers(column.to_numpy(float, na_value=np.nan), name, guess)
        else:
            probe = column.iloc[:: 1 + len(column) // PROBE_ROWS]
            found = dates.readings(probe)
            found = dates.readings(column) if found and len(probe) < len(column) else found
        if found:
            # Where each of many dates has one row, an HR beside it is no hour, but 16:00 is.
            repeats = len(np.unique(found[0].order)) < len(table) or len(table) <= 2
            has_clock = any(
                kind.kind == "O" and re.fullmatch(PARTS["hour"][0], other)
                for other, kind in zip(names, table.dtypes, strict=True)
            )
            finer: Parts = {}
            if repeats or has_clock:
                finer = _parts(table, names, {"date": (j, found[0].order)})
                del finer["date"]
            yield _timeline(table, [j], found, finer)


def _timeline(
    table: pd.DataFrame, columns: list[int], found: list[Reading], parts: Parts
) -> Timeline:
    """Return the timeline of these readings, with the parts, such as the hour, added to each."""
    for unit, (_, values) in parts.items():
        # Weeks straddle months, so they order only what nothing else does.
        if unit != "week" or "day" not in parts:
            ranks = [pd.Series(reading.order).rank(method="dense").to_numpy() for reading in found]
            found = [
                replace(reading, order=rank * (np.nanmax(values) + 1) + values)
                for reading, rank in zip(found, ranks, strict=True)
            ]
    if "hour" in parts:
        time_of_day, offsets = _time_of_day(table, parts)
        found = [_at_time(reading, time_of_day, offsets) for reading in found]
    orders = [reading.order for reading in found if reading.is_likely]
    return Timeline([*columns, *(j for j, _ in parts.values())], orders, _calendar(found))


def _at_time(day: Reading, time_of_day: np.ndarray, offsets: np.ndarray | None) -> Reading:
    """Return the reading of these days at a time of day, which is in seconds since midnight."""
    if day.seconds is None:
        return day
    seconds = day.seconds // DAY * DAY + time_of_day
    if offsets is None or np.isnan(seconds).any():
        return replace(day, seconds=seconds)
    return replace(Reading.at(seconds, offsets), is_likely=day.is_likely)


def _calendar(found: list[Reading]) -> Calendar | None:
    """Return the times of the one reading that the rows bear out, or None if there is no such one.

    It is the reading in which time never turns back, and among several, one far more even.
    """
    possible: list[Reading] = []
    for reading in found:
        is_whole = np.isfinite(reading.order if reading.seconds is None else reading.seconds).all()
        if is_whole and not any(np.array_equal(reading.order, r.order) for r in possible):
            possible.append(reading)
    steady = [reading for reading in possible if direction(reading.order)]
    if steady[1:]:
        best, second, *_ = sorted(map(_unevenness, steady))
        steady = [r for r in steady if _unevenness(r) == best or second < MORE_EVEN * best]
    chosen = steady or [reading for reading in possible if reading.is_likely]
    if len(chosen) != 1 or (seconds := chosen[0].seconds) is None:
        return None
    offsets = chosen[0].utc_offsets
    if offsets is not None:
        offsets = offsets.astype(np.int64) if np.isfinite(offsets).all() else None
    calendar = Calendar(np.floor(seconds).astype(np.int64).astype("datetime64[s]"), offsets)
    return calendar if _agrees(calendar, chosen[0].order) else None


def _unevenness(reading: Reading) -> float:
    """Return the longest step between times over the median step."""
    steps = np.diff(np.unique(reading.order if reading.seconds is None else reading.seconds))
    return float(steps.max() / np.median(steps)) if len(steps) else 1


def _agrees(calendar: Calendar, order: np.ndarray) -> bool:
    """Return whether the calendar's times never fall once the rows are in this order."""
    times = calendar.on_clock(0).astype(np.int64)
    return bool((np.diff(times[np.argsort(order, kind="stable")]) >= 0).all())


def _days_from_parts(table: pd.DataFrame, parts: Parts) -> np.ndarray | None:
    """Return the midnight of each row, in seconds since 1970, or None if the parts give no year."""
    given = {unit: values for unit, (_, values) in parts.items()}
    if (year := given.get("year")) is None:
        return None
    if "day" in given:
        return dates.midnights(year, given["month"], given["day"])
    if (day := given.get("day of year")) is not None:
        return dates.midnights(year) + DAY * (day - min(np.nanmin(day), 1))
    if "week" in given:
        # A column called period says itself what it counts: M01, Q1 or W01.
        letter = str(table.iloc[0, parts["week"][0]])[:1].lower()
        if letter in ("m", "q"):
            return dates.period_starts(year, letter, given["week"])
        is_of_year = letter == "w" or words(table.columns[parts["week"][0]]) != "period"
        if not is_of_year or ("month" in given and np.nanmax(given["week"]) < given["month"].max()):
            return None
        return dates.period_starts(year, "w", given["week"])
    for unit in ("month", "quarter"):
        if unit in given:
            return dates.period_starts(year, unit, given[unit])
    # Alone, the years 1, 2, 3 are a counter.
    is_counter = np.nanmax(_part(table.iloc[:, parts["year"][0]], "year")) < 100
    return None if is_counter else dates.midnights(year)


def _time_of_day(table: pd.DataFrame, parts: Parts) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the seconds since midnight, NaN where there is no such time, and any UTC offsets."""
    j, values = parts["hour"]
    column, offsets, most = table.iloc[:, j], None, np.nanmax(values)
    if column.dtype.kind not in "iuf":
        seconds, offsets = values, dates.without_zones(_clock_cells(column))[1]
    elif most <= 24:
        seconds = 3600 * values
    elif most < 100:
        seconds = np.full(len(values), np.nan)
    else:
        hhmmss = values * (100 if most <= 2400 else 1)
        seconds = 3600 * (hhmmss // 10_000) + 60 * (hhmmss // 100 % 100) + hhmmss % 100
    for unit, length in (("minute", 60), ("second", 1)):
        if unit in parts:
            seconds = seconds + length * parts[unit][1]
    return seconds, offsets


def _clock_cells(column: pd.Series) -> pd.Series:
    return dates.respelt(texts(column.astype("string").fillna("").to_numpy()))


def _parts(table: pd.DataFrame, names: list[str], found: Parts) -> Parts:
    """Return `found` with each part of a date that has a column, the coarsest first."""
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
    """Return a column as numbers of one part of a date, or NaN. A clock time is in seconds."""
    if column.dtype.kind in "iuf":
        values = column.to_numpy(float, na_value=np.nan)
        # A column called time may hold a duration, which 75 minutes past the hour gives away.
        is_clock = unit != "hour" or not (values[np.isfinite(values)] % 100 > 59).any()
        return values if is_clock else np.full(len(values), np.nan)
    cells = texts(column.astype("string").fillna("").to_numpy())
    if unit == "hour" and matching(cells[:PROBE_ROWS], r"\d\d?[:.]\d\d.*").mean() > 0.5:
        cells = _clock_cells(column)
        if matching(cells[:PROBE_ROWS], r"\d\d?:\d\d.*").mean() > 0.5:
            return dates.clock(cells)
    if unit == "month" and np.isfinite(months := dates.month_numbers(cells)).any():
        return months
    numbered = matching(cells, r"[QMWqmw]?\d\d?") & (unit != "hour")
    return cells.where(numbered, "nan").str.lstrip("QMWqmw").to_numpy(object).astype(float)


def _as_numbers(values: np.ndarray, name: str, guess: bool) -> list[Reading]:
    """Return the readings of a numeric column as times; none if it does not look like dates."""
    known = values[np.isfinite(values)]
    if not len(known) or len(known) < dates.READABLE * len(values) or known.min() < 0:
        return []
    is_date, is_period = DATE_NAME.fullmatch(name), PERIOD_NAME.fullmatch(name)
    era = next((era for era in ERAS if era[0] <= known.min() and known.max() < era[1]), None)
    if not (is_date or is_period):
        is_likely = guess and known.min() >= YEARS[0] and len(np.unique(known)) > 4
        is_clock = is_likely and era and direction(known) and _is_regular(known)
        is_time = is_clock or (is_likely and _are_stamps(known))
        return [_numbered(values, known, name, era)] if is_time else []
    if _are_stamps(known) or (era and (is_date or era in (UNIX_SECONDS, UNIX_MILLISECONDS))):
        return [_numbered(values, known, name, era)]
    if found := _year_last(values, known):
        return found
    is_counted = (guess or name == "time") and _is_regular(known)
    is_time = is_counted or (is_date and (known % 1 == 0).all())
    return [_numbered(values, known, name, era)] if is_time else []


def _numbered(
    values: np.ndarray, known: np.ndarray, name: str, era: tuple[float, float] | None
) -> Reading:
    """Return the reading of packed digits, years, serial days, Unix time or a counter."""
    if _are_stamps(known):
        digits = len(f"{known.max():.0f}")
        full = np.where(np.isfinite(values), values, np.nan) * 10 ** (14 - digits)
        month, day, hour, minute, second = (full // 10**place % 100 for place in (8, 6, 4, 2, 0))
        if not ((hour > 24) | (minute > 59) | (second > 60)).any():
            midnights = dates.midnights(full // 10**10, month, day if digits > 6 else 1)
            return Reading(values, midnights + 3600 * hour + 60 * minute + second)
    if len(known) < len(values):
        return Reading(values)
    if era == YEARS:
        return Reading(values, _fractional_years(values))
    if era == SERIAL_DAYS:
        is_named = DATE_NAME.fullmatch(name) or re.search(r"\b(day|tag|data|dt|month|week)$", name)
        is_counter = not is_named and not (values % 1).any() and not np.diff(values, 2).any()
        return Reading(values, None if is_counter else np.rint(DAY * (values - SERIAL_OF_1970)))
    if era is None:
        return Reading(values)
    return Reading(values, values / (1 if era == UNIX_SECONDS else 1000), np.zeros(len(values)))


def _fractional_years(values: np.ndarray) -> np.ndarray:
    """Return 2024.25, as R writes April, or 2024.04 or 2024.2, in seconds since 1970."""
    year, fraction = np.divmod(values, 1)
    for unit, scale, most in (("m", 100, 12), ("q", 10, 4)):
        number = (scale * fraction).round(4)
        if np.isin(number, range(1, most + 1)).all() and len(np.unique(number)) == most:
            return dates.period_starts(year, unit, number)
    # Two decimals put a month's start up to 0.04 months off.
    months = np.rint(12 * values)
    are_months = (abs(12 * values - months) < 0.045).all()
    if are_months and len(np.unique(months)) == len(np.unique(values)):
        return dates.midnights(months // 12, months % 12 + 1)
    start = dates.midnights(year)
    days = fraction * (dates.midnights(year + 1) - start) / DAY
    # Three decimals put a midnight up to 0.19 days off.
    if (abs(days - days.round()) < 0.19).all():
        days = days.round()
    return start + np.rint(DAY * days)


def _are_stamps(known: np.ndarray) -> bool:
    """Return whether all are like 202403, 20240331, or that with hours, minutes and seconds."""
    digits = len(f"{known.max():.0f}")
    if digits not in (6, 8, 10, 12, 14) or (known % 1).any():
        return False
    year, month, day = (known // 10 ** (digits - end) for end in (4, 6, 8))
    valid = (year >= 1700) & (year <= 2100) & (month % 100 >= 1) & (month % 100 <= 12)
    return bool((valid & ((digits == 6) | ((day % 100 >= 1) & (day % 100 <= 31)))).all())


def _year_last(values: np.ndarray, known: np.ndarray) -> list[Reading]:
    """Return the readings of 31032024, 310324 and 03.2024."""
    if known.max() < 13 and (abs(known % 1 - 0.2) < 0.011).all() and len(np.unique(known)) > 4:
        return dates.readings(pd.Series(values).map("{:.4f}".format))
    if known.min() < 101 or not 1e5 <= known.max() < 1e8 or (known % 1).any():
        return []
    digits = pd.Series(values).map(f"{{:0{6 if known.max() < 1e6 else 8}.0f}}".format)
    return dates.readings(replaced(digits, r"^(..)(..)", r"\1/\2/"))


def _are_years(column: pd.Series, guess: bool) -> bool:
    """Return whether a lone year dates the rows. Out of sequence it may be an age or a vintage."""
    years = _part(column, "year")
    known = years[~np.isnan(years)]
    in_sequence = direction(known) or _is_regular(known) or len(np.unique(known)) == len(known)
    return bool(in_sequence or (guess and known.min() >= YEARS[0]))


def _is_regular(known: np.ndarray) -> bool:
    """Return whether most steps are alike, and come after equally many rows, as a clock's do."""
    moves = np.flatnonzero(steps := np.diff(known))
    if len(np.unique(known)) < 4:
        return False
    return all(
        (abs(sizes - np.median(sizes)) <= 0.1 * abs(np.median(sizes))).mean() > 0.7
        for sizes in (steps[moves], np.diff(moves))
    )
