"""Empirical margins: the way between a column's own units and the copula scale."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

MAX_KNOTS = 2048
# A wide table gets fewer knots for each column, so that its model file stays small.
MAX_KNOTS_IN_ALL = 1_000_000


@dataclass(frozen=True)
class Margin:
    """Observed values with the first and last rank of each, and straight lines between them."""

    values: np.ndarray
    first_ranks: np.ndarray
    last_ranks: np.ndarray
    whole: bool  # whether every observed value is a whole number

    @classmethod
    def of(cls, column: np.ndarray, dim: int) -> "Margin":
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        last, knots = counts.cumsum(), min(MAX_KNOTS, MAX_KNOTS_IN_ALL // dim)
        kept = np.arange(len(values))
        if len(values) > knots:
            # Half of the knots crowd into the tails, where risk is measured.
            reach, count = np.log(2 * last[-1]), knots // 2
            levels = np.append(np.linspace(0, 1, count), expit(np.linspace(-reach, reach, count)))
            kept = np.unique(np.searchsorted(last, levels * last[-1]))
        whole = bool((values == values.round()).all())
        return cls(values[kept], (last - counts + 1)[kept], last[kept], whole)

    @cached_property
    def _scale(self) -> int:
        return self.last_ranks[-1] + 1

    @cached_property
    def _quantiles(self) -> tuple[np.ndarray, np.ndarray]:
        # A tied value keeps its whole share, so nothing is drawn between two tied neighbours.
        margin = (self.last_ranks > self.first_ranks) / 2
        ends = np.column_stack([self.first_ranks - margin, self.last_ranks + margin])
        return ends.ravel() / self._scale, self.values.repeat(2)

    def to_uniform(self, x: np.ndarray) -> np.ndarray:
        """An observed value's average rank. One beyond the range counts as just beyond it."""
        levels, values = self._quantiles
        position = np.interp(x, self.values, np.arange(len(self.values)))
        below = np.nan_to_num(position).astype(int)
        between = np.interp(position + below + 1, np.arange(len(levels)), levels)
        observed = (self.first_ranks + self.last_ranks)[below] / 2 / self._scale
        u = np.where(x == self.values[below], observed, between)
        u[x < values[0]], u[x > values[-1]] = 0.5 / self._scale, 1 - 0.5 / self._scale
        return u

    def from_uniform(self, u: np.ndarray) -> np.ndarray:
        x = np.interp(u, *self._quantiles)
        fits_integers = self.whole and np.abs(self.values).max() < 2**53
        return x.round().astype(np.int64) if fits_integers else x

    def is_outside(self, x: np.ndarray) -> np.ndarray:
        return (x < self.values[0]) | (x > self.values[-1])
