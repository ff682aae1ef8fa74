"""Nonparametric estimates from a sample: the empirical copula and Kendall's tau."""

import numpy as np
import torch
from torch import Tensor

from genac.numerics.blocks import block_slices

# Kendall's tau compares every pair of rows while that takes fewer comparisons of cells than this.
MOST_COMPARISONS = 50_000_000


def empirical_cdf(rows: Tensor, points: Tensor) -> Tensor:
    """Return the empirical copula of `rows` at each point, of shape (points,) (equation 13).

    That is the share of the rows that lie at or below the point in every column.
    """
    counts = torch.zeros(len(points), dtype=torch.float64)
    for block in block_slices(len(rows), len(points), budget=2**21):
        columns = rows[block].T.contiguous().numpy()
        below = np.ones((len(points), columns.shape[1]), dtype=bool)
        for column, bounds in zip(columns, points.T.numpy(), strict=True):
            below &= column <= bounds[:, None]
        counts += torch.from_numpy(np.count_nonzero(below, axis=1))
    return counts / len(rows)


def kendall_taus(rows: np.ndarray, sharers: int = 1) -> np.ndarray:
    """Return Kendall's tau-b of every pair of columns, (dim, dim), from pairwise complete rows.

    In a large table each row is compared with a fixed random set of others (an incomplete
    U-statistic), which adds far less noise than the sample has. The budget of comparisons is
    divided by `sharers`, for a caller that computes several tables or needs less precision.
    """
    count, dim = rows.shape
    shuffled = torch.from_numpy(rows[np.random.default_rng(0).permutation(count)]).float()
    twice = torch.cat([shuffled, shuffled[: count // 2]])
    has_gaps = bool(shuffled.sum().isnan())
    agree, untied = torch.zeros(2, dim, dim, dtype=torch.float64)
    # With the rows in a ring, each is compared with the one that lies `lag` places further on.
    affordable_lags = max(2, MOST_COMPARISONS // sharers // rows.size)
    for lag in range(1, min(count // 2, affordable_lags) + 1):
        # A lag of half the ring would meet each pair twice, so it takes only half the rows.
        for block in block_slices(lag if 2 * lag == count else count, dim):
            gaps = shuffled[block] - twice[lag:][block]
            signs = (gaps.nan_to_num() if has_gaps else gaps).sign()
            agree += signs.T @ signs
            if has_gaps:
                untied += signs.abs().T @ (~gaps.isnan()).float()
    if not has_gaps:
        untied += agree.diagonal()[:, None]
    taus = agree / (untied * untied.T).sqrt().clamp(min=1)
    return taus.fill_diagonal_(1.0).numpy()


def mean_off_diagonal(matrix: np.ndarray) -> float:
    """Return the mean of a symmetric matrix's entries off the diagonal."""
    return float(matrix[np.triu_indices(len(matrix), 1)].mean())
