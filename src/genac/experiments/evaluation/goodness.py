"""A Monte Carlo goodness-of-fit test, and the simulation of tables like an observed one.

Samples of the model are given the ties, censoring and missing values of the data, so that a
statistic of one can be compared with that of the other.
"""

import numpy as np

from genac.copula.base import Copula
from genac.copula.intervals import Intervals, ranks
from genac.numerics.variates import Rng
from genac.schema import Record
from genac.tables.table import Name

# A model's fixed sample has at most this many rows.
SIMULATED_ROWS = 20_000
# That of a wide model has fewer rows, so that they hold at most this many cells.
SIMULATED_CELLS = 2_000_000

# The grid on which the empirical copulas are compared, in each column.
LEVELS = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])
# The test simulates this many tables, so its least p-value is 1 / 200.
TABLES = 199
# It uses at most this many of the test rows.
TESTED_ROWS = 2000
# It uses at most this many columns.
TESTED_COLUMNS = 8


class Goodness(Record):
    """The goodness-of-fit test's p-value and worst pair of columns; None without test rows."""

    p_value: float | None = None
    worst_pair: list[Name] | None = None


def goodness_of_fit(
    test: Intervals, pool: np.ndarray, train_rows: int, suspicion: np.ndarray
) -> tuple[float, list[int]]:
    """Return a Monte Carlo p-value for the test rows, and the pair of columns that fits worst.

    `pool` is a sample of the model, of shape (draws, columns). `suspicion`, of shape (columns,
    columns), scores each pair without using the test rows, and picks the columns to test in a wide
    table.

    The test compares bivariate empirical copulas on the grid `LEVELS`. Let N count the rows below a
    grid point. A pair's misfit is the mean over the grid of (N - mean N)² / (variance N + 1/2),
    with moments over tables simulated from the model. The statistic is the largest misfit.
    """
    rng, columns = np.random.default_rng(0), _suspects(suspicion)
    # More test rows would show up the error that any estimate from the training rows has.
    rows = at_most(len(test), min(TESTED_ROWS, len(pool) // 4, train_rows // 2))
    cells, pool = ranked(test[np.ix_(rows, columns)]), pool[:, columns]
    drawn = Coarsening(cells, rng).resampled_middles(pool, TABLES, rng)
    counts = _counts(np.concatenate([cells.middle[None], drawn]))
    errors = counts - counts[1:].mean(0)
    # The simulated tables share the pool's sampling error, and the test rows do not, so the test
    # rows' errors have a larger variance, by this factor.
    errors[0] /= np.sqrt(1 + len(rows) / len(pool))
    misfits = (errors**2 / ((errors**2).mean(0) + 0.5)).mean((2, 3))
    worst, pairs = misfits.max(1), np.transpose(np.triu_indices(len(columns), 1))
    return float((worst >= worst[0]).mean()), columns[pairs[misfits[0].argmax()]].tolist()


def _suspects(suspicion: np.ndarray) -> np.ndarray:
    """Return up to `TESTED_COLUMNS` columns, in order: those of the most suspect pairs."""
    firsts = np.argsort(-suspicion.max(1), kind="stable")[:TESTED_COLUMNS]
    pairs = np.column_stack([firsts, suspicion[firsts].argmax(1)])
    return np.sort(list(dict.fromkeys(pairs.ravel()))[:TESTED_COLUMNS])


def _counts(tables: np.ndarray) -> np.ndarray:
    """Count the rows below each grid point, for each pair of columns of each table.

    `tables` has shape (tables, rows, columns), and the result (tables, pairs, levels, levels).
    """
    dim, steps, products = tables.shape[2], len(LEVELS), []
    for u in tables:
        below = (u.T[:, None, :] <= LEVELS[:, None]).reshape(dim * steps, -1).astype(np.float32)
        products.append(below @ below.T)
    counts = np.array(products, float).reshape(-1, dim, steps, dim, steps).swapaxes(2, 3)
    first, second = np.triu_indices(dim, 1)
    return counts[:, first, second]


class Coarsening:
    """Gives simulated rows the ranks, ties, censoring and missing values of `cells`.

    Each observed cell stands for a point drawn inside its interval. In each column, the k-th
    smallest simulated value is then replaced by the cell with the k-th smallest point.
    """

    def __init__(self, cells: Intervals, rng: Rng) -> None:
        self._missing = np.isnan(cells.lower)
        self._sorted = cells[np.argsort(points_inside(cells, rng), axis=0), np.arange(cells.dim)]

    def __call__(self, u: np.ndarray) -> Intervals:
        """Return the copula sample `u`, which has the shape of `cells`, as it would be observed."""
        return self._sorted[self._places(u), np.arange(u.shape[1])]

    def resampled(self, pool: np.ndarray, rng: Rng) -> Intervals:
        """Return a table like the observed one, from rows of `pool` drawn with replacement."""
        return self(pool.take(rng.integers(len(pool), size=len(self._missing)), axis=0))

    def resampled_middles(self, pool: np.ndarray, tables: int, rng: Rng) -> np.ndarray:
        """Return the cells' midpoints in that many `resampled` tables: (tables, rows, columns)."""
        u = pool.take(rng.integers(len(pool), size=(tables, len(self._missing))), axis=0)
        return self._sorted.middle[self._places(u), np.arange(pool.shape[1])]

    def _places(self, u: np.ndarray) -> np.ndarray:
        """Return each value's rank from 0 in its column of `u`, (..., rows, columns); gaps last."""
        order = np.argsort(np.where(self._missing, 2.0, u), axis=-2)
        places = np.empty_like(order)
        np.put_along_axis(places, order, np.arange(len(self._missing))[:, None], axis=-2)
        return places


def simulated(copula: Copula) -> np.ndarray:
    """Return a fixed sample of shape (draws, columns), with fewer draws for a wide copula."""
    return copula.sample(min(SIMULATED_ROWS, SIMULATED_CELLS // copula.dim), seed=1)


def recorded_like(cells: Intervals, u: np.ndarray) -> Intervals:
    """Return the sample `u` with the shares of ties, censoring and missing values of `cells`.

    `u` has shape (draws, columns), for any number of draws.
    """
    repeated = cells[np.arange(len(u)) * len(cells) // len(u)]
    return Coarsening(repeated, np.random.default_rng(0))(u)


def ranked(cells: Intervals) -> Intervals:
    """Return exact pseudo-observations ranked anew among these rows, and intervals unchanged."""
    return cells if cells.wide.any() else Intervals.exact(ranks(cells.lower))


def points_inside(cells: Intervals, rng: Rng) -> np.ndarray:
    """Return a uniform draw inside each interval, which breaks ties. Shape (rows, columns)."""
    if cells.lower is cells.upper:
        return cells.lower
    return cells.lower + rng.random(cells.lower.shape) * (cells.upper - cells.lower)


def at_most(count: int, most: int) -> np.ndarray:
    """Return the sorted indices of a fixed random choice of up to `most` of `count` rows."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])
