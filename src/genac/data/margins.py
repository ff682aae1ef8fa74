"""Margins: the way between a column's own units and the copula scale."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from genac.data import censoring
from genac.data.intervals import Intervals
from genac.data.pareto import Tail
from genac.reading.observed import ABOVE, BELOW

MAX_KNOTS = 2048
# A wide table gets fewer knots for each column, so that its model file stays small.
MAX_KNOTS_IN_ALL = 1_000_000
# A tie of at most this share of the rows is too narrow to be worth an interval.
NARROW = 0.02
MAX_DECIMALS = 6
# How near to 0 or 1 a value in a tail, or past the end of one, may be put.
FARTHEST = 1e-15


@dataclass(frozen=True)
class Margin:
    """Observed values with the first and last rank of each, and straight lines between them.

    Rank r is at u = r / (count + 1). A censored row hands its rank on to the values that it
    allows, so ranks need not be whole.
    """

    values: np.ndarray
    first_ranks: np.ndarray
    last_ranks: np.ndarray
    count: float
    decimals: int | None = None  # that every observed value has, and every sample gets
    # How many of the ranks of the lowest value, and of the highest, really lie beyond that bound.
    unseen: tuple[float, float] = (0.0, 0.0)
    tails: tuple[Tail | None, Tail | None] = (None, None)  # each overrides the values in it

    @classmethod
    def of(cls, column: np.ndarray, sides: np.ndarray | None = None) -> "Margin":
        present = ~np.isnan(column)
        x = column[present]
        if sides is not None and sides[present].any():
            return cls._of_censored(x, sides[present])
        values, counts = np.unique(x, return_counts=True)
        last = counts.cumsum()
        return cls(values, last - counts + 1, last, len(x), _decimals(values))

    @classmethod
    def _of_censored(cls, x: np.ndarray, sides: np.ndarray) -> "Margin":
        exact, counts = np.unique(x[sides == 0], return_counts=True)
        weights = (censoring.shares(x, sides) * len(x)).round(6)
        # What is left beyond the exact values sits on the farthest bound, as a tie.
        ends = x[sides != ABOVE].min(initial=x.max()), x[sides != BELOW].max(initial=x.min())
        places, kept = np.r_[min(ends), exact, max(ends)], weights > 0
        values, knot = np.unique(places[kept], return_inverse=True)
        weight = np.bincount(knot, weights[kept])
        is_tie = np.bincount(knot, np.r_[2, counts, 2][kept]) > 1
        middle = weight.cumsum() - (weight - 1) / 2
        reach = is_tie * (weight - 1).clip(0) / 2
        unseen = float(weights[0]), float(weights[-1])
        return cls(values, middle - reach, middle + reach, len(x), _decimals(x), unseen)

    def thinned(self, dim: int) -> "Margin":
        """With few enough knots to store, in a model of `dim` columns. Every wide tie stays."""
        knots = min(MAX_KNOTS, MAX_KNOTS_IN_ALL // dim)
        if len(self.values) <= knots:
            return self
        from scipy.special import expit  # Slow to import, and a saved model has no use for it.

        # Half of the knots crowd into the tails, where risk is measured.
        first, last, count = self.first_ranks, self.last_ranks, knots // 2
        reach = np.log(2 * last[-1])
        levels = np.append(np.linspace(0, 1, count), expit(np.linspace(-reach, reach, count)))
        kept = np.unique(np.searchsorted(last, levels * last[-1]))
        return replace(
            self, values=self.values[kept], first_ranks=first[kept], last_ranks=last[kept]
        )

    def extended(self, tail: Tail) -> "Margin":
        """With a tail, which takes over whatever was unseen at its end."""
        if tail.side == ABOVE:
            return replace(self, tails=(self.tails[0], tail), unseen=(self.unseen[0], 0.0))
        return replace(self, tails=(tail, self.tails[1]), unseen=(0.0, self.unseen[1]))

    @cached_property
    def _scale(self) -> float:
        return self.count + 1

    @cached_property
    def _quantiles(self) -> tuple[np.ndarray, np.ndarray]:
        # A tied value keeps its whole share, so nothing is drawn between two tied neighbours.
        margin = (self.last_ranks > self.first_ranks) / 2
        ends = np.column_stack([self.first_ranks - margin, self.last_ranks + margin])
        return ends.ravel() / self._scale, self.values.repeat(2)

    @cached_property
    def _edges(self) -> tuple[float, float]:
        """Where values beyond the margin's reach are put."""
        below, above = (FARTHEST if tail else 0.5 / self._scale for tail in self.tails)
        return below, 1 - above

    @cached_property
    def _seen(self) -> tuple[float, float]:
        """The part of the copula scale that lies within the farthest bounds."""
        below, above = ((ranks + 0.5) / self._scale if ranks else 0.0 for ranks in self.unseen)
        return below, 1 - above

    @cached_property
    def reach(self) -> tuple[float, float]:
        """The lowest and the highest value that can be drawn."""
        ends = np.array(
            [tail.end if tail else self.values[-j] for j, tail in enumerate(self.tails)]
        )
        rounded = ends if self.decimals is None else ends.round(self.decimals)
        return min(ends[0], rounded[0]), max(ends[1], rounded[1])

    def from_uniform(self, u: np.ndarray) -> np.ndarray:
        x = np.interp(u, *self._quantiles)
        for tail in filter(None, self.tails):
            beyond = 1 - u if tail.side == ABOVE else u
            x[beyond < tail.share] = tail.value_with(beyond[beyond < tail.share])
        if self.decimals is None:
            return x
        x = x.round(self.decimals) + 0.0  # which makes -0 into 0
        fits_integers = self.decimals == 0 and np.abs(x).max(initial=0) < 2**53
        return x.astype(np.int64) if fits_integers else x

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """The chance that a sample, rounded as it is, is at most x."""
        if self.decimals is not None:
            step, nearest = 10.0**-self.decimals, x.round(self.decimals)
            x = np.where(nearest > x, nearest - step / 2, nearest + step / 2)
        return self._level(x, inclusive=True)

    def true_cdf(self, x: np.ndarray) -> np.ndarray:
        """Like `cdf`, but what samples put on a censoring bound counts as just beyond it."""
        is_within = (x >= np.nextafter(self.values[0], -np.inf)) & (x <= self.values[-1])
        return np.where(is_within, self.cdf(x).clip(*self._seen), self.cdf(x))

    def to_uniform(self, x: np.ndarray) -> np.ndarray:
        """An observed value's average rank. One beyond the range counts as just beyond it."""
        knot, is_knot = self._knots(x)
        observed = (self.first_ranks + self.last_ranks)[knot] / 2 / self._scale
        u = np.where(is_knot, observed, self._level(x, inclusive=True))
        return u.clip(*self._edges)

    def to_intervals(self, x: np.ndarray, sides: np.ndarray, narrow: float = NARROW) -> Intervals:
        """A wide tie is its whole interval, and a censored cell reaches to 0 or 1."""
        point, is_wide = self.to_uniform(x), self.tie_width(x) > narrow
        if not is_wide.any() and not sides.any():
            return Intervals.exact(point)
        start, end = self._level(x, inclusive=False), self._level(x, inclusive=True)
        inner_start, inner_end = start.clip(*self._seen), end.clip(*self._seen)
        # A value on a bound stands for what lies beyond it, unless the bound itself was seen.
        was_seen = inner_end - inner_start > 0.5 / self._scale
        lower = np.where(is_wide, np.where(was_seen, inner_start, start), point)
        upper = np.where(is_wide, np.where(was_seen, inner_end, end), point)
        present = ~np.isnan(x)
        above, below = present & (sides == ABOVE), present & (sides == BELOW)
        lower[above], upper[above] = inner_end[above].clip(max=self._edges[1]), 1.0
        lower[below], upper[below] = 0.0, inner_start[below].clip(self._edges[0])
        return Intervals(lower, upper)

    def tie_width(self, x: np.ndarray) -> np.ndarray:
        """The share of the copula scale that each value's tie takes, and 0 for an untied value."""
        knot, is_knot = self._knots(x)
        span = (self.last_ranks - self.first_ranks)[knot]
        return np.where(is_knot & (span > 0), (span + 1) / self._scale, 0.0)

    def is_outside(self, x: np.ndarray) -> np.ndarray:
        return (x < self.reach[0]) | (x > self.reach[1])

    def _knots(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The knot at or above each x, and whether x is that knot and no tail overrides it."""
        knot = np.searchsorted(self.values, x).clip(max=len(self.values) - 1)
        is_knot = x == self.values[knot]
        for tail in filter(None, self.tails):
            is_knot &= ~tail.holds(x)
        return knot, is_knot

    def _level(self, x: np.ndarray, inclusive: bool) -> np.ndarray:
        """The chance of a value below x, or with `inclusive` at most x, before any rounding."""
        levels, values = self._quantiles
        position = np.interp(x, self.values, np.arange(len(self.values)))
        position += np.floor(position) + 1 if inclusive else np.ceil(position)
        u = np.interp(position, np.arange(len(levels)), levels)
        u[x < values[0] if inclusive else x <= values[0]] = 0.0
        u[x >= values[-1] if inclusive else x > values[-1]] = 1.0
        u[np.isnan(x)] = np.nan  # which np.interp loses when there is one value
        for tail in filter(None, self.tails):
            beyond = tail.chance_beyond(x[tail.holds(x)])
            u[tail.holds(x)] = 1 - beyond if tail.side == ABOVE else beyond
        return u


def _decimals(values: np.ndarray) -> int | None:
    if (values == values.round()).all():
        return 0
    size = np.abs(values)
    # Beyond 12 digits, a value may survive rounding only because a float has no more.
    for decimals in range(1, min(MAX_DECIMALS, 11 - int(np.log10(size.max()))) + 1):
        # Arithmetic leaves noise, as in 0.1 + 0.2.
        noise = np.minimum(1e-9 * size, 10.0 ** (-6 - decimals))
        if (np.abs(values - values.round(decimals)) <= noise).all():
            return decimals
    return None
