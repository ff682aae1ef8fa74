"""The interface of a marginal distribution F, between a column's values x and u = F(x)."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from genac.tables.table import ABOVE, BELOW

# A tie of at most this share of the rows is too narrow to be worth an interval.
NARROW_TIE_SHARE = 0.02
# A column with more decimals than this counts as not rounded.
MAX_DECIMALS = 6
# The nearest-neighbour density is computed in this many windows, and interpolated between them.
DENSITY_WINDOWS = 512
# No pseudo-observation lies nearer to 0 or 1 than this, however far out in a tail its value is.
MIN_TAIL_PROBABILITY = 1e-15


class FittedEnd(NamedTuple):
    """An end of a margin that follows a formula, and so reaches past the data."""

    distribution: str
    share: float  # of the probability, which the formula holds at this end


class Formula(NamedTuple):
    """A distribution that a margin follows, with its parameters by name."""

    part: str  # "all", "lower tail" or "upper tail"
    distribution: str
    parameters: dict[str, float]


class Margin(ABC):
    """One column's distribution. Methods map arrays of shape (n,) to the same shape, and keep NaN.

    A subclass supplies the abstract members. The rest have defaults that suit a continuous
    distribution, and add the rounding of the observed values to samples and probabilities.
    """

    values: np.ndarray  # some of the observed values, rising from the least to the greatest
    count: float  # the rows that it was fitted to
    decimals: int | None  # that every observed value has, and every sample gets
    domain = (-math.inf, math.inf)  # outside which a value is a mistake, and not merely unlikely
    # How a message about a value beyond the margin's reach ends.
    advice_beyond = "to reach past the observed rows, fit with data.tails=pareto"

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The least and the greatest value, before rounding. Either may be infinite."""

    @abstractmethod
    def unrounded_cdf(self, x: np.ndarray, inclusive: bool = True) -> np.ndarray:
        """Return P(X <= x) before any rounding, or P(X < x) if not `inclusive`."""

    @abstractmethod
    def unrounded_quantile(self, u: np.ndarray) -> np.ndarray:
        """Return F⁻¹(u) before any rounding."""

    @abstractmethod
    def stored(self) -> dict[str, Any]:
        """Return the margin's entry in model.json, which `storage.read_margin` reads."""

    @abstractmethod
    def refitted(self, x: np.ndarray, sides: np.ndarray, knots: int) -> "Margin":
        """Return the same kind of margin fitted to other values, as a resample needs.

        `sides` marks the censored ones. An empirical margin keeps about `knots` of the values.
        """

    @abstractmethod
    def rescaled(self, location: float, scale: float) -> "Margin":
        """Return the margin of location + scale X, for a positive scale. It is not rounded."""

    @property
    def fitted_ends(self) -> tuple[FittedEnd | None, FittedEnd | None]:
        """The lower and the upper end, each None if it stops at the observed values."""
        return None, None

    @property
    def formulas(self) -> list[Formula]:
        """The distributions that were fitted to the column, or to its tails."""
        return []

    def tie_width(self, x: np.ndarray) -> np.ndarray:
        """Return the probability of each value that several rows share, and 0 for any other."""
        return np.zeros(len(x))

    def mid_cdf(self, x: np.ndarray) -> np.ndarray:
        """Return F(x), or the middle of F's jump at a tied value: its average rank."""
        return self.unrounded_cdf(x)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return the log density, which is finite everywhere and falls without end past the data.

        This default is a nearest-neighbour estimate from the quantile function: the share of about
        2√n rows over the width that they span. Beyond the outermost of them it falls exponentially,
        at a rate that their median sets, so that a stray training value does not vouch for itself.
        A wide tie has its probability, spread over the usual step between values.
        """
        share = min(2 * self.count**-0.5, 0.4)
        step = float(np.median(np.diff(self.values))) if len(self.values) > 1 else 1.0
        starts = np.linspace(share / 4, 1 - 1.25 * share, DENSITY_WINDOWS)
        low, high = self.unrounded_quantile(starts), self.unrounded_quantile(starts + share)
        result = np.log(share / np.interp(x, (low + high) / 2, high - low).clip(min=step))
        levels = np.array([share / 4, share / 2, 1 - share / 2, 1 - share / 4])
        lower_median, lower, upper, upper_median = self.unrounded_quantile(levels)
        for excess, median in (lower - x, lower - lower_median), (x - upper, upper_median - upper):
            scale = max(median / np.log(2), step)  # An exponential's median is its scale × log 2.
            result = np.where(excess > 0, np.log(share / 2 / scale) - excess / scale, result)
        tie = self.tie_width(x)
        return np.where(
            tie > NARROW_TIE_SHARE, np.log(tie.clip(min=NARROW_TIE_SHARE) / step), result
        )

    def _held_above_zero(self, log_density: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return an exact log density, made finite so that it still ranks far outliers.

        Past the end of the support, or where u is within `MIN_TAIL_PROBABILITY` of 0 or 1, it is
        replaced by a line that falls by one nat for each twentieth of the observed range.
        """
        u, (least, most) = self.unrounded_cdf(x), self.values[[0, -1]]
        scale = (most - least) / 20
        far = np.log(MIN_TAIL_PROBABILITY / scale) - np.maximum(least - x, x - most) / scale
        is_far = ((x < least) | (x > most)) & (np.minimum(u, 1 - u) <= 2 * MIN_TAIL_PROBABILITY)
        return np.where(is_far | np.isinf(log_density), far, log_density)

    @property
    def edges(self) -> tuple[float, float]:
        """The pseudo-observations of values that lie below and above the support."""
        return MIN_TAIL_PROBABILITY, 1 - MIN_TAIL_PROBABILITY

    @property
    def seen(self) -> tuple[float, float]:
        """The range of u whose values are not hidden beyond a censoring bound."""
        return 0.0, 1.0

    @cached_property
    def reach(self) -> tuple[float, float]:
        """The lowest and the highest value that can be drawn, rounding included."""
        ends = np.array(self.support)
        rounded = ends if self.decimals is None else ends.round(self.decimals)
        return min(ends[0], rounded[0]), max(ends[1], rounded[1])

    @cached_property
    def _nearest_to_zero(self) -> tuple[float, float]:
        """The bounds that keep a column of one sign, which has no 0, from being rounded to 0."""
        step, (low, high) = 10.0 ** -(self.decimals or 0), self.support
        is_positive = low >= 0 and self.values[0] > 0
        is_negative = high <= 0 and self.values[-1] < 0
        return step if is_positive else -math.inf, -step if is_negative else math.inf

    def is_outside(self, x: np.ndarray) -> np.ndarray:
        """Return a mask of the values that no sample can reach."""
        return (x < self.reach[0]) | (x > self.reach[1])

    def from_uniform(self, u: np.ndarray) -> np.ndarray:
        """Return F⁻¹(u), rounded as the observed values are; as integers if they are whole."""
        x = self.unrounded_quantile(u)
        if self.decimals is None:
            return x
        x = x.round(self.decimals).clip(*self._nearest_to_zero) + 0.0  # which makes -0 into 0
        fits_integers = self.decimals == 0 and np.abs(x).max(initial=0) < 2**53
        return x.astype(np.int64) if fits_integers else x

    def to_uniform(self, x: np.ndarray) -> np.ndarray:
        """Return pseudo-observations in (0, 1). A value out of reach counts as just beyond it."""
        return self.mid_cdf(x).clip(*self.edges)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """Return the probability that a sample, rounded as it is, is at most x."""
        if self.decimals is not None:
            # Move x to the greatest value that is rounded to at most x.
            step, nearest = 10.0**-self.decimals, x.round(self.decimals)
            x = np.where(nearest > x, nearest - step / 2, nearest + step / 2)
            least, most = self._nearest_to_zero
            # What would be rounded to 0 counts with the nearest step from it.
            x = np.where(x < least, np.minimum(x, 0), np.where(x > most, np.maximum(x, 0), x))
        return self.unrounded_cdf(x)

    def true_cdf(self, x: np.ndarray) -> np.ndarray:
        """Return `cdf`, but with what samples put on a censoring bound counted just beyond it."""
        least, most = self.support
        is_within = (x >= np.nextafter(least, -np.inf)) & (x <= most)
        return np.where(is_within, self.cdf(x).clip(*self.seen), self.cdf(x))

    def to_intervals(
        self, x: np.ndarray, sides: np.ndarray, narrow: float = NARROW_TIE_SHARE
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and upper ends of each cell's interval of u, equal for an exact value.

        A tie of more than the share `narrow` is its whole interval. A censored cell, which `sides`
        marks, reaches to 0 or 1.
        """
        point, is_wide = self.to_uniform(x), self.tie_width(x) > narrow
        if not is_wide.any() and not sides.any():
            return point, point
        start, end = self.unrounded_cdf(x, inclusive=False), self.unrounded_cdf(x)
        inner_start, inner_end = start.clip(*self.seen), end.clip(*self.seen)
        # A value on a bound stands for what lies beyond it, unless the bound itself was seen.
        was_seen = inner_end - inner_start > 0.5 / (self.count + 1)
        lower = np.where(is_wide, np.where(was_seen, inner_start, start), point)
        upper = np.where(is_wide, np.where(was_seen, inner_end, end), point)
        present = ~np.isnan(x)
        above, below = present & (sides == ABOVE), present & (sides == BELOW)
        lower[above], upper[above] = inner_end[above].clip(max=self.edges[1]), 1.0
        lower[below], upper[below] = 0.0, inner_start[below].clip(self.edges[0])
        return lower, upper


def decimals_of(values: np.ndarray) -> int | None:
    """Return the number of decimals to which all values are rounded, or None if there is none."""
    # A bound typed as <=1 is held as the float after 1.
    if (np.abs(values - values.round()) <= np.spacing(np.abs(values))).all():
        return 0
    size = np.abs(values)
    # Beyond 12 digits, a value may survive rounding only because a float has no more.
    for decimals in range(1, min(MAX_DECIMALS, 11 - int(np.log10(size.max()))) + 1):
        # Arithmetic leaves noise, as in 0.1 + 0.2.
        noise = np.minimum(1e-9 * size, 10.0 ** (-6 - decimals))
        if (np.abs(values - values.round(decimals)) <= noise).all():
            return decimals
    return None
