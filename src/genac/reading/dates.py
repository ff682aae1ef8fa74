"""Dates as people write them, each read as a number that grows with time.

Only the order matters, and 01/02/03 has several, so a column has a list of readings.
"""

import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa

from genac.reading.numbers import matching, texts

# How the months begin in English, German, French, Spanish, Italian, Portuguese, Dutch and the
# Nordic languages, without accents.
MONTHS = (
    "jan|ene|gen", "fe[bv]", "ma[rae]|mr[zt]", "a[pvb]r", "ma[yigj]|mei", "jui?n|giu",
    "jui?l|lug", "aug|aou|ago", "se[pt]", "o[cktu]t", "nov", "de[czs]|dic",
)  # fmt: skip
_MONTH = re.compile(r"(?<![a-z])(?:" + "|".join(f"({starts})" for starts in MONTHS) + ")")
_CLOCK = (
    r"(?:^|[ t_,:]+)(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:\.\d+)?))? ?(?P<half>[ap])?"
    r"(?:\.?m\.?)? ?[a-z]{0,4} ?(?:[+-]\d\d:?\d*)?$"
)
# Three numbers, perhaps with a weekday; or a year and a month, unlike 1.5 or 10-14.
_IN_FIGURES = re.compile(
    r"(?:[a-z]+\W* )?(?:\d+[^a-z\d]{1,4}){2}\d+[^a-z\d]{0,4}(?: [a-z]+)?|"
    r"\d{4}[^a-z\d]{1,3}\d\d?[^a-z\d]{0,3}|\d\d?[-/.]\d{4}|\d\d/\d\d"
)
# A quarter, half, month or week: 2020Q1, 2020-W05, 2020M12, Q1 2020, 1Q20.
_PERIODS = (
    r"(?:fy)?(?P<year>\d{4}|\d\d)\W*(?:[qhsmwtk]|kw)(?P<part>\d\d?)",
    r"(?:[qhsmwtk]|kw|week )(?P<part>\d\d?)\W+(?:fy)?(?P<year>\d{4}|\d\d)",
    r"(?P<part>\d)(?:st|nd|rd|th)?\W*(?:[qht]|quart[a-z]+)\W*(?P<year>\d{4}|\d\d)",
    r"(?:fy ?)?(?P<year>\d{4})[-/](?P<part>\d{4}|\d\d)",  # a season or a fiscal year
)
# For a date with so many numbers, beside a month's name or not: the orders that they come in.
_ORDERS = {
    (3, False): ("ymd", "dmy", "mdy"),
    (2, False): ("ym", "my"),
    (2, True): ("dy", "yd"),
    (1, True): ("y", "d"),
}
READABLE = 0.9  # the share of its cells that must be dates, for a column to be one of dates


def readings(column: pd.Series) -> list[np.ndarray]:
    """Return a (rows,) array of times for each plausible date format, NaN for a non-date."""
    if isinstance(column.dtype, pd.PeriodDtype) or column.dtype.kind in "mM":
        # Counted in their own unit, since nanoseconds span only 584 years.
        return [_ticks(column)]
    cells = with_colons(texts(column.astype("string").fillna("").to_numpy()).str.strip())
    if (is_iso := matching(cells, r"\d{4}-\d\d-\d\d.*")).mean() >= READABLE:
        moments = pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=True)
        # Before version 3, pandas reads no date outside 1677 to 2262.
        is_early = is_iso & moments.isna().to_numpy() & matching(cells, "1[0-6].*")
        if moments.notna().mean() >= READABLE and not is_early.any():
            return readings(moments)
    seconds = np.zeros(len(cells))
    if matching(cells, r".*(?:^|\D)\d\d?:\d\d.*").any():
        # Unix puts the year last: Sat Oct 28 12:00:00 2023.
        cells = cells.str.lower().str.replace(r" (\d\d:\d\d.*) (\d{4})$", r" \2 \1", regex=True)
        seconds = np.nan_to_num(clock(cells))
        cells = cells.str.replace(_CLOCK, "", regex=True)
    which, distinct = cells.factorize()
    found = [days[which] * 86_400 + seconds for days in _days([_plain(cell) for cell in distinct])]
    return [reading for reading in found if np.isfinite(reading).mean() >= READABLE]


def with_colons(cells: pd.Series) -> pd.Series:
    """Return the cells with times such as 18.00.00, alone or after a date, spelt as 18:00:00."""
    dotted = r"([01]?\d|2[0-4])\.([0-5]\d)"
    # Alone, 18.05.11 may be a date, unless the column has minutes that are no month or day.
    are_clocks = matching(cells, rf"{dotted}\.[0-5]\d|").mean() >= READABLE
    is_alone = are_clocks and matching(cells, r"\d+\.(00|3[2-9]|[45]\d)\..*").any()
    date = "" if is_alone else r"[^:]*\d[-/. ]\w+[-/. ]\d+[ T_,]+"
    if not matching(cells, rf"{date}{dotted}.*").any():
        return cells
    cells = cells.str.replace(rf"^({date}){dotted}\.([0-5]\d)", r"\1\2:\3:\4", regex=True)
    return cells.str.replace(rf"^({date}){dotted}$", r"\1\2:\3", regex=True)


def clock(column: pd.Series) -> np.ndarray:
    """Return the time of day that ends each cell, in seconds since midnight, or else NaN."""
    which, distinct = column.astype("string").fillna("").str.lower().factorize()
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
    return np.where(years < 100, years + np.where(years <= last, 2000, 1900), years)


def _ticks(column: pd.Series) -> np.ndarray:
    """Periods, moments or durations as counts of their own unit, and NaN for a missing one."""
    if isinstance(column.dtype, pd.ArrowDtype):
        whole = pa.int32() if column.dtype.pyarrow_dtype.bit_width == 32 else pa.int64()
        return pa.array(column).cast(whole).to_numpy(zero_copy_only=False).astype(float)
    return np.where(column.isna(), np.nan, column.array.asi8)


def _plain(cell: str) -> str:
    letters = unicodedata.normalize("NFKD", cell.lower())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _month(cell: str) -> int | None:
    # The last, since a French or Spanish Tuesday begins as March does.
    return next((found.lastindex for found in reversed(list(_MONTH.finditer(cell)))), None)


def _days(cells: list[str]) -> list[np.ndarray]:
    """The readings of distinct dates, in days of a calendar whose months all have 31."""
    fields = pd.DataFrame([_fields(cell) for cell in cells], columns=range(4), dtype=float)
    named, numbers = fields[0].to_numpy(), fields.to_numpy()[:, 1:]
    counts, found = np.isfinite(numbers).sum(1), []
    for (count, is_named), orders in _ORDERS.items():
        of_this_form = (counts == count) & (np.isfinite(named) == is_named)
        if 2 * of_this_form.sum() >= max(1, (counts > 0).sum()):
            for order in orders:
                given = {"y": 2000.0, "m": named, "d": 1.0} | dict(zip(order, numbers.T))  # noqa: B905
                found.append(_calendar(of_this_form, given["y"], given["m"], given["d"]))
    found = [*found, *_periods(cells)]
    most = max((np.isfinite(days).sum() for days in found), default=0)
    found = [days for days in found if np.isfinite(days).sum() == most > 0]
    if found and counts.max() + np.isfinite(named).any() >= 3:
        # Days taken for years would scatter a month of dates over three decades.
        spans = [np.nanmax(days) - np.nanmin(days) for days in found]
        return [days for days, span in zip(found, spans, strict=True) if span <= 3 * min(spans)]
    return found


def _fields(cell: str) -> list[float]:
    """The month if it is named, and up to three numbers; all NaN if the cell is no date."""
    month = _month(cell)
    if month is None and re.fullmatch(r"\d{8}", cell):
        cell = f"{cell[:4]}-{cell[4:6]}-{cell[6:]}"
    numbers = re.findall(r"\d+", cell)
    is_date = month or _IN_FIGURES.fullmatch(cell)
    if not is_date or len(numbers) > 3 or any(len(number) not in (1, 2, 4) for number in numbers):
        return [np.nan] * 4
    return [month or np.nan, *map(float, numbers), *[np.nan] * (3 - len(numbers))]


def _calendar(valid: np.ndarray, *parts: np.ndarray | float) -> np.ndarray:
    year, month, day = (np.where(valid, part, np.nan) for part in parts)
    year = full_years(year)
    valid = (year > 999) & (year < 2300) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    return np.where(valid, 372 * year + 31 * month + day, np.nan)


def _periods(cells: list[str]) -> list[np.ndarray]:
    found = []
    for pattern in _PERIODS:
        matches = [re.fullmatch(pattern, cell) for cell in cells]
        if any(matches):
            pairs = [(m["year"], m["part"]) if m else (np.nan, np.nan) for m in matches]
            year, part = np.array(pairs, float).T
            year = full_years(year)
            found.append(np.where((year > 999) & (year < 2300), 372 * year + part % 100, np.nan))
    return found


def moments(column: pd.Series) -> np.ndarray | None:
    """Return a column of dates as datetime64[s], or None if its calendar is not certain."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = pd.Series([str(period.asfreq("D", "start")) for period in column.dropna()])
    cells = texts(column.astype("string").fillna("").to_numpy()).str.strip()
    if matching(cells, r"\d{4}\W?[Qq][1-4]").all():
        year, quarter = (part.to_numpy(int) for part in (cells.str[:4], cells.str[-1]))
        return from_parts(year, 3 * quarter - 2)
    if matching(cells, r"\d{4}-\d\d-\d\d.*").all():
        found = pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=True)
        return found.dt.tz_localize(None).to_numpy("datetime64[s]")
    if any(re.fullmatch(pattern, _plain(cells.iloc[0])) for pattern in _PERIODS[:3]):
        return None
    # Of 01/02/03's readings, the one in which time never turns back.
    candidates = readings(cells)
    steady = [r for r in candidates if (np.diff(r) >= 0).all() or (np.diff(r) <= 0).all()]
    if len(chosen := steady or candidates) != 1 or np.isnan(chosen[0]).any():
        return None
    days, seconds = np.divmod(chosen[0].astype(np.int64), 86_400)
    months, day = np.divmod(days - 32, 31)
    return from_parts(months // 12, months % 12 + 1, day + 1) + seconds.astype("timedelta64[s]")


def from_parts(
    year: np.ndarray, month: np.ndarray | int = 1, day: np.ndarray | int = 1
) -> np.ndarray:
    """Return the midnights of these days, as datetime64[s]."""
    months = np.asarray(12 * (year - 1970) + month - 1, np.int64).astype("datetime64[M]")
    return months.astype("datetime64[s]") + np.asarray(86_400 * (day - 1), np.int64).astype("m8[s]")
