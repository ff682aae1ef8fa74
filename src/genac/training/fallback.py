"""The best one-parameter family: every model's rival, and the model itself if rows are few."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from genac.copulas.boxes import log_likelihood
from genac.copulas.parametric import Clayton, Frank, Gumbel, Joe, Parametric, likeliest
from genac.data.intervals import Intervals

# The candidates for the paper's "BF".
CANDIDATES = (Clayton, Frank, Joe, Gumbel)
# One parameter gains nothing from more cells than this, or more rows with an interval.
FAMILY_CELLS, COARSE_ROWS = 500_000, 2000
# In log θ: far below its sampling noise.
TOLERANCE = 2e-3


@dataclass(frozen=True)
class BestFamily:
    copula: Parametric
    flips: np.ndarray

    def log_likelihood(self, cells: Intervals) -> np.ndarray:
        return log_likelihood(self.copula, cells.flipped(self.flips))


def best_family(cells: Intervals, orientations: list[np.ndarray]) -> BestFamily:
    """The likeliest family and orientation."""
    cells = cells[:: -(-cells.lower.size // FAMILY_CELLS)]
    cells = cells[:: max(1, int(cells.wide.any(1).sum()) // COARSE_ROWS)]
    fits = []
    for flips in orientations:
        score = partial(_mean_likelihood, cells.flipped(flips))
        fits += [BestFamily(likeliest(k, cells.dim, score, TOLERANCE), flips) for k in CANDIDATES]
    return max(fits, key=lambda fitted: fitted.log_likelihood(cells).mean())


def _mean_likelihood(cells: Intervals, copula: Parametric) -> float:
    return float(log_likelihood(copula, cells).mean())
