"""The GHK simulator: the probability of a row's intervals given its exact values, and draws.

Within one Gaussian component, the method of Geweke, Hajivassiliou and Keane takes the intervals in
turn, multiplies their probabilities given the earlier draws, and draws inside each. One pilot
sample through the medians weighs every pair of a mixture component and a frailty atom. Further
samples go to the pairs in proportion, so a rare box finds the rare atoms that explain it.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from genac.copula.base import Accuracy
from genac.mixture.distribution import LatentMixture, normal_cdf, normal_scores, to_latent
from genac.numerics.bivariate_normal import rectangle_probability
from genac.numerics.logspace import HIGHEST
from genac.numerics.matrices import cholesky
from genac.numerics.variates import Rng, categories_at

# Stands in for an infinite bound, which would leave NaN in a gradient.
OPEN_END = 1e100
# The quadrature of two intervals: its reach each way in standard deviations, and its steps.
FINE_PAIR = (6.4, 32)
# The same, where a rough answer will do.
ROUGH_PAIR = (4.0, 10)
# The steps are halved for each factor of two by which √(1 - r²) / |r| falls short of this, since a
# high correlation r makes the integrand steep.
PAIR_STEP = 0.4
# They are halved at most this many times.
MAX_HALVINGS = 5
# Resampled GHK draws are moved by this many Gibbs sweeps.
GIBBS_SWEEPS = 2


@dataclass(frozen=True)
class Paths:
    """Weighted GHK samples of each row's interval-censored values."""

    components: Tensor  # mixture component × atoms + atom, of shape (rows, samples)
    noise: Tensor  # truncated standard normal, of shape (rows, steps, samples)
    log_weights: Tensor  # of shape (rows, samples); the weights' mean estimates the likelihood


class Box:
    """A latent mixture, conditioned on each row's exact values and bounded by its intervals.

    `lower` and `upper` have shape (rows, dim). In each component the other latent values are base +
    s (drift + factor Z), for an atom's scale s and standard normal Z. They are ordered with the
    intervals first, narrowest leading, and then the missing values. GHK visits the first `steps` of
    them, and the first `depth` can be drawn.
    """

    def __init__(self, latent: LatentMixture, lower: Tensor, upper: Tensor, steps: int, depth: int):
        self.latent, self.steps, exact = latent, steps, lower == upper
        # Sorting by this key puts the intervals first, then missing values, then exact ones.
        keys = (upper - lower).detach().nan_to_num(2.0).masked_fill(exact, 3.0)
        hidden = keys.argsort(dim=1, stable=True)[:, : int((~exact).sum(1).max())]
        self.columns = hidden[:, :depth]
        x, log_jacobians = (part.T for part in to_latent(normal_scores(upper).T, latent.margins))
        if steps:
            low = latent.margins(normal_scores(lower).T)[0].T
            self.low = low.where(~exact & (lower > 0), -OPEN_END).gather(1, self.columns)
            self.high = x.where(~exact & (upper < 1), OPEN_END).gather(1, self.columns)

        # With P the precision and H the hidden values, the exact ones have the precision
        # P - P[:, H] P[H, H]⁻¹ P[H, :], and the hidden ones the covariance P[H, H]⁻¹.
        gaps = torch.stack(torch.broadcast_tensors(x[:, None] - latent.centres, latent.skews), 3)
        gaps = gaps * exact[:, None, :, None]
        precision_gaps = torch.einsum("kij,rkjc->rkic", latent.precisions, gaps)
        # In reverse, so that the covariance's factor is lower triangular in the order of the walk.
        back = hidden.flip(1)
        is_hidden = ~exact.gather(1, back)[:, None, :, None]
        blocks = latent.precisions[:, back[:, :, None], back[:, None, :]].movedim(0, 1)
        identity = torch.eye(back.shape[1], dtype=torch.float64)
        root = cholesky(blocks.where(is_hidden & is_hidden.mT, identity))
        hidden_gaps = precision_gaps.take_along_dim(back[:, None, :, None], 2) * is_hidden
        white = torch.linalg.solve_triangular(root, hidden_gaps, upper=False)
        products = gaps.mT @ precision_gaps - white.mT @ white
        rest = (log_jacobians * exact).sum(1, keepdim=True) - products[..., 1, 1] / 2
        rest = rest - latent.log_determinants - root.diagonal(dim1=2, dim2=3).log().sum(2)
        count = exact.sum(1, keepdim=True).double()
        terms = latent.log_terms(products[..., 0, 0].clamp(min=0), products[..., 0, 1], rest, count)
        self.log_terms = terms.flatten(1)

        self.whitener = root.flip(2, 3)[..., :depth, :depth].mT
        unit = identity[:depth, :depth]
        self.factor = torch.linalg.solve_triangular(self.whitener, unit, upper=False)
        shifts = self.factor @ white.flip(2)[:, :, :depth]
        self.base = latent.centres.T[self.columns].mT - shifts[..., 0]
        self.drift = latent.skews.T[self.columns].mT + shifts[..., 1]

    def log_likelihood(self, accuracy: Accuracy) -> Tensor:
        """Return log(density of the exact values × probability of the intervals), shape (rows,).

        One interval or two have a closed form, and more take quasi-random GHK samples.
        """
        if self.steps < 2:
            return self._pilot.logsumexp(1)
        if self.steps == 2:
            return self._pair(accuracy)
        paths = self.paths(accuracy.uniforms(self.steps + 1)[None])
        return paths.log_weights.logsumexp(1) - math.log(accuracy.draws)

    def paths(self, uniforms: Tensor) -> Paths:
        """Return the GHK samples that `uniforms`, of shape (rows or 1, samples, steps + 1), give.

        A sample's first uniform picks its component and atom; the others place it in the intervals.
        """
        log_proposal = self._pilot.detach().log_softmax(1)
        components = categories_at(log_proposal.softmax(1), uniforms[:, :, 0])
        log_mass, noise = self._walk(components, uniforms[:, :, 1:])
        log_weights = (self.log_terms - log_proposal).gather(1, components) + log_mass
        return Paths(components, noise, log_weights)

    def drawn(self, paths: Paths, chosen: Tensor, rng: Rng) -> Tensor:
        """Return rows with uniform margins, of shape (rows, n, dim), from resampled GHK samples.

        `chosen`, of shape (rows, n), numbers the samples. Exact columns, and those past the depth,
        hold arbitrary values, which the caller must replace.
        """
        components = paths.components.gather(1, chosen)
        classes, scales = self._split(components)
        noise = torch.from_numpy(rng.standard_normal((*self.columns.shape, chosen.shape[1])))
        walked = paths.noise.take_along_dim(chosen[:, None], 2)
        noise[:, : self.steps] = self._gibbs_sweeps(walked, classes, scales, rng)
        x = self.drift[..., None] + self.factor @ noise[:, None]
        x = (self.base[..., None] + scales[:, None, None] * x).take_along_dim(
            classes[:, None, None], 1
        )[:, 0]
        rows = x.new_zeros(len(x), self.latent.dim, x.shape[2])
        rows = rows.scatter(1, self.columns[:, :, None].expand_as(x), x).movedim(1, 0)
        z = self.latent.margins.inverse(rows.flatten(1))
        return normal_cdf(z).view(rows.shape).movedim(0, 2)

    @cached_property
    def _pilot(self) -> Tensor:
        """Each component's share of the likelihood: exact for one interval, and rough for more."""
        every = torch.arange(self.log_terms.shape[1]).expand_as(self.log_terms)
        middles = self.log_terms.new_full((1, 1, self.steps), 0.5)
        return self.log_terms + self._walk(every, middles)[0]

    def _pair(self, accuracy: Accuracy) -> Tensor:
        """Return the log likelihoods, (rows,), of two intervals: sums of bivariate normal ones.

        Owen's closed form has no gradient here, and it cancels in a corner that the correlation
        all but empties. Those cases take the quadrature.
        """
        # Each bound has shape (2, rows, classes, atoms), and is on (factor Z)_j.
        base, drift = (part.movedim(2, 0)[:2, :, :, None] for part in (self.base, self.drift))
        low, high = (
            (end.T[:2, :, None, None] - base) / self.latent.scales - drift
            for end in (self.low, self.high)
        )
        factor, log_terms = self.factor[..., None], self.log_terms
        if low.requires_grad or high.requires_grad or log_terms.requires_grad:
            return _pair_by_quadrature(low, high, factor, log_terms, accuracy)
        # The second value is `slope` times the first one's noise, plus `blur` times new noise.
        slope, blur = factor[:, :, 1, 0], factor[:, :, 1, 1]
        spreads = torch.stack([factor[:, :, 0, 0], slope.hypot(blur)])
        parts = rectangle_probability(
            (low / spreads).numpy(), (high / spreads).numpy(), slope.atan2(blur).numpy()
        )
        weights = log_terms.softmax(1)
        mass, error = ((weights * torch.from_numpy(part).flatten(1)).sum(1) for part in parts)
        result = log_terms.logsumexp(1) + mass.log()
        rows = ~(error < accuracy.tolerance * mass)  # which includes any NaN
        if rows.any():
            result[rows] = _pair_by_quadrature(
                low[:, rows], high[:, rows], factor[rows], log_terms[rows], accuracy
            )
        return result

    def _split(self, components: Tensor) -> tuple[Tensor, Tensor]:
        """Return the mixture component and the atom's scale that each joint index stands for."""
        atoms = len(self.latent.scales)
        return components // atoms, self.latent.scales[components % atoms]

    def _bounds(self, j: int, classes: Tensor, scales: Tensor) -> tuple[Tensor, Tensor]:
        """Return the lower and upper bounds on (factor Z)_j, each of shape (rows, samples)."""
        base, drift = (part[:, :, j].gather(1, classes) for part in (self.base, self.drift))
        low, high = ((end[:, j, None] - base) / scales - drift for end in (self.low, self.high))
        return low, high

    def _walk(self, components: Tensor, uniforms: Tensor) -> tuple[Tensor, Tensor]:
        """Run the GHK recursion. Returns the log probability of the intervals, and the noise.

        Their shapes are (rows, samples) and (rows, steps, samples). A step without `uniforms` draws
        nothing.
        """
        classes, scales = self._split(components)
        log_mass = torch.zeros_like(scales)
        noise = scales.new_zeros(len(scales), self.steps, scales.shape[1])
        for j in range(self.steps):
            # The gradient needs the earlier noise as it was.
            has_gradient = noise.requires_grad or self.factor.requires_grad
            earlier = noise[:, :j].clone() if has_gradient else noise[:, :j]
            shift = (self.factor[:, :, j, :j] @ earlier).gather(1, classes[:, None])[:, 0]
            spread = self.factor[:, :, j, j].gather(1, classes)
            low, high = self._bounds(j, classes, scales)
            truncated = _TruncatedNormal((low - shift) / spread, (high - shift) / spread)
            log_mass = log_mass + truncated.mass.log()
            if j < uniforms.shape[2]:
                noise[:, j] = truncated.quantile(uniforms[:, :, j])
        return log_mass, noise

    def _gibbs_sweeps(self, noise: Tensor, classes: Tensor, scales: Tensor, rng: Rng) -> Tensor:
        """Run Gibbs sweeps over truncated normal draws. Returns (rows, steps, samples).

        They separate the duplicates that resampling leaves, and reduce the bias of a small pool.
        """
        if self.steps < 2:
            return noise
        whitener, factor = (
            p[..., : self.steps, : self.steps] for p in (self.whitener, self.factor)
        )
        precision = whitener.mT @ whitener
        values = (factor @ noise[:, None]).take_along_dim(classes[:, None, None], 1)[:, 0]
        for j in list(range(self.steps)) * GIBBS_SWEEPS:
            diagonal = precision[:, :, j, j].gather(1, classes)
            pull = (precision[:, :, j] @ values).gather(1, classes[:, None])[:, 0]
            mean, root = values[:, j] - pull / diagonal, diagonal.sqrt()
            low, high = ((end - mean) * root for end in self._bounds(j, classes, scales))
            uniforms = torch.from_numpy(rng.random(tuple(mean.shape)))
            values[:, j] = mean + _TruncatedNormal(low, high).quantile(uniforms) / root
        return (whitener @ values[:, None]).take_along_dim(classes[:, None, None], 1)[:, 0]


def _pair_by_quadrature(
    low: Tensor, high: Tensor, factor: Tensor, log_terms: Tensor, accuracy: Accuracy
) -> Tensor:
    """Return `Box._pair` by the trapezoid rule in the first interval's normal score.

    The step shrinks as the correlation grows.
    """
    low, high, factor = low[..., None], high[..., None], factor[..., None]
    spread, slope, blur = factor[:, :, 0, 0], factor[:, :, 1, 0], factor[:, :, 1, 1]
    sharpest = (blur / slope.abs()).min().item()
    halvings = math.ceil(-math.log2(min(max(sharpest / PAIR_STEP, 2**-MAX_HALVINGS), 1)))
    reach, count = ROUGH_PAIR if accuracy.is_rough else FINE_PAIR
    t = torch.linspace(-reach, reach, count * 2**halvings + 1, dtype=torch.float64)
    first = _TruncatedNormal(low[0] / spread, high[0] / spread)
    shift = slope * first.quantile(normal_cdf(t))
    second = _TruncatedNormal((low[1] - shift) / blur, (high[1] - shift) / blur)
    log_mass = first.mass.log() + second.mass.log() + (-t * t / 2).log_softmax(0)
    return (log_terms + log_mass.logsumexp(3).flatten(1)).logsumexp(1)


class _TruncatedNormal:
    """A standard normal between two bounds, mirrored into the lower tail, which is precise."""

    def __init__(self, low: Tensor, high: Tensor) -> None:
        # At a symmetric interval, torch.minimum would share each derivative between the two ends.
        is_mirrored = low + high > 0
        self.low, self.high = (-high).where(is_mirrored, low), (-low).where(is_mirrored, high)
        self.sign = 1 - 2 * is_mirrored.double()
        self.below = normal_cdf(self.low)
        self.mass = (normal_cdf(self.high) - self.below).clamp(min=1e-300)

    def quantile(self, share: Tensor) -> Tensor:
        """Return the value below which `share` of the truncated distribution lies."""
        probability = self.below + self.mass * (0.5 + self.sign * (share - 0.5))
        inside = torch.special.ndtri(probability.clamp(1e-300, HIGHEST)).clamp(self.low, self.high)
        return self.sign * inside
