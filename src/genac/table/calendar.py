"""When a table's rows are, and how many of them make a year."""

from dataclasses import dataclass
from typing import Any

import numpy as np

DAYS_IN_A_YEAR = 365.25
# Dates are evenly spaced if this share of the steps is alike, and they fill this share of the span.
EVEN_STEPS, FILLED_SPAN = 0.7, 0.6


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

    def rows_per_year(self) -> float | None:
        """Return how many rows make a year if the dates are evenly spaced, and else None."""
        dates = self.times
        if len(dates) < 3:
            return None
        steps = np.diff(np.sort(dates)) / np.timedelta64(1, "D")
        usual = float(np.median(steps))
        is_usual = np.abs(steps - usual) <= 0.11 * usual
        if not usual or is_usual.mean() < EVEN_STEPS or usual < FILLED_SPAN * steps.mean():
            return None
        # Trading days leave out weekends and holidays by rule. Any other gap is a missing row.
        is_trading = usual == 1 and np.is_busday(dates.astype("datetime64[D]")).all()
        count = DAYS_IN_A_YEAR / (steps.mean() if is_trading else steps[is_usual].mean())
        return float(round(count) if abs(count - round(count)) < 0.01 * count < 3 else count)


def spelt_time(time: np.datetime64) -> str:
    """Return the time in ISO form, as a date alone if it is midnight."""
    return str(time.astype("datetime64[s]")).removesuffix("T00:00:00")
