"""An event's probability with its interval, and its inverse, the return period."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

from genac.model.answers.intervals import interval
from genac.model.answers.probability import event_probability
from genac.model.joint.conditions import Conditions, by_position
from genac.model.joint.distribution import Joint

# The inverse of a smaller rate overflows.
LEAST_RATE = 1e-308


class Rated(NamedTuple):
    """A joint distribution, with how often its rows come."""

    joint: Joint
    rows_per_year: float | None
    noun: str = "rows"  # or what they are instead, such as "storms"
    per_series_row: float | None = None  # the storms in one row of their series, if it is undated

    @property
    def unit(self) -> str:
        """The unit of a return period."""
        if self.rows_per_year:
            return "years"
        return "rows" if self.per_series_row else self.noun

    @property
    def rate(self) -> float:
        """The number of its rows in one `unit`."""
        return self.rows_per_year or self.per_series_row or 1.0


@dataclass(frozen=True)
class ReturnPeriod:
    """How likely an event is in one row of the model, and how long one waits for it on average.

    The intervals hold 90% of the resamples' answers, and are None without resamples. Where the
    event lies past the end of a margin, in the model or in most resamples, they reach as far as
    the rows allow.
    """

    probability: float
    standard_error: float  # of a probability that is estimated; 0 if it is exact
    interval: tuple[float, float] | None  # of the probability
    # In the model's rows, or for undated storms in rows of their series. None if it never happens.
    return_period: float | None
    return_period_years: float | None  # None unless `unit` is "years"
    return_period_interval: tuple[float, float] | None  # in `unit`; an end may be infinite
    unit: str
    rows_per_year: float | None


def return_period(
    model: Rated, resamples: Sequence[Rated], event: Conditions, given: Conditions | None, how: str
) -> ReturnPeriod:
    """Return the event's probability and mean waiting time, with intervals from the resamples."""
    found, rows_per_year = event_probability(model.joint, event, given, how), model.rows_per_year
    if by_position(given, model.joint, "given"):
        # Only some rows then count, so no time can be given.
        noun = f"{model.noun} that meet the conditions"
        model, *resamples = (Rated(rated.joint, None, noun) for rated in (model, *resamples))

    bounds: list[float] = []  # of the resamples whose margins end before the event

    def of_resample(resample: Rated) -> list[float]:
        answer = event_probability(resample.joint, event, given, how)
        if answer.upper_bound:
            bounds.append(answer.upper_bound)
        return [answer.value, answer.value * resample.rate]

    ends = rates = None
    if resamples:
        low, high = (end.tolist() for end in interval(resamples, of_resample))
        ends, rates = (low[0], high[0]), (low[1], high[1])
    # Resamples are drawn from the model, so they cannot show that its end comes too soon.
    bound = found.upper_bound
    if not bound and len(bounds) > len(resamples) / 2:
        bound = median(bounds)
    if bound and ends and rates:
        ends, rates = (ends[0], max(ends[1], bound)), (rates[0], max(rates[1], bound * model.rate))
    elif bound and not found.value:
        ends, rates = (0.0, bound), (0.0, bound * model.rate)
    years = _waiting_time(found.value * model.rate) if model.rows_per_year else None
    periods = None
    if rates:
        periods = _waiting_time(rates[1]) or math.inf, _waiting_time(rates[0]) or math.inf
    return ReturnPeriod(
        probability=found.value,
        standard_error=found.error,
        interval=ends,
        return_period=_waiting_time(found.value * (model.per_series_row or 1)),
        return_period_years=years,
        return_period_interval=periods,
        unit=model.unit,
        rows_per_year=rows_per_year,
    )


def _waiting_time(rate: float) -> float | None:
    return 1 / rate if rate > LEAST_RATE else None
