"""A member's log-likelihood, summed over rows, with its gradient written by hand.

This is `LatentMixture.log_density` under `knots_at` again, and the tests hold it to those. Training
spends most of its time here, and autograd takes several times as long. A name `by_x` holds the
total's gradient in x.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from genac.mixture.distribution import LEAST_STEP, MOST_SLOPE, LatentMixture
from genac.numerics.blocks import block_slices, map_in_threads
from genac.numerics.fused import Array, exponentiate
from genac.numerics.logspace import FAINT, HIGHEST, real
from genac.numerics.matrices import by_factor, inverse_factor

# A thread takes a block of rows with about this many cells.
SHARE_CELLS = 2**15
# Within that block, one pass through the components holds arrays of about this many numbers.
PASS_NUMBERS = 2**18


def total_log_density(latent: LatentMixture, z: Tensor, knots: Tensor, counts: Tensor) -> Tensor:
    """Return the copula's log density, summed over normal scores `z` of shape (dim, rows).

    The margins are splines through the fixed latent values `knots`, of shape (dim, knots). Each row
    counts as many times as `counts` (rows,) says, which need not be a whole number.
    """
    trained = latent.log_shares, latent.centres, latent.skews, latent.factors, latent.log_atoms
    return _Total.apply(z, counts, knots, latent.middles, latent.log_weights, *trained)


class _Total(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, *inputs: Tensor) -> Tensor:
        arrays = [tensor.numpy(force=True) for tensor in inputs]
        value, *ctx.gradients = map(real, _total(*arrays))
        return value

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, None, None, None, *(gradient * by_input for by_input in ctx.gradients)


@np.errstate(all="ignore")
def _total(
    z: Array, counts: Array, knots: Array, middles: Array, log_weights: Array, *trained: Array
) -> list:
    """Return the total log density, and then its gradient in each of the `trained` arrays."""
    log_shares, centres, skews, factors, log_atoms = trained
    dim, roots, spreads = len(z), np.exp(log_atoms / 2), np.linalg.norm(factors, axis=2)
    weights = np.exp(log_shares[:, None] + log_weights)
    segments, pull_back = _segments(knots, middles, weights, roots, centres, skews, spreads)
    # With a 1 appended to x, these give A⁻¹(x - centre), and its product with A⁻¹ skew.
    inverses, centres, skews = inverse_factor(factors), centres[..., None], skews[..., None]
    whiteners, tilts = np.concatenate([inverses, -inverses @ centres], axis=2), inverses @ skews
    crossers = (tilts.swapaxes(1, 2) @ whiteners)[:, 0]
    rest = log_shares - np.log(factors.diagonal(0, 1, 2)).sum(1) - (tilts * tilts).sum((1, 2)) / 2
    powers = np.stack(
        [roots**2 / -2, roots, np.ones_like(roots), log_weights + dim * log_atoms / 2], 1
    )

    results = map_in_threads(
        lambda rows: _rows(z[:, rows], counts[rows], segments, whiteners, crossers, rest, powers),
        block_slices(z.shape[1], dim, max(SHARE_CELLS, 2 * dim**2)),
    )
    # Summed in a fixed order, so that the number of threads changes no digit.
    totals: list[Any] = [sum(parts) for parts in zip(*results, strict=True)]
    value, by_segments, by_whiteners, by_crossers, by_rest, by_powers = totals

    by_shares, by_centres, by_skews, by_log_spreads, by_log_roots = pull_back(by_segments)
    by_whiteners += tilts * by_crossers[:, None]
    by_tilts = whiteners @ by_crossers[..., None] - by_rest[:, None, None] * tilts
    by_ends, transposed = by_whiteners[..., -1:], inverses.swapaxes(1, 2)
    by_inverses = by_whiteners[..., :-1] - by_ends * centres.swapaxes(1, 2)
    by_inverses += by_tilts * skews.swapaxes(1, 2)
    by_log_roots += (by_powers[:, 1] - by_powers[:, 0] * roots) * roots + dim * by_powers[:, 3]
    return [
        value,
        by_shares + by_rest,
        by_centres - (transposed @ by_ends)[..., 0],
        by_skews + (transposed @ by_tilts)[..., 0],
        by_factor(factors, inverses, by_inverses, -by_rest[:, None], by_log_spreads),
        by_log_roots / 2,
    ]


def _segments(
    x: Array, middles: Array, weights: Array, roots: Array, *components: Array
) -> tuple[Array, Callable[[Array], list[Array]]]:
    """Return the splines' `segments` at knots x, and the function that pulls their gradient back.

    That takes the gradients in z0, width, a and b, and gives those in the log shares, centres,
    skews, log spreads and log roots. Arrays here have shape (dim, components, atoms, knots).
    """
    centres, skews, spreads = (part.T[:, :, None, None] for part in components)
    side, weights = np.where(x < middles[:, None], -1.0, 1.0), weights[:, :, None]
    rates = roots[:, None] / spreads
    t = (x[:, None, None] - centres) * rates - skews / spreads
    tails = torch.from_numpy(t * (side * math.sqrt(0.5))[:, None, None]).erfc_().numpy()
    tails = np.einsum("dkjn,kj->dkn", tails, weights[..., 0] / 2)
    bells = weights * exponentiate((t * t / -2).clip(-690, None))
    peaks = bells * rates
    density = peaks.sum((1, 2))
    z = -side * torch.special.ndtri(real(tails.sum(1).clip(1e-300, HIGHEST))).numpy()
    slopes = (np.exp(-z * z / 2) / density).clip(1 / MOST_SLOPE, MOST_SLOPE)
    width, height = np.diff(z).clip(LEAST_STEP, None), np.diff(x).clip(1e-300, None)
    a, b = slopes[:, :-1] * width / height, slopes[:, 1:] * width / height

    def pull_back(by_segments: Array) -> list[Array]:
        by_z0, by_width, by_a, by_b = by_segments
        by_width = (by_width + (by_a * a + by_b * b) / width) * (width > LEAST_STEP)
        by_z, by_log_slope = np.zeros((2, *x.shape))
        by_z[:, :-1], by_log_slope[:, :-1] = by_z0 - by_width, by_a * a
        by_z[:, 1:] += by_width
        by_log_slope[:, 1:] += by_b * b
        by_log_slope *= (slopes > 1 / MOST_SLOPE) & (slopes < MOST_SLOPE)
        by_cdf = (by_z - by_log_slope * z) * np.exp(z * z / 2)  # over √(2π)
        by_log_peaks = peaks * (-by_log_slope / density)[:, None, None]
        by_t = bells * by_cdf[:, None, None] - by_log_peaks * t
        by_offsets, by_log_rates = by_t.sum(3), by_log_peaks.sum(3)
        by_log_scales = np.einsum("dkjn,dkjn->dkj", by_t, t) + by_log_rates
        by_tails = np.einsum("dkn,dn->k", tails, -side * by_cdf * math.sqrt(2 * math.pi))
        return [
            by_tails + by_log_rates.sum((0, 2)),
            -(by_offsets * rates[..., 0]).sum(2).T,
            -(by_offsets / spreads[..., 0]).sum(2).T,
            -by_log_scales.sum(2).T,
            (by_log_scales + by_offsets * (skews / spreads)[..., 0]).sum((0, 1)),
        ]

    return np.stack([z[:, :-1], width, x[:, :-1], height, a, b]), pull_back


@np.errstate(all="ignore")
def _rows(z: Array, counts: Array, segments: Array, *components: Array) -> list[Array]:
    """Return some rows' total log density, and its gradients in the segments and `components`.

    The first part is `Splines.__call__`, in its symbols, and the last part its derivative.
    """
    dim, count = segments.shape[1:]
    columns = zip(segments[0], z, strict=True)
    index = np.stack([starts[1:].searchsorted(scores) for starts, scores in columns])
    index += count * np.arange(dim)[:, None]
    z0, width, x0, height, a, b = segments.reshape(6, -1).take(index, axis=1)
    across = (z - z0) / width
    share = across.clip(0, 1)
    rest, beyond, bend = 1 - share, across - share, a + b - 2
    square, product, other = share * share, share * rest, rest * rest
    inverse, top = 1 / (1 + bend * product), b * square + 2 * product + a * other
    slope, inside = top * inverse * inverse, (square + a * product) * inverse
    x = np.vstack([x0 + height * (inside + beyond * slope), np.ones(z.shape[1])])
    log_jacobians = (np.log(slope * height / width) + z * z / 2).sum(0) @ counts

    cost = len(components[0]) * max(dim, len(components[-1]))
    passes = block_slices(z.shape[1], cost, max(PASS_NUMBERS, cost * dim))
    by_x, *parts = zip(
        *(_components(x[:, rows], counts[rows], *components) for rows in passes), strict=True
    )
    value, *gradients = (np.sum(part, axis=0) for part in parts)

    by_risen = np.hstack(by_x)[:dim] * height
    by_log_slope = counts + by_risen * beyond * slope
    turn = (b * share - a * rest + rest - share) / top - bend * (rest - share) * inverse
    by_z0 = (by_risen * slope + 2 * counts * turn * (beyond == 0)) / -width
    product *= inverse
    by_bend, by_top = -product * (by_risen * inside + 2 * by_log_slope), by_log_slope / top
    by_a, by_b = by_bend + by_risen * product + by_top * other, by_bend + by_top * square
    by_segments = [
        np.bincount(index.ravel(), by_part.ravel(), dim * count).reshape(dim, count)
        for by_part in (by_z0, by_z0 * across - counts / width, by_a, by_b)
    ]
    return [value + log_jacobians, np.stack(by_segments), *gradients]


def _components(
    x: Array, counts: Array, whiteners: Array, crossers: Array, rest: Array, powers: Array
) -> list[Array]:
    """Return the gradient in x of the latent log density, its total, and its other gradients.

    A row's density sums exp(powers @ features) over atoms and components, as in `log_terms`.
    """
    (classes, dim, _), rows = whiteners.shape, x.shape[1]
    stacked = whiteners.reshape(classes * dim, -1)
    white = (stacked @ x).reshape(classes, dim, rows)
    features = np.ones((4, classes, rows))
    np.einsum("kdn,kdn->kn", white, white, out=features[0])
    features[1], features[2] = crossers @ x, rest[:, None]
    terms = (powers @ features.reshape(4, -1)).reshape(-1, rows)
    largest = terms.max(0)
    terms -= largest
    terms = exponentiate(terms.clip(FAINT, None, out=terms)).reshape(len(powers), -1)
    by_features = (powers.T[:3] @ terms).reshape(3, classes, rows)
    totals = by_features[2].sum(0)
    by_features *= counts / totals
    features *= counts / totals
    white *= 2 * by_features[0][:, None]
    by_white = white.reshape(classes * dim, rows)
    return [
        stacked.T @ by_white + crossers.T @ by_features[1],
        (np.log(totals) + largest) @ counts,
        (by_white @ x.T).reshape(whiteners.shape),
        by_features[1] @ x.T,
        by_features[2].sum(1),
        terms @ features.reshape(4, -1).T,
    ]
