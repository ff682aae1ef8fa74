"""Conditional distributions of one column given others, and the Rosenblatt transform."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from genac.mixture.distribution import (
    FARTHEST_SCORE,
    LatentMixture,
    normal_cdf,
    normal_scores,
    to_latent,
)
from genac.numerics.logspace import HIGHEST, LOWEST
from genac.numerics.matrices import cholesky
from genac.numerics.roots import Increasing, solve

# The tolerance of Newton's method, where it inverts a cdf.
NEWTON_TOLERANCE = 1e-7


def given_the_others(latent: LatentMixture, u: Tensor) -> tuple[Tensor, Tensor]:
    """Return the log density of the other columns, and each column's cdf given them.

    Both have the shape of `u`, (rows, dim). The conditional law is a reweighted Gaussian mixture.
    """
    seen = ~u.isnan()
    x, log_jacobians = (part.T * seen for part in to_latent(normal_scores(u).T, latent.margins))
    factors = _factors(latent, seen)
    precisions = latent.precisions[None] if seen.all() else torch.cholesky_inverse(factors)
    gaps, skews = (part * seen[:, None] for part in (x[:, None] - latent.centres, latent.skews))
    # From here on the shape is (rows, dim, classes).
    roots = precisions.diagonal(dim1=2, dim2=3).sqrt().mT
    pull, lean = (torch.einsum("rkij,rkj->rik", precisions, v) for v in (gaps, skews))
    # A column's residual and skew given the others, in its conditional standard deviations.
    residual, tilt = pull / roots, lean / roots

    def over_the_others(first: Tensor, second: Tensor, share: Tensor) -> Tensor:
        """Return a quadratic form of the whole row, less each column's `share` of it."""
        return (first.mT * second).sum(1, keepdim=True) - share

    rest = (log_jacobians.sum(1, keepdim=True) - log_jacobians)[:, :, None] - roots.log()
    rest = rest - factors.diagonal(dim1=2, dim2=3).log().sum(2)[:, None]
    log_terms = latent.log_terms(
        over_the_others(gaps, pull, residual * residual).clamp(min=0),
        over_the_others(skews, pull, residual * tilt),
        rest - over_the_others(skews, lean, tilt * tilt) / 2,
        seen.sum(1).double()[:, None, None] - 1,
    ).flatten(2)
    log_weights = log_terms.log_softmax(2)
    cdfs = normal_cdf(residual[..., None] / latent.scales - tilt[..., None]).flatten(2)
    log_density = log_terms.amax(2) - log_weights.amax(2)
    return log_density, (log_terms.softmax(2) * cdfs).sum(2)


def rosenblatt(
    latents: Sequence[LatentMixture], log_weights: Tensor, u: Tensor, invert: bool
) -> Tensor:
    """Return the Rosenblatt transform of `u` (rows, dim), or its inverse, as (dim, rows).

    That is each column's cdf given the earlier ones, under the stack of `latents`.
    """
    seen = ~u.isnan()
    walks = [
        _Walk(latent, weight, seen) for latent, weight in zip(latents, log_weights, strict=True)
    ]
    results = []
    for column in u.T:
        z = normal_scores(column)
        if invert:
            z = _score_at(walks, column.nan_to_num(0.5), z)
            results.append(normal_cdf(z))
        else:
            results.append(_tail(walks, slice(None))(z, torch.ones_like(z))[0].clamp(max=1))
        for walk in walks:
            walk.advance(z)
    return torch.where((u.T > 0) & (u.T < 1), torch.stack(results), u.T)


class _Walk:
    """One latent mixture, conditioned on the columns before number `j`, one at a time."""

    def __init__(self, latent: LatentMixture, log_weight: Tensor, seen: Tensor) -> None:
        self.latent, self.seen, self.factors = latent, seen, _factors(latent, seen)
        self.log_terms = (log_weight + latent.log_component_weights).expand(len(seen), -1, -1)
        skews = (latent.skews * seen[:, None]).unsqueeze(3)
        self.tilts = torch.linalg.solve_triangular(self.factors, skews, upper=False)
        # What the earlier columns add to each class's centre.
        self.bases = latent.centres.expand(len(seen), -1, -1)
        self.j = 0

    def standardised(self, z: Tensor, rows: Tensor | slice) -> tuple[Tensor, Tensor, Tensor]:
        """Return three things about column j at its marginal normal score z.

        They are its gap from its base in each component, its conditional normal score under each
        component and atom, and the rate at which that score rises with z.
        """
        x, slope = (part.T for part in self.latent.margins.column(self.j)(z[None]))
        spread = self.factors[:, :, self.j, self.j].expand(len(self.seen), -1)[rows]
        gap = (x - self.bases[rows, :, self.j]) / spread
        t = gap[:, :, None] / self.latent.scales - self.tilts[rows, :, self.j]
        return gap, t, (slope / spread)[:, :, None] / self.latent.scales

    def advance(self, z: Tensor) -> None:
        """Condition on column j at the normal scores z, and move to the next column."""
        gap, t, rate = self.standardised(z, slice(None))
        seen = self.seen[:, self.j, None, None]
        self.log_terms = self.log_terms + seen * (rate.log() + (z[:, None, None] ** 2 - t * t) / 2)
        self.bases = self.bases + seen * gap[:, :, None] * self.factors[..., self.j]
        self.j += 1


def _tail(
    walks: list[_Walk], rows: Tensor | slice
) -> Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]:
    """Return a function of the next column's normal scores z and a sign, given the earlier ones.

    It gives the probability below z, or above it where the sign is -1, and the density of z.
    """
    weights = torch.cat([walk.log_terms[rows].flatten(1) for walk in walks], dim=1).softmax(1)

    def at(z: Tensor, sign: Tensor) -> tuple[Tensor, Tensor]:
        parts = [walk.standardised(z, rows) for walk in walks]
        t, rate = (torch.cat([part[i].flatten(1) for part in parts], dim=1) for i in (1, 2))
        bells = (t * t * -(math.log2(math.e) / 2)).clamp(min=-1000).exp2() / math.sqrt(2 * math.pi)
        return (weights * normal_cdf(sign[:, None] * t)).sum(1), (weights * rate * bells).sum(1)

    return at


def _score_at(walks: list[_Walk], probability: Tensor, start: Tensor) -> Tensor:
    """Return the z at which the next column's conditional cdf has this `probability`.

    Newton's method runs on that cdf's normal score, which is nearly straight in z.
    """
    sign = torch.where(probability > 0.5, -1.0, 1.0).double()

    def functions(rows: Tensor) -> Increasing:
        tail = _tail(walks, rows)

        def score(z: Tensor) -> tuple[Tensor, Tensor]:
            beyond, density = tail(z, sign[rows])
            value = sign[rows] * torch.special.ndtri(beyond.clamp(LOWEST / 2, HIGHEST))
            slope = density * math.sqrt(2 * math.pi) * (value * value / 2).exp()
            return value, slope * (beyond > LOWEST / 2) * (beyond < HIGHEST)

        return score

    far = torch.full_like(start, FARTHEST_SCORE)
    return solve(functions, start, (-far, far), start.detach(), NEWTON_TOLERANCE)


def _factors(latent: LatentMixture, seen: Tensor) -> Tensor:
    """Return Cholesky factors (rows or 1, classes, dim, dim), with missing values independent."""
    if seen.all():
        return latent.factors[None]
    both = seen[:, None, :, None] & seen[:, None, None, :]
    identity = torch.eye(latent.dim, dtype=torch.float64)
    return cholesky((latent.factors @ latent.factors.mT).where(both, identity))
