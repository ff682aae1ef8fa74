"""The correlations of the normal scores behind cells that may be missing or intervals."""

import math

import numpy as np
from scipy.special import ndtri

from genac.blocks import block_slices
from genac.copulas.base import HIGHEST, LOWEST
from genac.data.intervals import Intervals

# For two 0/1 columns this many terms of the series are good to 0.005 up to a correlation of 0.95.
HERMITE_TERMS = 40
BISECTIONS = 14
LEAST_EIGENVALUE = 1e-6


def latent_correlations(cells: Intervals) -> np.ndarray:
    """Each pair's, over the rows in which both are present, made positive definite."""
    z, present = mean_scores(cells), (~np.isnan(cells.upper)).astype(float)
    squares = (z * z).T @ present if not present.all() else (z * z).sum(0)[:, None]
    pairwise = z.T @ z / np.sqrt(squares * squares.T).clip(min=1e-12)
    if cells.wide.any():
        pairwise = _unblurred(pairwise, _hermite_loadings(cells, z))
    return positive_definite(pairwise)


def mean_scores(cells: Intervals) -> np.ndarray:
    """The mean normal score within each cell. A missing cell has 0."""
    z = np.nan_to_num(_score(cells.middle))
    # The difference of two densities would lose the digits of a very narrow interval.
    wide = cells.upper - cells.lower > 1e-9
    lower, upper = cells.lower[wide], cells.upper[wide]
    z[wide] = (_bell(_score(lower)) - _bell(_score(upper))) / (upper - lower)
    return z


def positive_definite(pairwise: np.ndarray) -> np.ndarray:
    """Pairs seen on different rows need not make a positive definite matrix.

    Its negative eigenvalues measure the noise, so no eigenvalue is left smaller than they are.
    """
    np.fill_diagonal(pairwise, 1.0)
    values, vectors = np.linalg.eigh(pairwise)
    sample = vectors * values.clip(min=max(LEAST_EIGENVALUE, -values[0] / 2)) @ vectors.T
    return sample / np.sqrt(np.outer(sample.diagonal(), sample.diagonal()))


def _hermite_loadings(cells: Intervals, z: np.ndarray) -> np.ndarray:
    """Of shape (terms, dim): each column of `z` in the orthonormal Hermite polynomials h_n of the
    unseen score, over its own standard deviation.

    The unseen score is h_1, so only the intervals add to it, each by its mean score times the mean
    of h_n within it, less what the unseen score would have added there. The integral of h_n φ is
    -h_(n-1) φ / √n.
    """
    rows, columns = np.nonzero(cells.upper - cells.lower > 1e-9)
    own = np.stack(
        [columns, cells.lower[rows, columns], cells.upper[rows, columns], z[rows, columns]]
    )
    (column, lower, upper, mean), counts = np.unique(own, axis=1, return_counts=True)
    present = (~np.isnan(cells.upper)).sum(0).clip(min=1)
    weights = counts / present[column.astype(int)] / (upper - lower)
    ends = _score(np.stack([lower, upper]))
    # integrals[n] is that of h_n φ over each interval.
    integrals, before, now = [upper - lower], np.zeros_like(ends), _bell(ends)
    for n in range(1, HERMITE_TERMS + 2):
        integrals.append((now[0] - now[1]) / math.sqrt(n))
        before, now = now, (ends * now - math.sqrt(n - 1) * before) / math.sqrt(n)

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(column.astype(int), weights * values, cells.dim)

    # z h_n = √(n + 1) h_(n+1) + √n h_(n-1).
    loadings = np.array([
        summed(mean * integrals[n] - (n + 1) ** 0.5 * integrals[n + 1] - n**0.5 * integrals[n - 1])
        for n in range(1, HERMITE_TERMS + 1)
    ])  # fmt: skip
    loadings[0] = (loadings[0] + 1).clip(min=1e-3)
    # A conditional mean's variance is its covariance with the score.
    return loadings / np.sqrt(loadings[0])


def _unblurred(seen: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """The r at which Mehler's series, Σ r^n a_n b_n, equals the correlation that was seen."""
    result = np.zeros_like(seen)
    for rows in block_slices(len(seen), seen.shape[1] * HERMITE_TERMS, 2**18):
        terms = loadings[:, rows, None] * loadings[:, None, :]
        for halving in range(1, BISECTIONS + 1):
            rho = result[rows]
            series = rho * np.polynomial.polynomial.polyval(rho, terms, tensor=False)
            result[rows] += np.sign(seen[rows] - series) / 2**halving
    # Where the series says nothing, bisection would only lose digits.
    is_exact = loadings[0] > 1 - 1e-9
    return np.where(np.outer(is_exact, is_exact), seen, result)


def _score(u: np.ndarray) -> np.ndarray:
    return ndtri(u.clip(LOWEST, HIGHEST))


def _bell(z: np.ndarray) -> np.ndarray:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
