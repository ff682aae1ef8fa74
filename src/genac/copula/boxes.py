"""Likelihoods, probabilities and imputation of interval-censored rows, under any copula."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from genac.copula.base import ROUGH, USUAL, Accuracy, Copula, without_whole_cells
from genac.copula.conditionals import ColumnCdf
from genac.copula.pseudo_observations import Intervals
from genac.numerics.blocks import block_slices, map_in_threads
from genac.numerics.logspace import HIGHEST, LOWEST
from genac.numerics.roots import regula_falsi
from genac.numerics.variates import Rng

# A single probability can afford many draws. It is estimated again this often, to show its error.
PROBABILITY_DRAWS, REPEATS = 4096, 4
# A conditional quantile is sought within this normal score, until its level's own is this close.
QUANTILE_REACH, QUANTILE_TOLERANCE = 6.0, 1e-4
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
    for block in block_slices(len(censored), copula._row_cost) if len(censored) else ():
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
    found = _given_rest(copula, cells, column, u, lambda cdf, own: cdf(own))
    return np.where((u > 0) & (u < 1), found.clip(0, 1), u)


def quantiles_given_rest(
    copula: Copula, cells: Intervals, column: int, levels: np.ndarray
) -> np.ndarray:
    """Return a column's quantiles, (rows, n), given the other cells of each row.

    `levels` has the shape (n,) or (rows, n). The search is regula falsi between normal scores,
    where the cdf is nearly straight.
    """
    ndtr, ndtri = torch.special.ndtr, torch.special.ndtri

    def inverse(cdf: ColumnCdf, own: Tensor) -> Tensor:
        def miss(z: np.ndarray) -> np.ndarray:
            below = cdf(ndtr(torch.from_numpy(z)).view(own.shape)).clamp(EDGE, 1 - EDGE)
            return (ndtri(below) - ndtri(own)).numpy().ravel()

        reach = np.full(own.numel(), QUANTILE_REACH)
        z = regula_falsi(miss, -reach, reach, QUANTILE_TOLERANCE)
        return ndtr(torch.from_numpy(z)).view(own.shape)

    return _given_rest(copula, cells, column, levels, inverse)


def _given_rest(
    copula: Copula,
    cells: Intervals,
    column: int,
    levels: np.ndarray,
    answer: Callable[[ColumnCdf, Tensor], Tensor],
) -> np.ndarray:
    """Return an `answer` from the column's conditional cdf and the `levels`, in blocks of rows."""
    others = cells.without([column])
    inside = torch.tensor(levels).clamp(EDGE, 1 - EDGE).expand(len(cells), -1)
    if not len(cells):
        return inside.numpy()

    @torch.no_grad()
    def of_block(rows: slice) -> np.ndarray:
        return answer(copula._given_rest(*_tensors(others[rows]), column), inside[rows]).numpy()

    hidden = int((others.lower != others.upper).sum(1).max())
    blocks = list(block_slices(len(cells), copula._row_cost * hidden))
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
    holds = np.where(is_fixed, ~(given.lower <= event.lower) & (lower <= upper), ~(lower >= upper))
    if not holds.all():
        return 0.0, 0.0
    boxes = Intervals(lower, upper).followed_by(given)
    if is_rough:
        both, alone = log_boxes(copula, boxes, USUAL)
        return float(np.exp(min(both - alone, 0))), 0.0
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
        for j, is_own in enumerate(np.eye(cells.dim, dtype=bool)):
            lower, level = np.where(is_own, 0.0, rows.lower), rows.upper[:, j]
            below, others = (
                log_boxes(copula, Intervals(lower, np.where(is_own, top, rows.upper)), ROUGH)
                for top in (rows.upper, 1.0)
            )
            own = np.exp(np.minimum(below - others, 0))
            probabilities[censored, j] = np.where((level > 0) & (level < 1), own, level)[inverse]
    return probabilities


@torch.no_grad()
def log_boxes(copula: Copula, cells: Intervals, accuracy: Accuracy) -> np.ndarray:
    """Return log P(lower < U <= upper), of shape (rows,); a density where the ends are equal."""
    blocks = block_slices(len(cells), copula._row_cost)
    return np.concatenate([copula._log_box(*_tensors(cells[b]), accuracy).numpy() for b in blocks])


def _tensors(cells: Intervals) -> tuple[Tensor, Tensor]:
    return without_whole_cells(torch.tensor(cells.lower), torch.tensor(cells.upper))
