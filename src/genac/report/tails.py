"""Tail concentration: the chance that one column is extreme, given that another is."""

from dataclasses import dataclass

import numpy as np

from genac.copulas.base import Copula
from genac.data.intervals import Intervals
from genac.report.alike import Recorder, at_most, points_inside, ranked, recorded_like

MAX_PAIRS = 28
NOISE_TABLES, NOISE_ROWS = 50, 3000
# With fewer rows than this in a tail, a share of them is mostly noise.
TAIL_ROWS = 5


@dataclass(frozen=True)
class Tails:
    """Gives means over pairs of columns, of shape (2, levels): the lower tail, then the upper.

    A pair that moves in opposite directions is taken at its opposite corners. Rows hold only the
    `columns`, and their ties are broken at random.
    """

    levels: np.ndarray
    columns: np.ndarray
    pairs: np.ndarray  # of places in `columns`
    opposed: np.ndarray

    @classmethod
    def at(cls, levels: np.ndarray, taus: np.ndarray) -> "Tails":
        first, second = np.triu_indices(len(taus), 1)
        chosen = at_most(len(first), MAX_PAIRS)
        first, second = first[chosen], second[chosen]
        columns, places = np.unique([first, second], return_inverse=True)
        return cls(levels, columns, places.reshape(2, -1).T, taus[first, second] < -1e-6)

    def of_copula(self, copula: Copula) -> np.ndarray:
        shape = (2, len(self.pairs), len(self.levels), copula.dim)
        lower, upper = np.full(shape, np.nan), np.full(shape, np.nan)
        for side, number in np.ndindex(shape[:2]):
            highs = side, side ^ self.opposed[number]
            for j, is_high in zip(self.columns[self.pairs[number]], highs, strict=True):
                ends = (1 - self.levels, 1) if is_high else (0, self.levels)
                lower[side, number, :, j], upper[side, number, :, j] = ends
        return np.exp(copula.log_interval_prob(lower, upper)).mean(1) / self.levels

    def of_rows(self, cells: Intervals) -> np.ndarray:
        """NaN at a level that no row reaches."""
        shares = self._counted(points_inside(ranked(cells), np.random.default_rng(1)))
        return np.where(self.levels * len(cells) >= 1, shares, np.nan)

    def as_recorded(self, exact: np.ndarray, cells: Intervals, pool: np.ndarray) -> np.ndarray:
        """A copula's `exact` curves, once its rows, `pool`, are tied and censored as `cells` are.

        They change only at the levels that some cell straddles, and are NaN there if rows are few.
        """
        lower, upper = cells.lower[cells.wide], cells.upper[cells.wide]
        ends = np.stack([self.levels, 1 - self.levels])
        blurred = np.searchsorted(np.sort(lower), ends) > np.searchsorted(np.sort(upper), ends)
        if not blurred.any():
            return exact
        recorded = recorded_like(cells, pool[:, self.columns])
        shares = self._counted(points_inside(recorded, np.random.default_rng(1)))
        shares[:, self.levels * min(len(pool) / 4, len(cells)) < TAIL_ROWS] = np.nan
        return np.where(blurred | (blurred[::-1] & self.opposed.any()), shares, exact)

    def noise(self, cells: Intervals, pool: np.ndarray) -> np.ndarray:
        """The standard deviation of `of_rows`, over tables like `cells` drawn from `pool`."""
        rng, some = np.random.default_rng(0), ranked(cells[at_most(len(cells), NOISE_ROWS)])
        recorder, pool = Recorder(some, rng), pool[:, self.columns]
        tables = (recorder.resampled(pool, rng) for _ in range(NOISE_TABLES))
        curves = [self._counted(points_inside(table, rng)) for table in tables]
        return np.std(curves, axis=0, ddof=1) * np.sqrt(len(some) / len(cells))

    def _counted(self, u: np.ndarray) -> np.ndarray:
        counts, rows = np.zeros((2, len(self.levels))), 0
        for (first, second), is_opposed in zip(self.pairs, self.opposed, strict=True):
            x, y = u[:, first], 1 - u[:, second] if is_opposed else u[:, second]
            rows += int(np.count_nonzero(~np.isnan(x + y)))
            for side, milder in enumerate((np.maximum(x, y), 1 - np.minimum(x, y))):
                counts[side] += np.searchsorted(np.sort(milder), self.levels, side="right")
        # With few rows, more than its share of the ranks can lie within a level.
        return (counts / max(rows, 1) / self.levels).clip(max=1)
