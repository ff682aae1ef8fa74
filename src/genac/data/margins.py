"""Margins: the way between a column's own units and the copula scale."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from genac.data import censoring
from genac.data.intervals import Intervals
from genac.reading.observed import ABOVE, BELOW

MAX_KNOTS = 2048
# A wide table gets fewer knots for each column, so that its model file stays small.
MAX_KNOTS_IN_ALL = 1_000_000
# A tie of at most this share of the rows is too narrow to be worth an interval.
NARROW = 0.02
MAX_DECIMALS = 6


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
    def _seen(self) -> tuple[float, float]:
        """The part of the copula scale that lies within the farthest bounds."""
        below, above = ((ranks + 0.5) / self._scale if ranks else 0.0 for ranks in self.unseen)
        return below, 1 - above

    def from_uniform(self, u: np.ndarray) -> np.ndarray:
        x = np.interp(u, *self._quantiles)
        if self.decimals is None or np.abs(self.values).max() >= 2**53:
            return x
        return x.round(self.decimals) + 0.0 if self.decimals else x.round().astype(np.int64)

    def to_uniform(self, x: np.ndarray) -> np.ndarray:
        """An observed value's average rank. One beyond the range counts as just beyond it."""
        knot = self._knot(x)
        observed = (self.first_ranks + self.last_ranks)[knot] / 2 / self._scale
        u = np.where(x == self.values[knot], observed, self._level(x, inclusive=True))
        u[x < self.values[0]], u[x > self.values[-1]] = 0.5 / self._scale, 1 - 0.5 / self._scale
        return u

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
        edge, present = 0.5 / self._scale, ~np.isnan(x)
        above, below = present & (sides == ABOVE), present & (sides == BELOW)
        lower[above], upper[above] = np.where(inner_end < 1, inner_end, 1 - edge)[above], 1.0
        lower[below], upper[below] = 0.0, np.where(inner_start > 0, inner_start, edge)[below]
        return Intervals(lower, upper)

    def tie_width(self, x: np.ndarray) -> np.ndarray:
        """The share of the copula scale that each value's tie takes, and 0 for an untied value."""
        knot = self._knot(x)
        span = (self.last_ranks - self.first_ranks)[knot]
        return np.where((x == self.values[knot]) & (span > 0), (span + 1) / self._scale, 0.0)

    def is_outside(self, x: np.ndarray) -> np.ndarray:
        return (x < self.values[0]) | (x > self.values[-1])

    def _knot(self, x: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.values, x).clip(max=len(self.values) - 1)

    def _level(self, x: np.ndarray, inclusive: bool) -> np.ndarray:
        """The chance of a value below x, or with `inclusive` at most x, before any rounding."""
        levels, values = self._quantiles
        position = np.interp(x, self.values, np.arange(len(self.values)))
        position += np.floor(position) + 1 if inclusive else np.ceil(position)
        u = np.interp(position, np.arange(len(levels)), levels)
        u[x < values[0] if inclusive else x <= values[0]] = 0.0
        u[x >= values[-1] if inclusive else x > values[-1]] = 1.0
        return u


def _decimals(values: np.ndarray) -> int | None:
    if (values == values.round()).all():
        return 0
    for decimals in range(1, MAX_DECIMALS + 1):
        # Beyond 12 digits, a value may survive rounding only because a float has no more.
        if (
            np.abs(values).max() < 10.0 ** (12 - decimals)
            and (values == values.round(decimals)).all()
        ):
            return decimals
    return None
