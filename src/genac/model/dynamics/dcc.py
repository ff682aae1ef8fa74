"""Moving correlations: Engle's (2002) dynamic conditional correlation, on normal scores z.

Q_t = (1 - a - b) Q̄ + a z z' + b Q_(t-1), and R_t is Q_t scaled to a unit diagonal. A day's
*loading* A_t = R_t^(1/2) R̄^(-1/2) maps scores with the usual correlations to that day's.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from genac.errors import warn
from genac.numerics.blocks import block_slices

# The weights a and b maximise a composite likelihood, over groups of at most this many columns.
GROUP_COLUMNS = 20
# Only this many groups count in it, since all columns share the two weights.
MOST_GROUPS = 2
# The bound on a + b. Below 1, Q reverts to its long-run mean.
MOST_PERSISTENCE = 0.9995
# The likelihood holds about this many entries of the days' Q matrices at once.
BLOCK_ENTRIES = 2**19
# The share of the way to independence by which Q̄ is kept invertible.
RIDGE = 1e-6


@dataclass(frozen=True)
class Dcc:
    """The weights of the last day's scores and of the last Q, and the long-run Q̄."""

    a: float
    b: float
    usual: np.ndarray  # (dim, dim)

    def next_q(self, q: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return Q after one row of scores, of which any that is missing takes its expectation."""
        z, spread = _completed(z, q)
        return (1 - self.a - self.b) * self.usual + self.a * (np.outer(z, z) + spread) + self.b * q

    def expected_q(self, q: np.ndarray, days: int) -> np.ndarray:
        """Return the forecast of Q `days` days after `q` (Engle and Sheppard, 2001)."""
        return self.usual + (self.a + self.b) ** days * (q - self.usual)

    def loading(self, q: np.ndarray) -> np.ndarray:
        """Return A for a day's Q, of shape (dim, dim)."""
        return _power(_correlation(q), 0.5) @ self._whitener

    def days(self, q: np.ndarray, z: np.ndarray) -> Iterator[np.ndarray]:
        """Yield Q for each row of z, from the rows before it, and then for the row after them."""
        for row in z:
            yield q
            q = self.next_q(q, row)
        yield q

    def steadied(self, q: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return A_t⁻¹ z_t for each row: its scores, had the correlations been the usual ones."""
        rows = [
            np.linalg.solve(self.loading(day_q), _completed(row, day_q)[0])
            for row, day_q in zip(z, self.days(q, z), strict=False)
        ]
        return np.where(np.isnan(z), np.nan, rows)

    @cached_property
    def _whitener(self) -> np.ndarray:
        return _power(_correlation(self.usual), -0.5)


def fit_dcc(z: np.ndarray) -> Dcc:
    """Return the filter of scores (rows, dim), with a and b by Gaussian likelihood."""
    from scipy.optimize import minimize

    z, dim = np.nan_to_num(z), z.shape[1]
    usual = (1 - RIDGE) * _correlation(z.T @ z) + RIDGE * np.eye(dim)
    groups = np.array_split(np.arange(dim), math.ceil(dim / GROUP_COLUMNS))[:MOST_GROUPS]

    def weights(point: np.ndarray) -> tuple[float, float]:
        """Return a and b from the logits of their sum, and of the share that a has in it."""
        persistence, share = 1 / (1 + np.exp(-point))
        return MOST_PERSISTENCE * persistence * share, MOST_PERSISTENCE * persistence * (1 - share)

    def loss(point: np.ndarray) -> float:
        a, b = weights(point)
        return sum(_nll(z[:, group], usual[np.ix_(group, group)], a, b) for group in groups)

    # These starts have a near 0.02, and a + b near 0.88, 0.97 and 0.993.
    start = min((np.array([logit, -4.0]) for logit in (2.0, 3.5, 5.0)), key=loss)
    options = {
        "initial_simplex": start + np.array([[0, 0], [1, 0], [0, -1]]),
        "xatol": 0.3,
        "fatol": 0.2,
    }
    found = minimize(
        loss, start, method="Nelder-Mead", bounds=[(-5, 10), (-12, 3)], options=options
    )
    if not found.success:
        warn("The correlation filter did not converge; its best weights so far are used.")
    a, b = weights(found.x)
    return Dcc(float(a), float(b), usual)


def _nll(z: np.ndarray, usual: np.ndarray, a: float, b: float) -> float:
    """Return the Gaussian negative log-likelihood of complete scores, but for a constant."""
    import torch
    from scipy.signal import lfilter

    total, carried = 0.0, np.zeros((1, *usual.shape))
    for rows in block_slices(len(z), usual.size, BLOCK_ENTRIES):
        block = z[rows]
        # Q - Q̄ is a linear filter of z z' - Q̄, one day later.
        news = block[:, :, None] * block[:, None] - usual
        q, carried = lfilter([0, a], [1, -b], news, axis=0, zi=carried)
        q += usual
        spreads = np.sqrt(np.diagonal(q, axis1=1, axis2=2))
        factors, failed = torch.linalg.cholesky_ex(torch.from_numpy(q))
        white = torch.linalg.solve_triangular(
            factors, torch.from_numpy(block * spreads)[..., None], upper=False
        )
        log_roots = factors.diagonal(dim1=1, dim2=2).log().sum().item() - np.log(spreads).sum()
        total += np.inf if failed.any() else log_roots + white.square().sum().item() / 2
    return total


def _completed(z: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
    """Return the row with missing scores at their conditional means, and their covariance."""
    if not (missing := np.isnan(z)).any():
        return z, 0.0
    r, seen = _correlation(q), ~missing
    weights = np.linalg.solve(r[np.ix_(seen, seen)], r[seen])
    return z[seen] @ weights, (r - r[:, seen] @ weights) * np.outer(missing, missing)


def _correlation(q: np.ndarray) -> np.ndarray:
    spreads = np.sqrt(q.diagonal())
    return q / np.outer(spreads, spreads)


def _power(matrix: np.ndarray, power: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values.clip(min=1e-12) ** power @ vectors.T
