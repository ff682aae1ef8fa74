"""The time for which a series was observed, from the times of its valid readings alone.

So a blank cell is an absent row, a repeated time counts once, and the step may change.
"""

import calendar
from dataclasses import dataclass

import numpy as np
import pandas as pd

from genac.errors import warn
from genac.tables.calendar import STEP_TOLERANCE

# A step is compared with the median of this many around it.
NEARBY_STEPS = 21
# The readings keep a timetable if this share of their steps is about that median.
REGULAR_SHARE = 0.35
# A step is an outage if it is more than this many such medians: on a timetable,
LONGEST_REGULAR_STEP = 1.5
# and for readings that come at random, whose steps are longer than this once in 30,000.
LONGEST_RANDOM_STEP = 15
# A pause may be longer than its limit by this share, as a day of 25 hours is.
SPARE = 0.05
# A month of the year counts as seen for at least this share of the usual month's time,
LEAST_SHARE = 0.1
# and for at least this share of one month, so that no single storm makes a vast rate.
LEAST_MONTHS = 0.25


@dataclass(frozen=True)
class TimeObserved:
    """The observed share of each month, from a series' first reading to its last."""

    months: np.ndarray  # datetime64[M], in a row
    shares: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray, pause: float) -> "TimeObserved":
        """Return the time that readings at these `times` cover.

        The step to the next reading is observed if it is about the usual one, or at most `pause`
        seconds, which hide no event. Of a longer step, only the usual length is.
        """
        starts = np.unique(times.astype("datetime64[s]")).astype(np.int64)
        steps = np.diff(starts) if len(starts) > 1 else np.zeros(1)
        usual = pd.Series(steps).rolling(NEARBY_STEPS, 1, center=True).median().to_numpy()
        is_regular = (np.abs(steps - usual) <= STEP_TOLERANCE * usual).mean() >= REGULAR_SHARE
        longest = usual * (LONGEST_REGULAR_STEP if is_regular else LONGEST_RANDOM_STEP)
        is_observed = steps <= (1 + SPARE) * np.maximum(longest, pause)
        lengths = np.append(np.where(is_observed, steps, usual), usual[-1])[: len(starts)]
        first, last = starts[[0, -1]].astype("datetime64[s]").astype("datetime64[M]")
        months = np.arange(first, last + 2)
        borders = months.astype("datetime64[s]").astype(np.int64)
        reading = (np.searchsorted(starts, borders, "right") - 1).clip(min=0)
        before = (lengths.cumsum() - lengths)[reading]
        so_far = before + (borders - starts[reading]).clip(0, lengths[reading])
        return cls(months[:-1], np.diff(so_far) / np.diff(borders))

    @property
    def by_month(self) -> np.ndarray:
        """How many times each month of the year was observed, of shape (12,), January first."""
        return np.bincount(month_of_year(self.months), self.shares, 12)

    def monthly_rates(self, events: np.ndarray) -> np.ndarray:
        """Return the mean number of events in each month of the year, from the events' times."""
        counts = np.bincount(month_of_year(events), minlength=12)
        return counts / self.by_month.clip(min=self._least)

    def warn_of_unseen_months(self, events: str) -> None:
        """Warn of the months of the year that were hardly or never observed."""
        unseen = np.flatnonzero(self.by_month < self._least).tolist()
        if names := [calendar.month_name[month + 1] for month in unseen]:
            warn(
                f"The series hardly or never observed {', '.join(names)}. The {events} of those "
                "months are not counted, so a return period holds only for the rest of the year.",
                kind="unseen months",
            )

    @property
    def _least(self) -> float:
        return max(LEAST_MONTHS, LEAST_SHARE * float(np.median(self.by_month)))


def month_of_year(times: np.ndarray) -> np.ndarray:
    """Return the month of each time, from 0 for January."""
    return times.astype("datetime64[M]").astype(np.int64) % 12
