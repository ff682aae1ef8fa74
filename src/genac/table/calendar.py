"""When a table's rows are, and how many of them make a year."""

from dataclasses import dataclass
from typing import Any

import numpy as np

DAY = 86_400  # seconds
DAYS_IN_A_YEAR = 365.25
# A calendar is regular if rows fill this share of its places. Sparser rows are taken for events.
FILLED = 0.6
# No more than this share of the rows may share a place with another, as when the clocks go back.
CROWDED = 0.05
# A step may differ from the usual one by this share of it, as months and half months do.
STEP_TOLERANCE = 0.25
# A place in the week that is filled this often, beside the usual one, is open: Monday has holidays.
NEARLY_FULL = 0.8
# A gap of more days than this is an outage or a closed season, and no holiday.
LONGEST_HOLIDAY = 10
# This share of working days may be holidays that do not recur by date or weekday, such as Easter.
MOVABLE_HOLIDAYS = 0.02
# No market closes on more than this share of its working days.
MOST_HOLIDAYS = 0.12


@dataclass(frozen=True)
class Calendar:
    """The time of every row of a table."""

    times: np.ndarray  # datetime64[s], as the local clock showed them
    utc_offsets: np.ndarray | None = None  # of that clock, in seconds, if the table gives them

    def __getitem__(self, rows: Any) -> "Calendar":
        offsets = None if self.utc_offsets is None else self.utc_offsets[rows]
        return Calendar(self.times[rows], offsets)

    def on_clock(self, utc_offset: int | None) -> np.ndarray:
        """Return the times as a clock with this offset shows them, if both offsets are known."""
        if utc_offset is None or self.utc_offsets is None:
            return self.times
        return self.times + (utc_offset - self.utc_offsets).astype("m8[s]")

    @property
    def usual_step(self) -> float:
        """The seconds between neighbouring times, where nothing is missing between them."""
        seconds = np.unique(self.on_clock(0)).astype(np.int64)
        return _usual_step(seconds) if len(seconds) > 1 else 1.0

    def rows_per_year(self) -> float | None:
        """Return the rows in a year with none missing, or None if the times are irregular.

        What recurs is part of the calendar: nights, weekends, holidays and a closed season. Any
        other gap is missing rows, so rows / rows_per_year is the time that was observed.
        """
        times = np.unique(self.times.astype("datetime64[s]"))
        if len(times) < max(3, (1 - CROWDED) * len(self.times)):
            return None
        days = times.astype(np.int64) / DAY
        count = _by_even_steps(days) or _by_the_week(days) or _by_months(times) or _by_years(times)
        if count is None:
            return None
        return float(round(count) if abs(count - round(count)) < 0.01 * count < 3 else count)


@dataclass(frozen=True)
class Timeline:
    """The order of a table's rows in time, and the columns from which it was read."""

    columns: list[int]  # among the table's labels
    readings: list[np.ndarray]  # numbers that grow with time, for each way to read the dates
    calendar: Calendar | None = None  # None for a counter, and for dates that are in doubt

    def __getitem__(self, rows: Any) -> "Timeline":
        readings = [reading[rows] for reading in self.readings]
        return Timeline(self.columns, readings, self.calendar and self.calendar[rows])


def spelt_time(time: np.datetime64) -> str:
    """Return the time in ISO form, as a date alone if it is midnight."""
    return str(time.astype("datetime64[s]")).removesuffix("T00:00:00")


def _usual_step(days: np.ndarray) -> float:
    """Return the step between neighbours with nothing missing between them: a short, common one."""
    steps = np.diff(days)
    short = np.quantile(steps, 0.25, method="lower")
    return float(np.median(steps[np.abs(steps - short) <= STEP_TOLERANCE * short]))


def _by_even_steps(days: np.ndarray) -> float | None:
    """Return the rows a year of even steps that are longer than a day, such as weeks or months."""
    if (usual := _usual_step(days)) < 1.1:
        return None
    steps = np.diff(days)
    is_usual = np.abs(steps / usual - 1) <= STEP_TOLERANCE
    step = float(steps[is_usual].mean())
    season = _season(days, step)
    reopenings = len(np.unique(days // DAYS_IN_A_YEAR)) - 1 if season < 1 else 0
    is_off_beat = np.abs(steps / step - np.rint(steps / step).clip(min=1)) > STEP_TOLERANCE
    # An outage may end at any time, so only the short steps must keep the beat.
    if (is_off_beat & (steps < 4 * step)).mean() > 2 * CROWDED:
        return None
    if is_usual.sum() < max(2, FILLED * (len(steps) - reopenings)):
        return None
    return season * DAYS_IN_A_YEAR / step


def _by_months(times: np.ndarray) -> float | None:
    """Return the rows a year if each row stands for a month, on whichever day of it."""
    months = np.unique(times.astype("datetime64[M]")).astype(np.int64)
    if len(months) < (1 - CROWDED) * len(times) or _usual_step(months) > 6:
        return None
    return _by_even_steps(months * DAYS_IN_A_YEAR / 12)


def _by_years(times: np.ndarray) -> float | None:
    """Return 1 if each row has a year of its own, which may start in any month (a water year)."""
    months = times.astype("datetime64[M]").astype(np.int64)
    for start in range(12):
        steps = np.diff((months - start) // 12)
        if (steps == 0).mean() <= CROWDED and (steps == 1).mean() >= FILLED:
            return 1.0
    return None


def _by_the_week(days: np.ndarray) -> float | None:
    """Return the rows a year of a weekly timetable, with its holidays and season."""
    step = min(_usual_step(days), 1)
    if step > 0.9:
        # Counted from the first row, a daily time stays on its day when the clocks change.
        step, days = 1, np.rint(days - days[0])
    dates = np.floor(days).astype(np.int64)
    dates, slots = dates - dates[0], np.floor((days % 1 - days[0] % 1 % step) / step + 0.5) + 1
    places = np.unique(dates * (width := int(1 / step) + 3) + slots.astype(np.int64))
    dates = np.unique(dates)
    are_sparse = (np.diff(dates) > LONGEST_HOLIDAY).sum() > 2 * CROWDED * len(days)
    if are_sparse or len(places) < (1 - CROWDED) * len(days):
        return None
    if dates[-1] < 2:
        # Too short to show a timetable, so the rows are taken to go on round the clock.
        is_even = np.abs(np.diff(days) / step - 1) <= STEP_TOLERANCE
        return DAYS_IN_A_YEAR / step if is_even.mean() >= FILLED else None
    if (weeks := len(np.unique(dates // 7))) > 3:
        in_a_week = _open_places(places % (7 * width), weeks)
    else:
        weekdays = 7 - len(np.setdiff1d(np.arange(min(dates[-1], 7)), dates % 7))
        is_daily = step == 1 and len(dates) >= FILLED * (dates[-1] + 1)
        in_a_day = _open_places(places % width, len(dates)) if step < 1 else float(is_daily)
        in_a_week = weekdays * in_a_day
    return in_a_week / 7 * DAYS_IN_A_YEAR * _season(dates, 1) * (1 - _holidays(dates)) or None


def _open_places(places: np.ndarray, cycles: int) -> float:
    """Return how many places of a cycle hold a row when none is missing, or 0 if rows are sparse.

    A place that is emptier than chance allows, as an hour that only summer has, counts in part.
    """
    counts = np.unique(places, return_counts=True)[1]
    # The median over rows, so that stray rows in many places of their own do not move it.
    usual = float(np.median(np.repeat(counts, counts)))
    if usual < FILLED * (cycles - 1) or usual < 2:
        return 0
    least = max(usual - 1 - 3 * np.sqrt(usual * (1 - usual / cycles)), min(usual / 3, 2))
    return float(np.where(counts >= min(least, NEARLY_FULL * usual), 1, counts / usual).sum())


def _season(days: np.ndarray, step: float) -> float:
    """Return the share of the year that is in season: 1, unless a stretch is always empty."""
    is_gap = np.diff(days) > max(1.5 * step, LONGEST_HOLIDAY)
    if not is_gap.any() or step > DAYS_IN_A_YEAR / 3:
        return 1
    starts, ends = days[:-1][is_gap] + step, days[1:][is_gap]
    phases = np.arange(0.5, 1461) / 4

    def passes(start: float, end: float) -> np.ndarray:
        """How often this stretch of time passes each phase of the year."""
        return (end - phases) // DAYS_IN_A_YEAR - (start - phases) // DAYS_IN_A_YEAR

    gaps = [passes(start, end) for start, end in zip(starts, ends, strict=True)]
    covered = passes(days[0], days[-1] + step) - sum(gaps)
    # Whole years without a row say nothing about the season.
    missed = np.sum([gap - gap.min() for gap in gaps], axis=0)
    # Two seasons have one gap between them, but the record also starts and ends at its edges.
    around = passes(days[-1] + step, days[0])
    if ((around > around.min()) != (missed > 0)).sum() < 0.2 * (missed > 0).sum():
        missed = missed + around - around.min()
    if ((covered == 0) & (missed > 1)).sum() < 2 * step:
        return 1
    return float(((covered > missed) + (covered == missed) / 2).mean())


def _holidays(dates: np.ndarray) -> float:
    """Return the share of working days that are holidays, for dates counted from 0.

    Only a week with days off has any. They are the absences that recur a year later, by date or by
    weekday, more often than chance explains, and a few movable ones.
    """
    counts = np.bincount(dates % 7, minlength=7)
    if (is_working := counts > counts.max() / 2).all():
        return 0
    every = np.arange(dates[-1] + 1)
    gaps = np.diff(dates, append=dates[-1] + 1)
    is_due = is_working[every % 7] & np.repeat(gaps <= LONGEST_HOLIDAY, gaps)
    is_absent = is_due & ~np.isin(every, dates)
    absent = float(is_absent.sum() / max(is_due.sum(), 1))
    recurring = 0.0
    if len(every) > 2 * DAYS_IN_A_YEAR - LONGEST_HOLIDAY and 0 < absent < MOST_HOLIDAYS:
        lags = (364, 365, 366, 371)
        recurs = np.any([is_absent[lag : len(every) - 371 + lag] for lag in lags], axis=0)
        was_absent, was_due = is_absent[:-371], is_due[:-371]
        if was_absent.any() and (chance := recurs[was_due & ~was_absent].mean()) < 1:
            recurring = absent * max(recurs[was_absent].mean() - chance, 0) / (1 - chance)
    return min(absent, recurring + MOVABLE_HOLIDAYS)
