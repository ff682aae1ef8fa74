"""What any copula says of rows whose cells are intervals."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from genac.copula.base import ROUGH, USUAL, Accuracy, Copula, without_whole_cells
from genac.copula.pseudo_observations import Intervals
from genac.numerics.blocks import block_slices
from genac.numerics.logspace import HIGHEST, LOWEST
from genac.numerics.variates import Rng

# One chance can afford many draws. It is estimated again this often, to show its error.
CHANCE_DRAWS, REPEATS = 4096, 4


def log_likelihood(copula: Copula, cells: Intervals) -> np.ndarray:
    """Each row's, divided by its cells' widths, so that independence has 0."""
    coarse = cells.wide.any(1)
    if not coarse.any():
        return copula.log_prob(cells.lower)
    result = np.empty(len(cells))
    if not coarse.all():
        result[~coarse] = copula.log_prob(cells.lower[~coarse])
    distinct, inverse = cells[coarse].distinct()
    result[coarse] = log_boxes(copula, distinct, ROUGH)[inverse]
    return result - cells.log_volume


@torch.no_grad()
def draw_inside(copula: Copula, cells: Intervals, rng: Rng) -> np.ndarray:
    """The rows with each interval cell drawn inside its interval, given the whole row."""
    u, coarse = cells.middle.copy(), np.flatnonzero(cells.wide.any(1))
    for block in block_slices(len(coarse), copula._row_cost) if len(coarse) else ():
        part = cells[coarse[block]]
        drawn = copula._draw_inside(*_tensors(part), rng).numpy().clip(part.lower, part.upper)
        u[coarse[block]] = np.where(part.wide, drawn.clip(LOWEST, HIGHEST), part.lower)
    return u


def box_probability(copula: Copula, event: Intervals, given: Intervals) -> tuple[float, float]:
    """P(event | given) for one row of each, and its standard error, which is 0 if it is exact."""
    lower, upper = np.fmax(event.lower, given.lower), np.fmin(event.upper, given.upper)
    is_fixed = given.lower == given.upper
    holds = np.where(is_fixed, ~(given.lower <= event.lower) & (lower <= upper), ~(lower >= upper))
    if not holds.all():
        return 0.0, 0.0
    boxes = Intervals(lower, upper).followed_by(given)
    efforts = [replace(USUAL, draws=CHANCE_DRAWS, seed=seed) for seed in range(1 + REPEATS)]
    both, alone = np.transpose([log_boxes(copula, boxes, accuracy) for accuracy in efforts])
    first, *others = np.exp(np.minimum(both - alone, 0))
    return float(first), float(np.sqrt(np.mean((others - first) ** 2) / 2))


def conditional_probabilities(copula: Copula, cells: Intervals) -> np.ndarray:
    """P(U_j <= its upper end, given the other cells) for each cell."""
    coarse, chances = cells.wide.any(1), np.empty(cells.lower.shape)
    chances[~coarse] = copula.conditional_cdf(cells.lower[~coarse])
    if coarse.any():
        rows, inverse = cells[coarse].distinct()
        for j, is_own in enumerate(np.eye(cells.dim, dtype=bool)):
            lower, level = np.where(is_own, 0.0, rows.lower), rows.upper[:, j]
            below, others = (
                log_boxes(copula, Intervals(lower, np.where(is_own, top, rows.upper)), ROUGH)
                for top in (rows.upper, 1.0)
            )
            own = np.exp(np.minimum(below - others, 0))
            chances[coarse, j] = np.where((level > 0) & (level < 1), own, level)[inverse]
    return chances


@torch.no_grad()
def log_boxes(copula: Copula, cells: Intervals, accuracy: Accuracy) -> np.ndarray:
    blocks = block_slices(len(cells), copula._row_cost)
    return np.concatenate([copula._log_box(*_tensors(cells[b]), accuracy).numpy() for b in blocks])


def _tensors(cells: Intervals) -> tuple[Tensor, Tensor]:
    return without_whole_cells(torch.tensor(cells.lower), torch.tensor(cells.upper))
