"""Dates as people write them, each read as a local time, with its offset from UTC if it has one.

01/02/03 can be read in several ways, so a column has a list of readings.
"""

import re
import unicodedata
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from genac.tables.calendar import DAY
from genac.tables.reading.numbers import matching, replaced, texts

# How the months begin in English, German, French, Spanish, Italian, Portuguese, Dutch and the
# Nordic languages, without accents.
MONTHS = (
    "jan|ene|gen", "fe[bv]", "ma[rae]|mr[zt]", "a[pvb]r", "ma[yigj]|mei", "jui?n|giu",
    "jui?l|lug", "aug|aou|ago", "se[pt]", "o[cktu]t", "nov", "de[czs]|dic",
)  # fmt: skip
_MONTH = re.compile(r"(?<![a-z])(?:" + "|".join(f"({starts})" for starts in MONTHS) + ")")
_CLOCK = (
    r"(?:^|[ t_,:]+)(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:\.\d+)?))? ?(?P<half>[ap])?"
    r"(?:\.?m\.?)? ?[a-z]{0,4} ?(?:[+-]\d\d?:?\d*)?$"
)
# Three numbers, perhaps with a weekday; or a year and a month, unlike 1.5 or 10-14.
_IN_FIGURES = re.compile(
    r"(?:[a-z]+\W* )?(?:\d+[^a-z\d]{1,4}){2}\d+[^a-z\d]{0,4}(?: [a-z]+)?|"
    r"\d{4}[^a-z\d]{1,3}\d\d?[^a-z\d]{0,3}|\d\d?[-/.]\d{4}|\d\d/\d\d"
)
# A quarter, half, month or week: 2020Q1, 2020-W05, 2020M12, Q1 2020, 1Q20.
_PERIODS = (
    r"(?:fy)?(?P<year>\d{4}|\d\d)\W*(?P<unit>[qhsmwtk]|kw)(?P<part>\d\d?)",
    r"(?P<unit>[qhsmwtk]|kw|week )(?P<part>\d\d?)\W+(?:fy)?(?P<year>\d{4}|\d\d)",
    r"(?P<part>\d)(?:st|nd|rd|th)?\W*(?P<unit>[qht]|quart[a-z]+)\W*(?P<year>\d{4}|\d\d)",
    r"(?:fy ?)?(?P<year>\d{4})(?P<unit>[-/])(?P<part>\d{4}|\d\d)",  # a season or a fiscal year
)
# The orders in which a date's numbers may come, by their count and by whether it names its month.
_ORDERS = {
    (3, False): ("ymd", "dmy", "mdy"),
    (2, False): ("ym", "my"),
    (2, True): ("dy", "yd"),
    (1, True): ("y", "d"),
}
# The months in a period, by the letter that marks it: quarter, trimestre, kwartaal, half, semester.
_MONTHS_IN = {"m": 1, "q": 3, "t": 3, "k": 3, "h": 6, "s": 6}
# The hours by which the commonly named clocks are ahead of UTC.
_ZONES = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1,
    "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
    "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
# A cell up to the end of its time of day, which a zone may follow.
_UP_TO_ZONE = r"(?i)^[^:]*(?::\d+)+(?:\.\d+)?(?: ?[ap]\.?m\.?)?"
# A day in figures.
_DAY = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
# Other spellings, each with the usual one: a range stands for its start, and an hour gets a colon.
_RESPELLINGS = (
    (r"^(.*\d:\d\d.*?)(?: - | ?– ?| to | bis ).*\d:\d\d.*$", r"\1"),
    (rf"^({_DAY}(?:[ T][\d:]+(?:Z|[+-][\d:]+)?)?)(?: - | ?– ?| to | bis |/){_DAY}.*$", r"\1"),
    (r"^(.*\d:\d\d.*?) ?(?:\([^()]*\)|\[.*\])$", r"\1"),
    (rf"^({_DAY})[-_ T]([012]\d)-?([0-5]\d)$", r"\1 \2:\3"),
    (rf"^({_DAY})[-_ T]([012]\d)-?([0-5]\d)-?([0-5]\d)$", r"\1 \2:\3:\4"),
    (r"^(\d{4})(\d\d)(\d\d)[-_ T]([012]\d)([0-5]\d)([0-5]\d)(Z?)$", r"\1-\2-\3 \4:\5:\6\7"),
    (r"^(\d{4})(\d\d)(\d\d)[-_ T]([012]\d)([0-5]\d)(Z?)$", r"\1-\2-\3 \4:\5\6"),
)
READABLE = 0.9  # the share of its cells that must be dates, for a column to be one of dates
PROBE_ROWS = 200  # the cells that are looked at first, to see whether the rest are worth reading
LAST_SHORT_YEAR = 2050  # a record with two-digit years ends no later


@dataclass(frozen=True)
class Reading:
    """One way to read a column as time. Each array has shape (rows,), and NaN for a non-date."""

    order: np.ndarray  # grows with time, even through the 30 February of a model's calendar
    seconds: np.ndarray | None = None  # since 1970, on the local clock; None if there is no year
    utc_offsets: np.ndarray | None = None  # of that clock, in seconds
    is_likely: bool = True  # if not, it scatters the dates far more widely than another reading

    @classmethod
    def at(cls, seconds: np.ndarray, utc_offsets: np.ndarray | None = None) -> "Reading":
        """Return the reading of these local times, which is ordered by UTC."""
        order = seconds if utc_offsets is None else seconds - np.nan_to_num(utc_offsets)
        return cls(order, seconds, utc_offsets)


def readings(column: pd.Series) -> list[Reading]:
    """Return a reading for each date format that fits the column, the likely ones first."""
    if isinstance(column.dtype, pd.PeriodDtype) or column.dtype.kind in "mM":
        return [_typed(column)]
    cells = respelt(texts(column.astype("string").fillna("").to_numpy()).str.strip())
    offsets, time_of_day = None, np.zeros(len(cells))
    if has_clock := matching(cells, r".*(?:^|\D)\d\d?:\d\d.*").any():
        if matching(cells, r".* \d\d:\d\d.* \d{4}").any():
            # Unix puts the year last: Sat Oct 28 12:00:00 2023.
            cells = replaced(cells, r" (\d\d:\d\d.*) (\d{4})$", r" \2 \1")
        cells, offsets = without_zones(cells)
    if (seconds := _iso(cells)) is not None:
        return [Reading.at(seconds, offsets)]
    if has_clock:
        cells = cells.str.lower()
        time_of_day = np.nan_to_num(clock(cells))
        cells = replaced(cells, _CLOCK, "")
    which, distinct = cells.factorize()
    found = []
    for days in _days([_plain(cell) for cell in distinct]):
        seconds = None if days.seconds is None else days.seconds[which] + time_of_day
        reading = replace(days, order=days.order[which] * DAY + time_of_day, seconds=seconds)
        if offsets is not None and seconds is not None:
            reading = replace(Reading.at(seconds, offsets), is_likely=days.is_likely)
        if np.isfinite(reading.order).mean() >= READABLE:
            found.append(reading)
    found.sort(key=lambda reading: not reading.is_likely)
    return found if found and found[0].is_likely else []


def _iso(cells: pd.Series) -> np.ndarray | None:
    """Return ISO dates as seconds since 1970, which pandas reads quickly, or None for others."""
    if (is_iso := matching(cells, r"\d{4}-\d\d-\d\d.*")).mean() < READABLE:
        return None
    if (ends_day := matching(cells, r".{10}[ T]24:00.*")).any():
        cells = replaced(cells, r"[ T]24:00", " 00:00")
    moments = pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=True)
    # Before version 3, pandas reads no date outside 1677 to 2262.
    is_early = is_iso & moments.isna().to_numpy() & matching(cells, "1[0-6].*")
    if moments.notna().mean() < READABLE or is_early.any():
        return None
    return _seconds(moments) + DAY * ends_day


def respelt(cells: pd.Series) -> pd.Series:
    """Return the cells with each range as its start, and each time of day spelt with colons."""
    probe = pd.concat([cells.iloc[:: 1 + len(cells) // PROBE_ROWS], cells.iloc[:24]])
    if not matching(probe, r".*\d\D+\d.*").any():
        return cells
    # No clock is 13 hours behind UTC, so 12:00-13:00 is a range.
    if matching(probe, r".*\d:\d\d-(?:1[3-9]|2\d):\d\d").any():
        cells = replaced(cells, r"(\d:\d\d)-\d\d?:\d\d$", r"\1")
    if matching(probe, rf"{_DAY}[-_ T][012]\d").any():
        # Slices are many times quicker than a pattern's groups.
        is_hour = matching(cells, rf"{_DAY}[-_ T][012]\d")
        cells = cells.where(~is_hour, cells.str[:-3] + " " + cells.str[-2:] + ":00")
    if matching(probe, "|".join(pattern for pattern, _ in _RESPELLINGS)).any():
        for pattern, usual in _RESPELLINGS:
            if matching(probe, pattern).any():
                cells, probe = (replaced(c, pattern, usual) for c in (cells, probe))
    return _with_colons(cells)


def without_zones(cells: pd.Series) -> tuple[pd.Series, np.ndarray | None]:
    """Return the cells without their time zones, and those as seconds ahead of UTC, if any are."""
    if not (is_zoned := matching(cells, r".*\d:\d\d.*(?:[A-Za-ln-z]|[+-][\d:]+)")).any():
        return cells, None
    which, zones = replaced(cells, _UP_TO_ZONE, "").where(is_zoned, "").factorize()
    offsets = np.array([_utc_offset(zone.strip().lower()) for zone in zones])
    if np.isnan(offsets).all():
        return cells, None
    lengths = np.where(np.isnan(offsets), 0, [len(zone) for zone in zones])
    for length in np.unique(lengths[lengths > 0]):
        cells = cells.where(lengths[which] != length, cells.str[: -int(length)])
    return cells, offsets[which]


def _utc_offset(zone: str) -> float:
    """Return the seconds by which a zone, such as +05:30 or cet, is ahead of UTC, or else NaN."""
    if found := re.fullmatch(r"[a-z]* ?([+-])(\d\d?):?(\d\d)?", zone):
        seconds = 3600.0 * int(found[2]) + 60 * int(found[3] or 0)
        return -seconds if found[1] == "-" else seconds
    return 3600 * _ZONES.get(zone, np.nan)


def _with_colons(cells: pd.Series) -> pd.Series:
    """Return the cells with times such as 18.00.00, alone or after a date, spelt as 18:00:00."""
    dotted = r"([01]?\d|2[0-4])\.([0-5]\d)"
    # Alone, 18.05.11 may be a date, unless the column has minutes that are no month or day.
    are_clocks = matching(cells, rf"{dotted}\.[0-5]\d|").mean() >= READABLE
    is_alone = are_clocks and matching(cells, r"\d+\.(00|3[2-9]|[45]\d)\..*").any()
    date = "" if is_alone else r"[^:]*\d[-/. ]\w+[-/. ]\d+[ T_,]+"
    if not matching(cells, rf"{date}{dotted}.*").any():
        return cells
    cells = replaced(cells, rf"^({date}){dotted}\.([0-5]\d)", r"\1\2:\3:\4")
    return replaced(cells, rf"^({date}){dotted}$", r"\1\2:\3")


def clock(column: pd.Series) -> np.ndarray:
    """Return the time of day that ends each cell, in seconds since midnight, or else NaN."""
    cells = texts(column).fillna("").str.lower()
    # Without their dates, few of the cells differ.
    which, distinct = replaced(cells, r"^[^:]*[ t_,](\d\d?:\d\d)", r"\1").factorize()
    parts = texts(distinct).str.extract(_CLOCK)
    hours, minutes, seconds = (parts[unit].fillna("nan").to_numpy(object) for unit in "hms")
    hours, half = hours.astype(float), parts["half"].fillna("").to_numpy(object)
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "p"))
    return (3600 * hours + 60 * minutes.astype(float) + np.nan_to_num(seconds.astype(float)))[which]


def month_numbers(column: pd.Series) -> np.ndarray:
    """Return the number, 1 to 12, of the month that each cell names, or else NaN."""
    which, distinct = column.astype("string").fillna("").factorize()
    return np.array([_month(_plain(cell)) or np.nan for cell in distinct], float)[which]


def full_years(years: np.ndarray) -> np.ndarray:
    """Return the years with two-digit ones expanded: the century turns at their widest gap."""
    short = np.unique(years[years < 100])
    if not len(short):
        return years
    last = short[np.diff(short, append=short[0] + 100).argmax()]
    century = 1900 if last == short[-1] and 2000 + last > LAST_SHORT_YEAR else 2000
    return np.where(years < 100, years + np.where(years <= last, century, 1900), years)


def _typed(column: pd.Series) -> Reading:
    """Return the reading of periods, moments or durations. Durations only order the rows."""
    if isinstance(column.dtype, pd.PeriodDtype):
        starts = column.array.asfreq("s", "start").asi8
        order, seconds = (np.where(column.isna(), np.nan, t) for t in (column.array.asi8, starts))
        return Reading(order, seconds)
    if isinstance(column.dtype, pd.ArrowDtype):
        column = pa.array(column).to_pandas(date_as_object=False)
    if column.dtype.kind == "m":
        return Reading(_seconds(column))
    if column.dt.tz is None:
        return Reading.at(_seconds(column))
    local = _seconds(column.dt.tz_localize(None))
    return Reading.at(local, np.rint(local - _seconds(column)))


def _seconds(column: pd.Series) -> np.ndarray:
    """Return moments as seconds since 1970, or durations as seconds, and NaN where missing."""
    # Counted in their own unit, since nanoseconds span only 584 years.
    ticks = np.timedelta64(1, "s") // np.timedelta64(1, column.array.unit)
    whole, rest = np.divmod(column.array.asi8, ticks)
    return np.where(column.isna(), np.nan, whole + rest / ticks)


def _plain(cell: str) -> str:
    """Return the cell in lower case, without accents."""
    letters = unicodedata.normalize("NFKD", cell.lower())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _month(cell: str) -> int | None:
    # The last, since a French or Spanish Tuesday begins as March does.
    return next((found.lastindex for found in reversed(list(_MONTH.finditer(cell)))), None)


def _days(cells: list[str]) -> list[Reading]:
    """Return the readings of distinct dates, ordered by days of a year whose months all have 31."""
    fields = pd.DataFrame([_fields(cell) for cell in cells], columns=range(4), dtype=float)
    named, numbers = fields[0].to_numpy(), fields.to_numpy()[:, 1:]
    counts, found = np.isfinite(numbers).sum(1), []
    for (count, is_named), orders in _ORDERS.items():
        of_this_form = (counts == count) & (np.isfinite(named) == is_named)
        if 2 * of_this_form.sum() >= max(1, (counts > 0).sum()):
            for order in orders:
                given = {"y": 2000.0, "m": named, "d": 1.0} | dict(zip(order, numbers.T))  # noqa: B905
                reading = _from_parts(of_this_form, given["y"], given["m"], given["d"])
                if "y" in order:
                    found.append(reading)
                # Jan-22, Feb-22 are the months of one year, rather than the 22nd of each.
                elif len(np.unique(numbers[of_this_form, 0])) > 1:
                    found.append(Reading(reading.order))
    found = [*found, *_periods(cells)]
    most = max((np.isfinite(days.order).sum() for days in found), default=0)
    found = [days for days in found if np.isfinite(days.order).sum() == most > 0]
    if found and counts.max() + np.isfinite(named).any() >= 3:
        # Days taken for years would scatter a month of dates over three decades.
        spans = [np.nanmax(days.order) - np.nanmin(days.order) for days in found]
        return [
            replace(days, is_likely=bool(span <= 3 * min(spans)))
            for days, span in zip(found, spans, strict=True)
        ]
    return found


def _fields(cell: str) -> list[float]:
    """Return the month if it is named, and up to three numbers; all NaN for a non-date."""
    month = _month(cell)
    if month is None and re.fullmatch(r"\d{8}", cell):
        cell = f"{cell[:4]}-{cell[4:6]}-{cell[6:]}"
    numbers = re.findall(r"\d+", cell)
    is_date = month or _IN_FIGURES.fullmatch(cell)
    if not is_date or len(numbers) > 3 or any(len(number) not in (1, 2, 4) for number in numbers):
        return [np.nan] * 4
    return [month or np.nan, *map(float, numbers), *[np.nan] * (3 - len(numbers))]


def _from_parts(valid: np.ndarray, *parts: np.ndarray | float) -> Reading:
    """Return the reading of a year, a month and a day, with NaN for the rows that are not valid."""
    year, month, day = (np.where(valid, part, np.nan) for part in parts)
    year = full_years(year)
    valid = (year > 999) & (year < 2300) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    order = np.where(valid, 12 * 31 * year + 31 * month + day, np.nan)
    return Reading(order, midnights(year, month, day))


def _periods(cells: list[str]) -> list[Reading]:
    """Return a reading for each pattern of `_PERIODS` that some cell matches."""
    found = []
    for pattern in _PERIODS:
        matches = [re.fullmatch(pattern, cell) for cell in cells]
        if first := next(filter(None, matches), None):
            pairs = [(m["year"], m["part"]) if m else (np.nan, np.nan) for m in matches]
            year, part = np.array(pairs, float).T
            year = full_years(year)
            order = np.where((year > 999) & (year < 2300), 12 * 31 * year + part % 100, np.nan)
            found.append(Reading(order, period_starts(year, first["unit"], part)))
    return found


def period_starts(year: np.ndarray, unit: str, number: np.ndarray) -> np.ndarray:
    """Return when each numbered period starts, in seconds since 1970. `unit` is as in 2020q1."""
    if unit in ("-", "/"):
        return np.where((year + 1 - number) % 100 == 0, midnights(year), np.nan)
    if unit != "kw" and unit[0] in _MONTHS_IN:
        return midnights(year, _MONTHS_IN[unit[0]] * (number - 1) + 1)
    # ISO's first week holds 4 January, and 1970 began on a Thursday.
    fourth = midnights(year, 1, 4) / DAY
    return DAY * (fourth - (fourth + 3) % 7 + 7 * (number - 1))


def midnights(
    year: np.ndarray, month: np.ndarray | float = 1, day: np.ndarray | float = 1
) -> np.ndarray:
    """Return when these days start, in seconds since 1970, and NaN for one that does not exist."""
    valid = (year > 999) & (year < 2300) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(np.int64).astype("M8[M]")
    first, following = (start.astype("M8[D]").astype(np.int64) for start in (months, months + 1))
    return np.where(valid & (first + day <= following), DAY * (first + day - 1.0), np.nan)
