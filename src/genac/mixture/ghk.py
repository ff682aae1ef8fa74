"""A latent law given a row's exact cells: the chance of its intervals, and draws inside them.

Within a component this is GHK's method: take the intervals in turn, multiply their chances given
the earlier ones, and draw inside each. One such path through the middles weighs every component.
Further paths go to the components in proportion, so a rare box finds the rare atoms that fill it.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from genac.copula.base import Accuracy
from genac.mixture.distribution import LatentMixture, normal_cdf, normal_scores, to_latent
from genac.numerics.logspace import HIGHEST
from genac.numerics.variates import Rng

OPEN_END = 1e100
# A pair's integral runs over so many standard deviations each way, in so many steps.
FINE_PAIR, ROUGH_PAIR = (6.4, 32), (4.0, 10)
# The steps are halved where the first cell leaves the second less freedom than this.
PAIR_STEP, MOST_HALVINGS = 0.4, 5
GIBBS_SWEEPS = 2


@dataclass(frozen=True)
class Paths:
    """Walks through each row's intervals. Shapes are (rows, paths)."""

    components: Tensor  # class × atoms + atom
    noise: Tensor  # standard normal but for the bounds, of shape (rows, steps, paths)
    log_weights: Tensor  # their exponentials' mean estimates the likelihood


class Box:
    """Rows whose other cells are, given the exact ones, base + s (drift + factor Z) in each class.

    Each row's intervals come first, the narrowest leading, and then its missing cells.
    The first `steps` are walked through, and the first `depth` can be drawn.
    """

    def __init__(self, latent: LatentMixture, lower: Tensor, upper: Tensor, steps: int, depth: int):
        self.latent, self.steps, exact = latent, steps, lower == upper
        keys = (upper - lower).detach().nan_to_num(2.0).masked_fill(exact, 3.0)
        hidden = keys.argsort(dim=1, stable=True)[:, : int((~exact).sum(1).max())]
        self.columns = hidden[:, :depth]
        x, log_jacobians = (part.T for part in to_latent(normal_scores(upper).T, latent.margins))
        if steps:
            low = latent.margins(normal_scores(lower).T)[0].T
            self.low = low.where(~exact & (lower > 0), -OPEN_END).gather(1, self.columns)
            self.high = x.where(~exact & (upper < 1), OPEN_END).gather(1, self.columns)

        # With P the precision and H the hidden cells, the exact ones have the precision
        # P - P[:, H] P[H, H]⁻¹ P[H, :], and the hidden ones the covariance P[H, H]⁻¹.
        gaps = torch.stack(torch.broadcast_tensors(x[:, None] - latent.centres, latent.skews), 3)
        gaps = gaps * exact[:, None, :, None]
        pulls = torch.einsum("kij,rkjc->rkic", latent.precisions, gaps)
        # In reverse, so that the covariance's factor is lower triangular in the order of the walk.
        back = hidden.flip(1)
        is_own = ~exact.gather(1, back)[:, None, :, None]
        blocks = latent.precisions[:, back[:, :, None], back[:, None, :]].movedim(0, 1)
        identity = torch.eye(back.shape[1], dtype=torch.float64)
        root = torch.linalg.cholesky(blocks.where(is_own & is_own.mT, identity))
        own_pulls = pulls.take_along_dim(back[:, None, :, None], 2) * is_own
        white = torch.linalg.solve_triangular(root, own_pulls, upper=False)
        products = gaps.mT @ pulls - white.mT @ white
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
        """Exact for up to two intervals, and an estimate for more."""
        if self.steps < 2:
            return self._pilot.logsumexp(1)
        if self.steps == 2:
            return self._pair(accuracy.is_rough)
        paths = self.paths(accuracy.uniforms(self.steps + 1)[None])
        return paths.log_weights.logsumexp(1) - math.log(accuracy.draws)

    def paths(self, uniforms: Tensor) -> Paths:
        """From `uniforms` of shape (rows or 1, paths, steps + 1)."""
        log_proposal = self._pilot.detach().log_softmax(1)
        components = pick(log_proposal, uniforms[:, :, 0])
        log_mass, noise = self._walk(components, uniforms[:, :, 1:])
        log_weights = (self.log_terms - log_proposal).gather(1, components) + log_mass
        return Paths(components, noise, log_weights)

    def drawn(self, paths: Paths, chosen: Tensor, rng: Rng) -> Tensor:
        """Whole rows of u from the chosen paths, of shape (rows, chosen, dim).

        Cells past the depth, and exact ones, hold anything.
        """
        components = paths.components.gather(1, chosen)
        classes, scales = self._split(components)
        noise = torch.from_numpy(rng.standard_normal((*self.columns.shape, chosen.shape[1])))
        walked = paths.noise.take_along_dim(chosen[:, None], 2)
        noise[:, : self.steps] = self._stirred(walked, classes, scales, rng)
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

    def _pair(self, is_rough: bool) -> Tensor:
        """The trapezoid rule in the first cell's normal score, finer as the second follows it."""
        blur = (self.factor[:, :, 1, 1] / self.factor[:, :, 1, 0].abs()).min().item()
        halvings = math.ceil(-math.log2(min(max(blur / PAIR_STEP, 2**-MOST_HALVINGS), 1)))
        reach, count = ROUGH_PAIR if is_rough else FINE_PAIR
        t = torch.linspace(-reach, reach, count * 2**halvings + 1, dtype=torch.float64)
        rows, count = self.log_terms.shape
        every = torch.arange(count).repeat_interleave(len(t)).expand(rows, -1)
        log_mass = self._walk(every, normal_cdf(t).repeat(count)[None, :, None])[0]
        log_mass = log_mass.view(rows, count, -1) + (-t * t / 2).log_softmax(0)
        return (self.log_terms + log_mass.logsumexp(2)).logsumexp(1)

    def _split(self, components: Tensor) -> tuple[Tensor, Tensor]:
        atoms = len(self.latent.scales)
        return components // atoms, self.latent.scales[components % atoms]

    def _bounds(self, j: int, classes: Tensor, scales: Tensor) -> tuple[Tensor, Tensor]:
        """Of (factor Z)_j."""
        base, drift = (part[:, :, j].gather(1, classes) for part in (self.base, self.drift))
        low, high = ((end[:, j, None] - base) / scales - drift for end in (self.low, self.high))
        return low, high

    def _walk(self, components: Tensor, uniforms: Tensor) -> tuple[Tensor, Tensor]:
        """The log of the intervals' chances, and the noise of the cells that have `uniforms`."""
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
            cut = _Cut((low - shift) / spread, (high - shift) / spread)
            log_mass = log_mass + cut.mass.log()
            if j < uniforms.shape[2]:
                noise[:, j] = cut.quantile(uniforms[:, :, j])
        return log_mass, noise

    def _stirred(self, noise: Tensor, classes: Tensor, scales: Tensor, rng: Rng) -> Tensor:
        """Gibbs sweeps, which part the copies of a path and mend what too few paths left wrong."""
        if self.steps < 2:
            return noise
        whitener, factor = (
            p[..., : self.steps, : self.steps] for p in (self.whitener, self.factor)
        )
        precision = whitener.mT @ whitener
        cells = (factor @ noise[:, None]).take_along_dim(classes[:, None, None], 1)[:, 0]
        for j in list(range(self.steps)) * GIBBS_SWEEPS:
            own = precision[:, :, j, j].gather(1, classes)
            mean = (
                cells[:, j] - (precision[:, :, j] @ cells).gather(1, classes[:, None])[:, 0] / own
            )
            low, high = ((end - mean) * own.sqrt() for end in self._bounds(j, classes, scales))
            uniforms = torch.from_numpy(rng.random(tuple(mean.shape)))
            cells[:, j] = mean + _Cut(low, high).quantile(uniforms) / own.sqrt()
        return (whitener @ cells[:, None]).take_along_dim(classes[:, None, None], 1)[:, 0]


class _Cut:
    """A standard normal between two bounds, mirrored into the lower tail, which is precise."""

    def __init__(self, low: Tensor, high: Tensor) -> None:
        self.low, self.high = torch.minimum(low, -high), torch.minimum(high, -low)
        self.sign = 1 - 2 * (low + high > 0).double()
        self.below = normal_cdf(self.low)
        self.mass = (normal_cdf(self.high) - self.below).clamp(min=1e-300)

    def quantile(self, share: Tensor) -> Tensor:
        chance = self.below + self.mass * (0.5 + self.sign * (share - 0.5))
        inside = torch.special.ndtri(chance.clamp(1e-300, HIGHEST)).clamp(self.low, self.high)
        return self.sign * inside


def pick(log_weights: Tensor, uniforms: Tensor) -> Tensor:
    """For each row of weights, the categories at the quantiles in its row of `uniforms`."""
    ladder = log_weights.softmax(1).cumsum(1)
    rungs = uniforms.expand(len(ladder), -1) * ladder[:, -1:]
    return torch.searchsorted(ladder, rungs.contiguous(), right=True).clamp(max=ladder.shape[1] - 1)
