"""The probability of a box with a few intervals, by inclusion-exclusion over the cdf's derivatives.

An interval that reaches down to 0 is a column in which the cdf (`equations.cdf`) is not
differentiated. Any other interval is a difference of two corners. Where that difference cancels,
one more derivative is integrated by Gauss-Legendre quadrature.
"""

import math
from functools import cache, partial

import numpy as np
import torch
from torch import Tensor

from genac.archimedean.density import Node, Points, log_partial
from genac.numerics.blocks import block_slices

# An interval with less than this share of the probability below its upper end is integrated.
THIN = 0.05
# The most quadrature nodes for one interval.
MAX_NODES = 12
# The most terms, corners times nodes, for one box.
MAX_TERMS = 3200
# The relative error of a sum of logs in float64.
ROUNDING = 3e-16


def two_sided(lower: Tensor, upper: Tensor) -> Tensor:
    """Return a mask, in the shape of `lower`, of the intervals whose lower end is above 0."""
    return (lower > 0) & (lower < upper)


def by_inclusion_exclusion(
    root: Node, lower: Tensor, upper: Tensor, noise: float, tolerance: float
) -> tuple[Tensor, Tensor]:
    """Return each box's log probability and its estimated relative error, each of shape (rows,).

    `lower` and `upper` have shape (rows, dim), and `noise` is the relative error of the log cdf.
    Quadrature is tried on the boxes whose differences miss the `tolerance`.
    """
    sided = two_sided(lower, upper)
    value, error = _grouped(root, lower, upper, torch.zeros_like(sided), noise)
    # With many intervals an integral costs more than the last digits are worth.
    allowed = torch.where(sided.sum(1) > 5, max(tolerance, 1e-6), tolerance)
    if len(rows := (error > allowed).nonzero()[:, 0]):
        root, lower, upper = root.of_rows(rows), lower[rows], upper[rows]
        integral, integral_error = _grouped(root, lower, upper, _thin(root, lower, upper), noise)
        better = integral_error < error[rows]
        value = value.index_put([rows[better]], integral[better])
        error[rows[better]] = integral_error[better]
    return value, error


@torch.no_grad()
def _thin(root: Node, lower: Tensor, upper: Tensor) -> Tensor:
    """Return a mask, of shape (rows, dim), of the intervals whose two corners nearly cancel."""
    sided, top = two_sided(lower, upper), log_partial(root, Points.below(lower, upper))
    thin = torch.zeros_like(sided)
    for j in sided.any(0).nonzero()[:, 0].tolist():
        lowered = sided & (torch.arange(sided.shape[1]) == j)
        points = Points.below(lower.masked_fill(lowered, 0.0), torch.where(lowered, lower, upper))
        thin[:, j] = sided[:, j] & (top - log_partial(root, points) < THIN)
    return thin


def _grouped(
    root: Node, lower: Tensor, upper: Tensor, thin: Tensor, noise: float
) -> tuple[Tensor, Tensor]:
    """Return log probabilities and errors, batching boxes by their wide and thin intervals."""
    kinds = torch.stack([(two_sided(lower, upper) & ~thin).sum(1), thin.sum(1)], dim=1)
    value, error = lower.new_zeros(len(lower)), lower.new_full((len(lower),), math.inf)
    for differences, integrals in np.unique(kinds.numpy(), axis=0).tolist():
        chosen = (kinds == kinds.new_tensor([differences, integrals])).all(1).nonzero()[:, 0]
        nodes = min(MAX_NODES, int((MAX_TERMS / 2**differences) ** (1 / max(integrals, 1))))
        cost = 2**differences * nodes**integrals * root.row_cost
        if nodes < 2:
            continue  # These boxes keep an infinite error, so that another method takes them.
        for block in block_slices(len(chosen), cost):
            rows = chosen[block]
            boxes = lower[rows], upper[rows], thin[rows]
            total = partial(_signed_sum, root.of_rows(rows), *boxes, noise)
            log_total, error[rows] = total(nodes)
            if integrals:
                # A rule of one node less shows the error of the quadrature.
                error[rows] += (log_total - total(nodes - 1)[0]).detach().abs()
            value = value.index_put([rows], log_total)
    return value, error


def _signed_sum(
    root: Node, lower: Tensor, upper: Tensor, thin: Tensor, noise: float, nodes: int
) -> tuple[Tensor, Tensor]:
    """Return log Σ ± ∂C and its error, over wide intervals' corners and thin ones' Gauss nodes."""
    count, wide = len(lower), two_sided(lower, upper) & ~thin
    # Each rule is the shares of an interval's width at which to evaluate, and their weights.
    rules = [(lower.new_tensor([1, 0]), lower.new_tensor([1, -1]))] * int(wide[0].sum())
    rules += [_gauss_legendre(nodes)] * int(thin[0].sum())
    if not rules:
        return log_partial(root, Points.below(lower, upper)), lower.new_zeros(count)
    shares, factors = (
        torch.cartesian_prod(*parts).reshape(-1, len(rules)) for parts in zip(*rules, strict=True)
    )
    columns = torch.cat([kind.nonzero()[:, 1].reshape(count, -1) for kind in (wide, thin)], dim=1)
    inside = torch.lerp(lower.gather(1, columns), upper.gather(1, columns), shares[:, None])
    points = upper.expand(len(shares), -1, -1).scatter(2, columns.expand_as(inside), inside)
    points = points.flatten(0, 1)
    differentiated = (thin | (lower == upper)).repeat(len(shares), 1)
    root = root.of_rows(torch.arange(count).repeat(len(shares)))
    terms = log_partial(root, Points.below(points * differentiated, points)).reshape(-1, count)
    largest, factors = terms.detach().amax(0), factors.prod(1)
    scaled = (terms - largest).exp()
    total = (factors @ scaled).clamp(min=1e-300)
    sizes = terms.detach().abs() + differentiated[:count].sum(1)
    error = factors.abs() @ (scaled.detach() * (noise * sizes + ROUNDING)) / total.detach()
    log_widths = torch.where(thin, upper - lower, 1.0).log().sum(1)
    return total.log() + largest + log_widths, error


@cache
def _gauss_legendre(nodes: int) -> tuple[Tensor, Tensor]:
    places, weights = np.polynomial.legendre.leggauss(nodes)
    return torch.from_numpy((places + 1) / 2), torch.from_numpy(weights / 2)
