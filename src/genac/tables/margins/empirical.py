"""Margins that follow the observed values: the empirical cdf, or Kaplan-Meier's if censored."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from genac.tables.margins.base import Margin, decimals_of
from genac.tables.table import ABOVE, BELOW

# A margin keeps at most this many of a column's values, as the knots of its cdf.
MAX_KNOTS = 2048
# A wide table gets fewer knots for each column, so that its model file stays small.
MAX_KNOTS_IN_ALL = 1_000_000
# Turnbull's iteration takes at most this many steps.
TURNBULL_STEPS = 10_000
# It ends sooner once no probability changes by more than this.
TURNBULL_TOLERANCE = 1e-10
# To follow gaps and heaps, `outlined` may keep this many times the knots that it was asked for.
MAX_KNOT_MULTIPLE = 4
# The 1% critical value of Kolmogorov's test: n uniform rows stray from a straight cdf by this
# times √n ranks once in a hundred samples.
KOLMOGOROV_CRITICAL = 1.63
# A step between two values is a gap if it takes this share of the way between two knots.
GAP_SHARE = 0.9


@dataclass(frozen=True)
class EmpiricalMargin(Margin):
    """Observed values with the first and last rank of each, and straight lines between them.

    Rank r is at u = r / (count + 1).
    """

    values: np.ndarray
    first_ranks: np.ndarray
    last_ranks: np.ndarray
    count: float
    decimals: int | None = None

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest knot."""
        return self.values[0], self.values[-1]

    @property
    def edges(self) -> tuple[float, float]:
        """Half a rank from 0 and from 1."""
        return 0.5 / (self.count + 1), 1 - 0.5 / (self.count + 1)

    def unrounded_cdf(self, x: np.ndarray, inclusive: bool = True) -> np.ndarray:
        """Return the cdf, which is linear between knots and jumps at a tied value."""
        levels, values = self._quantiles
        position = np.interp(x, self.values, np.arange(len(self.values)))
        # Knot k has two levels, 2k and 2k + 1: the foot and the top of its jump.
        position += np.floor(position) + 1 if inclusive else np.ceil(position)
        u = np.interp(position, np.arange(len(levels)), levels)
        u[x < values[0] if inclusive else x <= values[0]] = 0.0
        u[x >= values[-1] if inclusive else x > values[-1]] = 1.0
        u[np.isnan(x)] = np.nan  # which np.interp loses when there is one value
        return u

    def unrounded_quantile(self, u: np.ndarray) -> np.ndarray:
        """Return the quantiles, interpolated linearly between the knots."""
        return np.interp(u, *self._quantiles)

    def mid_cdf(self, x: np.ndarray) -> np.ndarray:
        """Return the average rank over count + 1 at a knot, and the cdf elsewhere."""
        knot, is_knot = self._knots(x)
        average_rank = (self.first_ranks + self.last_ranks)[knot] / 2
        return np.where(is_knot, average_rank / (self.count + 1), self.unrounded_cdf(x))

    def tie_width(self, x: np.ndarray) -> np.ndarray:
        """Return a tied knot's number of ranks over count + 1, and 0 for any other value."""
        knot, is_knot = self._knots(x)
        span = (self.last_ranks - self.first_ranks)[knot]
        return np.where(is_knot & (span > 0), (span + 1) / (self.count + 1), 0.0)

    def stored(self) -> dict[str, Any]:
        """Return the knots and their ranks, for model.json."""
        return {
            "values": self.values.tolist(),
            "first_ranks": self.first_ranks.tolist(),
            "last_ranks": self.last_ranks.tolist(),
            "whole": self.decimals == 0,
            "count": self.count,
            "decimals": self.decimals,
            "unseen": [0.0, 0.0],
            "tails": [],
        }

    def refitted(self, x: np.ndarray, sides: np.ndarray, knots: int) -> "EmpiricalMargin":
        return empirical_margin(x, sides).outlined(knots)

    def rescaled(self, location: float, scale: float) -> Self:
        return replace(self, values=location + scale * self.values, decimals=None)

    def thinned(self, knots: int) -> Self:
        """Return the margin through about `knots` of its values, with every wide tie among them."""
        return self if len(self.values) <= knots else self._through(self._spaced_knots(knots))

    def outlined(self, knots: int) -> Self:
        """Return the `thinned` margin, with more knots wherever it would bridge a gap or a heap.

        As in Douglas and Peucker (1973), each line between two knots is split at the value that it
        misses most, until no line misses by more than chance would.
        """
        if len(self.values) <= knots:
            return self
        kept = self._spaced_knots(knots)
        while (room := MAX_KNOT_MULTIPLE * knots - len(kept)) > 0:
            misfit = self._misfit(kept)
            values_per_line = np.diff(kept, append=len(misfit))
            worst_of_line = np.maximum.reduceat(misfit, kept).repeat(values_per_line)
            splits = np.flatnonzero((misfit > 1) & (misfit == worst_of_line))
            if not len(splits):
                break
            worst_first = splits[np.argsort(-misfit[splits], kind="stable")]
            kept = np.union1d(kept, worst_first[:room])
        return self._through(kept)

    def _misfit(self, kept: np.ndarray) -> np.ndarray:
        """Return how badly the straight lines between the `kept` knots miss each value.

        That is the largest of three measures, each scaled so that above 1 is more than chance: the
        value's distance from its line, the size of its tie, and the width of any gap beside it.
        """
        x, first, last = self.values, self.first_ranks, self.last_ranks
        line = (np.searchsorted(kept, np.arange(len(x)), "right") - 1).clip(max=len(kept) - 2)
        left, right = kept[line], kept[line + 1]
        rows, width = first[right] - last[left], x[right] - x[left]
        ranks_off = np.abs((first + last) / 2 - last[left] - rows * (x - x[left]) / width)
        stray = ranks_off / KOLMOGOROV_CRITICAL / rows**0.5
        # Rounding makes ties of a Poisson size, and a heap is three standard deviations above that.
        expected = 0.0 if self.decimals is None else rows * 10.0**-self.decimals / width
        heap = (last - first + 1 - expected) / (3 * np.sqrt(expected) + 1)
        wider_step = np.maximum(np.diff(x, prepend=x[0]), np.diff(x, append=x[-1]))
        gap = wider_step / width / GAP_SHARE
        misfit = np.max([stray, heap, gap], 0)
        misfit[kept] = 0.0
        return misfit

    def _spaced_knots(self, knots: int) -> np.ndarray:
        """Return the indices of about `knots` values, spaced by their ranks."""
        from scipy.special import expit  # Slow to import, and a saved model has no use for it.

        # Half of the knots crowd into the tails, where risk is measured.
        last, count = self.last_ranks, knots // 2
        reach = np.log(2 * last[-1])
        levels = np.append(np.linspace(0, 1, count), expit(np.linspace(-reach, reach, count)))
        return np.unique(np.searchsorted(last, levels * last[-1]))

    def _through(self, kept: np.ndarray) -> Self:
        """Return the margin whose knots are the values at the indices `kept`."""
        first, last = self.first_ranks[kept], self.last_ranks[kept]
        return replace(self, values=self.values[kept], first_ranks=first, last_ranks=last)

    @cached_property
    def _quantiles(self) -> tuple[np.ndarray, np.ndarray]:
        """The knots of the quantile function: their u, and their values."""
        # A tied value keeps its whole share, so nothing is drawn between two tied neighbours.
        half = (self.last_ranks > self.first_ranks) / 2
        ends = np.column_stack([self.first_ranks - half, self.last_ranks + half])
        return ends.ravel() / (self.count + 1), self.values.repeat(2)

    def _knots(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the index of the knot at or above each x, and whether x is that knot."""
        knot = np.searchsorted(self.values, x).clip(max=len(self.values) - 1)
        return knot, x == self.values[knot]


@dataclass(frozen=True)
class CensoredMargin(EmpiricalMargin):
    """The Kaplan-Meier estimate, or Turnbull's if there are bounds on both sides.

    A censored row hands its rank on to the values that it allows, so ranks need not be whole.
    """

    # How many of the ranks of the lowest value, and of the highest, really lie beyond that bound.
    unseen: tuple[float, float] = (0.0, 0.0)

    @property
    def seen(self) -> tuple[float, float]:
        """The range of u without the mass that lies beyond the outermost censoring bounds."""
        below, above = ((ranks + 0.5) / (self.count + 1) if ranks else 0.0 for ranks in self.unseen)
        return below, 1 - above

    def stored(self) -> dict[str, Any]:
        """Return the knots and their ranks, with the ranks that lie beyond each bound."""
        return super().stored() | {"unseen": list(self.unseen)}


def empirical_margin(column: np.ndarray, sides: np.ndarray | None = None) -> EmpiricalMargin:
    """Return the margin through all the values of a column; a censored one if `sides` marks any."""
    present = ~np.isnan(column)
    x = column[present]
    if sides is not None and sides[present].any():
        return _censored_margin(x, sides[present])
    values, counts = np.unique(x, return_counts=True)
    last = counts.cumsum()
    return EmpiricalMargin(values, last - counts + 1, last, len(x), decimals_of(values))


def knots_for(dim: int) -> int:
    """Return how many knots each margin may keep, in a model of `dim` columns."""
    return min(MAX_KNOTS, MAX_KNOTS_IN_ALL // dim)


def _censored_margin(x: np.ndarray, sides: np.ndarray) -> CensoredMargin:
    exact, counts = np.unique(x[sides == 0], return_counts=True)
    weights = (shares(x, sides) * len(x)).round(6)
    # What is left beyond the exact values sits on the farthest bound, as a tie.
    ends = x[sides != ABOVE].min(initial=x.max()), x[sides != BELOW].max(initial=x.min())
    places, kept = np.r_[min(ends), exact, max(ends)], weights > 0
    values, knot = np.unique(places[kept], return_inverse=True)
    weight = np.bincount(knot, weights[kept])
    # The two ends count as two rows each, which makes them ties.
    is_tie = np.bincount(knot, np.r_[2, counts, 2][kept]) > 1
    middle = weight.cumsum() - (weight - 1) / 2
    reach = np.where(is_tie, (weight - 1).clip(0) / 2, 0.0)
    unseen = float(weights[0]), float(weights[-1])
    return CensoredMargin(values, middle - reach, middle + reach, len(x), decimals_of(x), unseen)


def shares(x: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Return the probability of lying below all exact values, at each one, and above all."""
    exact, below, above = x[sides == 0], x[sides == BELOW], x[sides == ABOVE]
    if len(below) and len(above):
        return _turnbull(exact, below, above)
    return _kaplan_meier(-exact, -below)[::-1] if len(below) else _kaplan_meier(exact, above)


def _kaplan_meier(exact: np.ndarray, above: np.ndarray) -> np.ndarray:
    from scipy import stats  # Slow to import, and a saved model has no use for it.

    cdf = stats.ecdf(stats.CensoredData(exact, right=above)).cdf
    levels = np.append(0.0, cdf.evaluate(np.unique(exact)))
    return np.diff(levels, prepend=0.0, append=1.0)


def _turnbull(exact: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """Return `shares` under bounds on both sides, by Turnbull's EM, which SciPy lacks.

    Each censored cell is shared among the values that it allows, in proportion to their masses,
    until those no longer change.
    """
    values, counts = np.unique(exact, return_counts=True)
    counts, size = np.pad(counts, 1), len(values) + 2
    # How many cells allow the places up to each one, and how many allow those from it on.
    up_to = np.bincount(np.searchsorted(values, below, "left"), minlength=size)
    onward = np.bincount(np.searchsorted(values, above, "right") + 1, minlength=size)
    masses = counts.astype(float)
    masses[0], masses[-1] = up_to[0], onward[-1]
    for _ in range(TURNBULL_STEPS):
        lower, upper = masses.cumsum().clip(1e-300), masses[::-1].cumsum()[::-1].clip(1e-300)
        claims = (up_to / lower)[::-1].cumsum()[::-1] + (onward / upper).cumsum()
        before, masses = masses, counts + masses * claims
        if np.abs(masses - before).max() < TURNBULL_TOLERANCE * masses.sum():
            break
    return masses / masses.sum()
