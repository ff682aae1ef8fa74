"""When a table's rows are, and how many of them make a year."""

from dataclasses import dataclass
from typing import Any

import numpy as np

DAY = 86_400  # seconds
DAYS_IN_A_YEAR = 365.25
# A slot is a time at which a regular calendar expects a row, such as Mondays at 9:00.
# A calendar is regular if rows fill this share of its slots. Sparser rows are taken for events.
FILLED = 0.6
# No more than this share of the rows may share a slot with another, as when the clocks go back.
CROWDED = 0.05
# A step may differ from the usual one by this share of it, as months and half months do.
STEP_TOLERANCE = 0.25
# A slot counts in full if it has this share of a typical slot's rows, as Monday despite holidays.
NEARLY_FULL = 0.8
# A gap of more days than this is an outage or a closed season, and no holiday.
LONGEST_HOLIDAY = 10
# This share of working days may be holidays that do not recur by date or weekday, such as Easter.
MOVABLE_HOLIDAYS = 0.02
# If more than this share of working days is absent, none is taken for a recurring holiday.
LARGEST_HOLIDAY_SHARE = 0.12
# A holiday recurs after this many days: on its date (365, 366) or on its weekday (364, 371).
HOLIDAY_LAGS = (364, 365, 366, 371)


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
        other gap is missing rows.
        """
        times = np.unique(self.times.astype("datetime64[s]"))
        if len(times) < max(3, (1 - CROWDED) * len(self.times)):
            return None
        days = times.astype(np.int64) / DAY
        # One row a day is daily, at whatever time of day. Rows that keep their hour stay as they
        # are, since a change of the clocks may move that hour past midnight.
        keep_their_hour = np.median(np.abs(np.diff(days) - np.rint(np.diff(days)))) < 1 / 24
        if len(np.unique(np.floor(days))) == len(days) and not keep_their_hour:
            days = np.floor(days)
        count = _by_even_steps(days) or _by_the_week(days) or _by_months(times) or _by_years(times)
        if count is None:
            return None
        # 11.98 months are 12, but the quarter in 365.25 days is real.
        is_whole = count < 300 and abs(count - round(count)) < 0.01 * count
        return float(round(count) if is_whole else count)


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


def _usual_step(times: np.ndarray) -> float:
    """Return the step between sorted times with nothing missing between them, in their unit.

    Missing rows only lengthen steps, so it is the median of the steps near the lower quartile.
    """
    steps = np.diff(times)
    short = np.quantile(steps, 0.25, method="lower")
    return float(np.median(steps[np.abs(steps - short) <= STEP_TOLERANCE * short]))


def _by_even_steps(days: np.ndarray) -> float | None:
    """Return the rows a year of even steps that are longer than a day, such as weeks or months."""
    if (usual := _usual_step(days)) < 1.1:
        return None
    steps = np.diff(days)
    is_usual = np.abs(steps / usual - 1) <= STEP_TOLERANCE
    # The mean of all single steps, since a row that comes early makes the next step long.
    step = float(steps[np.rint(steps / usual) == 1].mean())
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
    """Return the rows a year of a weekly timetable, with its holidays and season, or None.

    `days` are the sorted times, in days. Each is given a date and a slot of that day. The slots of
    the week that are usually filled are counted, and scaled to the open part of a year.
    """
    step = min(_usual_step(days), 1)
    if step > 0.9:
        # Counted from the first row, a daily time stays on its day when the clocks change.
        step, days = 1, np.rint(days - days[0])
    dates = np.floor(days).astype(np.int64)
    dates -= dates[0]
    # A day's slots lie whole steps from the first row's time. Rounding may reach one past each end.
    first_slot, slots_a_day = days[0] % 1 % step, int(1 / step) + 3
    slot_in_day = np.floor((days % 1 - first_slot) / step + 0.5).astype(np.int64) + 1
    slots = np.unique(dates * slots_a_day + slot_in_day)
    dates = np.unique(dates)
    are_sparse = (np.diff(dates) > LONGEST_HOLIDAY).sum() > 2 * CROWDED * len(days)
    if are_sparse or len(slots) < (1 - CROWDED) * len(days):
        return None
    if dates[-1] < 2:
        # Too short to show a timetable, so the rows are taken to go on round the clock.
        is_even = np.abs(np.diff(days) / step - 1) <= STEP_TOLERANCE
        return DAYS_IN_A_YEAR / step if is_even.mean() >= FILLED else None
    if (weeks := len(np.unique(dates // 7))) > 3:
        in_a_week = _open_slots(slots % (7 * slots_a_day), weeks)
    else:
        # Too few weeks to compare, so every weekday that occurs is taken to have the same slots.
        weekdays = 7 - len(np.setdiff1d(np.arange(min(dates[-1], 7)), dates % 7))
        is_daily = step == 1 and len(dates) >= FILLED * (dates[-1] + 1)
        in_a_day = _open_slots(slots % slots_a_day, len(dates)) if step < 1 else float(is_daily)
        in_a_week = weekdays * in_a_day
    in_a_year = in_a_week / 7 * DAYS_IN_A_YEAR * _season(dates, 1) * (1 - _holidays(dates))
    return in_a_year or None


def _open_slots(slots: np.ndarray, cycles: int) -> float:
    """Return how many slots of a day or week hold a row when none is missing; 0 for sparse rows.

    `slots` has each row's slot, over `cycles` days or weeks. A slot that is emptier than chance
    allows, as an hour that only summer has, counts in part.
    """
    counts = np.unique(slots, return_counts=True)[1]
    # The median over rows, so that many stray rows, each alone in its slot, do not move it.
    usual = float(np.median(np.repeat(counts, counts)))
    if usual < FILLED * (cycles - 1) or usual < 2:
        return 0
    # Rows that are missing at random make a slot's count binomial. The record's ends may cost it
    # one more row. In a short record, that bound is so low that it would let a stray row pass.
    deviation = np.sqrt(usual * (1 - usual / cycles))
    least_by_chance = max(usual - 1 - 3 * deviation, min(usual / 3, 2))
    is_open = counts >= min(least_by_chance, NEARLY_FULL * usual)
    return float(np.where(is_open, 1, counts / usual).sum())


def _season(days: np.ndarray, step: float) -> float:
    """Return the share of the year that is in season: 1, unless a stretch is always empty.

    A time of the year is in season if the record covers it in more years than long gaps do.
    """
    is_gap = np.diff(days) > max(1.5 * step, LONGEST_HOLIDAY)
    if not is_gap.any() or step > DAYS_IN_A_YEAR / 3:
        return 1
    starts, ends = days[:-1][is_gap] + step, days[1:][is_gap]
    phases = np.arange(0.5, 4 * DAYS_IN_A_YEAR) / 4  # the middle of each quarter of a day

    def passes(start: float, end: float) -> np.ndarray:
        """Return how often this stretch of time passes each phase of the year."""
        return (end - phases) // DAYS_IN_A_YEAR - (start - phases) // DAYS_IN_A_YEAR

    gaps = [passes(start, end) for start, end in zip(starts, ends, strict=True)]
    covered = passes(days[0], days[-1] + step) - sum(gaps)
    # Whole years without a row say nothing about the season.
    missed = np.sum([gap - gap.min() for gap in gaps], axis=0)
    # Two seasons have one gap between them, but the record also starts and ends at its edges.
    # So the time from its end round to its start is a second gap, if it nearly matches the first.
    around = passes(days[-1] + step, days[0])
    if ((around > around.min()) != (missed > 0)).sum() < 0.2 * (missed > 0).sum():
        missed = missed + around - around.min()
    closed_days = ((covered == 0) & (missed > 1)).sum() / 4
    if closed_days < step / 2:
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
    if len(every) > 2 * DAYS_IN_A_YEAR - LONGEST_HOLIDAY and 0 < absent < LARGEST_HOLIDAY_SHARE:
        compared = len(every) - max(HOLIDAY_LAGS)
        recurs = np.any([is_absent[lag : compared + lag] for lag in HOLIDAY_LAGS], axis=0)
        was_absent, was_due = is_absent[:compared], is_due[:compared]
        # A holiday always recurs, and any other absence with the `chance` of an ordinary day.
        if was_absent.any() and (chance := recurs[was_due & ~was_absent].mean()) < 1:
            recurring = absent * max(recurs[was_absent].mean() - chance, 0) / (1 - chance)
    return min(absent, recurring + MOVABLE_HOLIDAYS)
