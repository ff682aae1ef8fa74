"""Goodness of fit: could the held-out rows have come from the model?"""

import numpy as np

from genac.data.intervals import Intervals
from genac.report.alike import Recorder, at_most, ranked

LEVELS = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])
TABLES = 199
MOST_ROWS = 2000
MOST_COLUMNS = 8


def goodness_of_fit(
    test: Intervals, pool: np.ndarray, train_rows: int, suspicion: np.ndarray
) -> tuple[float, list[int]]:
    """The p-value, and the pair of columns that fits worst.

    `pool` holds rows of the model. `suspicion` scores each pair without a look at the test rows,
    and picks the columns of a wide table.

    A table's count N is of its rows that lie below two levels in two columns. Over the simulated
    tables, a pair's misfit is the mean over the levels of (N - mean N)² / (variance N + 1/2), and
    the statistic is the largest misfit.
    """
    rng, columns = np.random.default_rng(0), _suspects(suspicion)
    # More test rows would show up the error that any estimate from the training rows has.
    rows = at_most(len(test), min(MOST_ROWS, len(pool) // 4, train_rows // 2))
    cells, pool = ranked(test[np.ix_(rows, columns)]), pool[:, columns]
    recorder = Recorder(cells, rng)
    tables = [cells, *(recorder.resampled(pool, rng) for _ in range(TABLES))]
    counts = np.array([_counts(table.middle) for table in tables], float)
    errors = counts - counts[1:].mean(0)
    # The pool's own noise is in the test rows' errors alone.
    errors[0] /= np.sqrt(1 + len(rows) / len(pool))
    misfits = (errors**2 / ((errors**2).mean(0) + 0.5)).mean((2, 3))
    worst, pairs = misfits.max(1), np.transpose(np.triu_indices(len(columns), 1))
    return float((worst >= worst[0]).mean()), columns[pairs[misfits[0].argmax()]].tolist()


def _suspects(suspicion: np.ndarray) -> np.ndarray:
    """The columns of the most suspect pairs."""
    firsts = np.argsort(-suspicion.max(1), kind="stable")[:MOST_COLUMNS]
    pairs = np.column_stack([firsts, suspicion[firsts].argmax(1)])
    return np.sort(list(dict.fromkeys(pairs.ravel()))[:MOST_COLUMNS])


def _counts(u: np.ndarray) -> np.ndarray:
    """Of shape (pairs, levels, levels)."""
    dim, steps = u.shape[1], len(LEVELS)
    below = (u.T[:, None, :] <= LEVELS[:, None]).reshape(dim * steps, -1).astype(np.float32)
    first, second = np.triu_indices(dim, 1)
    return (below @ below.T).reshape(dim, steps, dim, steps)[first, :, second]
