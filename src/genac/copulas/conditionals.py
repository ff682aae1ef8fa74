"""One column's cdf given others, which is a ratio of two derivatives of the cdf; its inverse."""

from functools import partial

import torch
from torch import Tensor

from genac.copulas.base import HIGHEST, LOWEST
from genac.copulas.nodes import Cells, Node, log_partial
from genac.generators.roots import solve

# The logits between which an inverse is sought: those of the lowest and the highest u.
BRACKET = (-230.0, 36.0)


def conditional_cdf(root: Node, u: Tensor, column: int) -> Tensor:
    """P(U_j <= u_j given the other cells that are not NaN)."""
    is_own, level = torch.arange(u.shape[1]) == column, u[:, column]
    evidence = log_partial(root, Cells.of(u.masked_fill(is_own, torch.nan), True))
    chance = (log_partial(root, Cells.of(u, ~is_own)) - evidence).clamp(max=0).exp()
    return torch.where((level > 0) & (level < 1), chance, level)


def rosenblatt(root: Node, u: Tensor) -> Tensor:
    columns = torch.arange(u.shape[1])
    earlier = (u.masked_fill(columns > j, torch.nan) for j in columns)
    return torch.stack([conditional_cdf(root, known, j) for j, known in enumerate(earlier)])


def inverse_rosenblatt(root: Node, v: Tensor, given: Tensor) -> Tensor:
    """The columns that are NaN in `given`, each given it and those before; of shape (rows, dim)."""
    u = given.expand_as(v)
    for column in given.isnan().nonzero()[:, 0].tolist():
        level = v[:, column]
        found = _invert(root, u, column, level.nan_to_num(0.5).clamp(LOWEST, HIGHEST))
        own = torch.where((level > 0) & (level < 1), found, level)
        u = torch.where(torch.arange(u.shape[1]) == column, own[:, None], u)
    return u


def _invert(root: Node, u: Tensor, column: int, level: Tensor) -> Tensor:
    if u.isnan().all():
        return level
    is_other = torch.arange(u.shape[1]) != column
    evidence = log_partial(root, Cells.of(u, True))

    def log_probability(rows: Tensor, z: Tensor) -> tuple[Tensor, Tensor]:
        filled = torch.where(is_other, u[rows], z.sigmoid()[:, None])
        below = log_partial(root, Cells.of(filled, is_other))
        density = log_partial(root, Cells.of(filled, True))
        return below - evidence[rows], (density - below).exp() * z.sigmoid() * (-z).sigmoid()

    low, high = (torch.full_like(level, end) for end in BRACKET)
    start = u.detach().clamp(LOWEST, HIGHEST).logit().nanmean(1).nan_to_num().clamp(*BRACKET)
    z = solve(lambda rows: partial(log_probability, rows), level.log(), (low, high), start, 1e-5)
    return z.sigmoid()
