"""An event's probability with its interval, and its inverse, the return period."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from genac.answers.intervals import interval
from genac.answers.probability import event_probability
from genac.joint.conditions import Conditions, by_position
from genac.joint.distribution import Joint

# The inverse of a smaller rate overflows.
LEAST_RATE = 1e-308


class Rated(NamedTuple):
    """A joint distribution, with the number of its rows in a year if that is known."""

    joint: Joint
    rows_per_year: float | None


@dataclass(frozen=True)
class ReturnPeriod:
    """How likely an event is in one row, and how long one waits for it on average.

    The intervals hold 90% of the resamples' answers, and are None without resamples. Where the
    model gives 0 only because its margins end, they reach up to what the rows allow.
    """

    probability: float
    standard_error: float  # of a probability that is estimated; 0 if it is exact
    interval: tuple[float, float] | None  # of the probability
    return_period: float | None  # in rows; None if the probability is 0
    # The rest are None if the rows in a year are unknown, or only rows that meet conditions count.
    return_period_years: float | None
    yearly_interval: tuple[float, float] | None  # of the expected number of such rows in a year
    rows_per_year: float | None


def return_period(
    model: Rated, resamples: Sequence[Rated], event: Conditions, given: Conditions | None, how: str
) -> ReturnPeriod:
    """Return `Model.return_period`."""
    found = event_probability(model.joint, event, given, how)
    per_year = None if by_position(given, model.joint, "given") else model.rows_per_year

    def of_resample(resample: Rated) -> list[float]:
        probability = event_probability(resample.joint, event, given, how).value
        return [probability, probability * (resample.rows_per_year or 1)]

    ends = yearly = None
    if resamples:
        low, high = (end.tolist() for end in interval(resamples, of_resample))
        ends, yearly = (low[0], high[0]), (low[1], high[1])
    if found.upper_bound and not (ends and ends[1]):
        ends, yearly = (0.0, found.upper_bound), (0.0, found.upper_bound * (per_year or 1))
    return ReturnPeriod(
        probability=found.value,
        standard_error=found.error,
        interval=ends,
        return_period=waiting_time(found.value),
        return_period_years=waiting_time(found.value * per_year) if per_year else None,
        yearly_interval=yearly if per_year else None,
        rows_per_year=model.rows_per_year,
    )


def waiting_time(rate: float) -> float | None:
    """Return the mean time between events of this rate, or None if there are none."""
    return 1 / rate if rate > LEAST_RATE else None
