"""Likelihoods, probabilities and imputation of interval-censored rows, under any copula."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from genac.copula.base import (
    ROUGH,
    USUAL,
    Accuracy,
    Copula,
    warn_if_unresolved,
    without_whole_cells,
)
from genac.copula.conditionals import ColumnCdf
from genac.copula.intervals import Intervals
from genac.numerics.blocks import block_slices, map_in_threads
from genac.numerics.logspace import HIGHEST, LOWEST
from genac.numerics.roots import regula_falsi
from genac.numerics.variates import Rng

# The draws behind one simulated probability. It stands alone, so it can afford many.
PROBABILITY_DRAWS = 4096
# The probability is estimated this many more times, with other seeds, to show its error.
REPEATS = 4
# A conditional quantile is sought between the normal scores ± this.
QUANTILE_REACH = 6.0
# It is found when the normal score of its cdf is this close to that of the level.
QUANTILE_TOLERANCE = 1e-4
# Nearer to 0 or 1 than this, a reflected cdf has no digits left.
EDGE = 1e-13


def log_likelihood(copula: Copula, cells: Intervals) -> np.ndarray:
    """Return each row's log-likelihood, of shape (rows,).

    An exact row has its log density. The probability of an interval-censored row is divided by the
    widths of its intervals, so that the independence copula scores 0 on every row.
    """
    censored = cells.wide.any(1)
    if not censored.any():
        return copula.log_prob(cells.lower)
    result = np.empty(len(cells))
    if not censored.all():
        result[~censored] = copula.log_prob(cells.lower[~censored])
    distinct, inverse = cells[censored].distinct()
    result[censored] = log_boxes(copula, distinct, ROUGH)[inverse]
    return result - cells.log_volume


@torch.no_grad()
def draw_inside(copula: Copula, cells: Intervals, rng: Rng) -> np.ndarray:
    """Return the rows, (rows, dim), with each interval-censored value drawn given its row."""
    u, censored = cells.middle.copy(), np.flatnonzero(cells.wide.any(1))
    if not len(censored):
        return u
    for block in block_slices(len(censored), copula._row_cost):
        part = cells[censored[block]]
        drawn = copula._draw_inside(*_tensors(part), rng).numpy().clip(part.lower, part.upper)
        u[censored[block]] = np.where(part.wide, drawn.clip(LOWEST, HIGHEST), part.lower)
    return u


def draw_gaps(copula: Copula, cells: Intervals, rng: Rng) -> np.ndarray:
    """Return u, (rows, dim), with one joint draw of each row's missing values given its others.

    Each gap is drawn in turn, by inverting its conditional cdf. An interval gives its upper end.
    """
    lower, upper, gaps = cells.lower.copy(), cells.upper.copy(), np.isnan(cells.upper)
    for j in np.flatnonzero(gaps.any(0)).tolist():
        rows = Intervals(lower, upper)[gaps[:, j]]
        drawn = quantiles_given_rest(copula, rows, j, rng.random((len(rows), 1)))
        lower[gaps[:, j], j] = upper[gaps[:, j], j] = drawn[:, 0]
    return upper


def cdfs_given_rest(copula: Copula, cells: Intervals, column: int, u: np.ndarray) -> np.ndarray:
    """Return a column's cdf at each u given the other cells of each row, of shape (rows, n)."""
    found = _given_rest(copula, cells, column, u, lambda cdf, values: cdf(values))
    return np.where((u > 0) & (u < 1), found.clip(0, 1), u)


def quantiles_given_rest(
    copula: Copula, cells: Intervals, column: int, levels: np.ndarray
) -> np.ndarray:
    """Return a column's quantiles, (rows, n), given the other cells of each row.

    `levels` has the shape (n,) or (rows, n). The search is regula falsi between normal scores,
    where the cdf is nearly straight.
    """
    ndtr, ndtri = torch.special.ndtr, torch.special.ndtri

    def inverse(cdf: ColumnCdf, wanted: Tensor) -> Tensor:
        def miss(z: np.ndarray, is_open: np.ndarray) -> np.ndarray:
            below = cdf(ndtr(torch.from_numpy(z)).view(wanted.shape)).clamp(EDGE, 1 - EDGE)
            return (ndtri(below) - ndtri(wanted)).numpy().ravel()[is_open]

        reach = np.full(wanted.numel(), QUANTILE_REACH)
        z = regula_falsi(miss, -reach, reach, QUANTILE_TOLERANCE)
        return ndtr(torch.from_numpy(z)).view(wanted.shape)

    return _given_rest(copula, cells, column, levels, inverse)


def _given_rest(
    copula: Copula,
    cells: Intervals,
    column: int,
    levels: np.ndarray,
    answer: Callable[[ColumnCdf, Tensor], Tensor],
) -> np.ndarray:
    """Return `answer(cdf, levels)`, of shape (rows, n), computed in blocks of rows.

    `cdf` is that of the column given the other cells of each row.
    """
    others = cells.without([column])
    inside = torch.tensor(levels).clamp(EDGE, 1 - EDGE).expand(len(cells), -1)
    if not len(cells):
        return inside.numpy()

    @torch.no_grad()
    def of_block(rows: slice) -> np.ndarray:
        return answer(copula._given_rest(*_tensors(others[rows]), column), inside[rows]).numpy()

    # A row's memory grows with its cells that are missing or intervals, the column's included.
    most_inexact = int((others.lower != others.upper).sum(1).max())
    blocks = list(block_slices(len(cells), copula._row_cost * most_inexact))
    # The first block sets up the copula's tables, which threads would each make anew.
    result = np.concatenate([of_block(blocks[0]), *map_in_threads(of_block, blocks[1:])])
    if np.isnan(result).any():
        raise ArithmeticError("A conditional distribution came out as NaN.")
    return result


def box_probability(
    copula: Copula, event: Intervals, given: Intervals, is_rough: bool = False
) -> tuple[float, float]:
    """Return P(event | given) for one box of each, and its standard error, 0 if it is exact.

    The error comes from repeating the estimate with other seeds. `is_rough` skips that, and
    takes fewer draws.
    """
    lower, upper = np.fmax(event.lower, given.lower), np.fmin(event.upper, given.upper)
    is_fixed = given.lower == given.upper
    # Comparisons are negated so that a free column, which is NaN, passes them.
    has_value_inside = ~(given.lower <= event.lower) & (lower <= upper)
    overlaps = ~(lower >= upper)
    if not np.where(is_fixed, has_value_inside, overlaps).all():
        return 0.0, 0.0
    boxes = Intervals(lower, upper).followed_by(given)
    if is_rough:
        both, alone = log_boxes(copula, boxes, USUAL)
        return float(np.exp(min(both - alone, 0))), 0.0
    warn_if_unresolved(copula, *_tensors(boxes))
    accuracies = [replace(USUAL, draws=PROBABILITY_DRAWS, seed=seed) for seed in range(1 + REPEATS)]
    both, alone = np.transpose([log_boxes(copula, boxes, accuracy) for accuracy in accuracies])
    first, *others = np.exp(np.minimum(both - alone, 0))
    return float(first), float(np.sqrt(np.mean((others - first) ** 2) / 2))


def conditional_probabilities(copula: Copula, cells: Intervals) -> np.ndarray:
    """Return P(U_j <= its upper end, given the rest of the row), of shape (rows, dim)."""
    censored, probabilities = cells.wide.any(1), np.empty(cells.lower.shape)
    probabilities[~censored] = copula.conditional_cdf(cells.lower[~censored])
    if censored.any():
        rows, inverse = cells[censored].distinct()
        for j, is_column in enumerate(np.eye(cells.dim, dtype=bool)):
            lower, level = np.where(is_column, 0.0, rows.lower), rows.upper[:, j]
            below, others = (
                log_boxes(copula, Intervals(lower, np.where(is_column, top, rows.upper)), ROUGH)
                for top in (rows.upper, 1.0)
            )
            ratio = np.exp(np.minimum(below - others, 0))
            probabilities[censored, j] = np.where((level > 0) & (level < 1), ratio, level)[inverse]
    return probabilities


@torch.no_grad()
def log_boxes(copula: Copula, cells: Intervals, accuracy: Accuracy) -> np.ndarray:
    """Return log P(lower < U <= upper), of shape (rows,); a density where the ends are equal."""
    blocks = block_slices(len(cells), copula._row_cost)
    return np.concatenate([copula._log_box(*_tensors(cells[b]), accuracy).numpy() for b in blocks])


def _tensors(cells: Intervals) -> tuple[Tensor, Tensor]:
    return without_whole_cells(torch.tensor(cells.lower), torch.tensor(cells.upper))
