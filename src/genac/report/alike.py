"""Simulated rows recorded as a table's own were, so that like is compared with like."""

import numpy as np

from genac.copulas.base import Copula
from genac.data.intervals import Intervals
from genac.data.scaling import ranks
from genac.generators.base import Rng

SIMULATED_ROWS = 20_000
SIMULATED_CELLS = 2_000_000


class Recorder:
    """Gives simulated rows the ranks, ties, censored cells and gaps of `cells`.

    Each cell stands for a point drawn inside it. In each column, the k-th smallest simulated value
    then becomes the cell with the k-th smallest point.
    """

    def __init__(self, cells: Intervals, rng: Rng) -> None:
        self._missing = np.isnan(cells.lower)
        self._sorted = cells[np.argsort(points_inside(cells, rng), axis=0), np.arange(cells.dim)]

    def __call__(self, u: np.ndarray) -> Intervals:
        """`u` has the shape of the cells."""
        order = np.argsort(np.where(self._missing, 2.0, u), axis=0)
        places = np.empty_like(order)
        np.put_along_axis(places, order, np.arange(len(u))[:, None], axis=0)
        return self._sorted[places, np.arange(u.shape[1])]

    def resampled(self, pool: np.ndarray, rng: Rng) -> Intervals:
        """A table like the recorded one, of rows taken at random from `pool`."""
        return self(pool.take(rng.integers(len(pool), size=len(self._missing)), axis=0))


def simulated(copula: Copula) -> np.ndarray:
    """As many rows as a comparison needs, and a wide table can afford."""
    return copula.sample(min(SIMULATED_ROWS, SIMULATED_CELLS // copula.dim), seed=1)


def recorded_like(cells: Intervals, u: np.ndarray) -> Intervals:
    """Any number of simulated rows, with the shares of ties, censoring and gaps of `cells`."""
    repeated = cells[np.arange(len(u)) * len(cells) // len(u)]
    return Recorder(repeated, np.random.default_rng(0))(u)


def ranked(cells: Intervals) -> Intervals:
    """Exact cells as their ranks among these rows. Intervals are shares of the rows already."""
    return cells if cells.wide.any() else Intervals.exact(ranks(cells.lower))


def points_inside(cells: Intervals, rng: Rng) -> np.ndarray:
    """Breaks ties at random."""
    if cells.lower is cells.upper:
        return cells.lower
    return cells.lower + rng.random(cells.lower.shape) * (cells.upper - cells.lower)


def at_most(count: int, most: int) -> np.ndarray:
    """The numbers of up to `most` of `count` rows: a fixed random choice, in their order."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])
