"""Where a mixture's training starts, and the few factors toward which its classes are drawn."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from genac.copulas.latent import Latent
from genac.generators.base import Rng
from genac.generators.logspace import real
from genac.networks.mixture import Pull

# A Gaussian mixture is the best of a few short runs of EM, on at most this many rows, run on.
TRIES, SHORT_RUN, LONG_RUN, EM_ROWS = 4, 8, 20, 3000
FACTOR_STEPS = 8
# Shares of the way from the rows' correlations to those of a few factors.
SHRINKAGES = (0.0, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)
RIDGE = 1e-6


def gaussian_mixture(z: Tensor, classes: int, frailty: tuple[Tensor, Tensor], rng: Rng) -> Latent:
    """Of normal scores of shape (dim, rows), by EM from classes around rows that lie far apart."""
    z = z[:, :EM_ROWS]
    tries = []
    for _ in range(TRIES):
        distances = torch.full((1, z.shape[1]), 1e9, dtype=torch.float64)
        for _ in range(classes):
            chances = distances.amin(0).numpy() + 1e-12
            seed = z[:, rng.choice(len(chances), p=chances / chances.sum()), None]
            distances = torch.cat([distances, (z - seed).square().sum(0)[None]])
        tries.append(_em(z, (-distances[1:]).softmax(0), SHORT_RUN))
    memberships = max(tries, key=lambda run: run[0])[1]
    log_shares, centres, factors = _classes(z, _em(z, memberships, LONG_RUN)[1])
    return Latent(log_shares, centres, torch.zeros_like(centres), factors, *frailty)


def _classes(z: Tensor, memberships: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Log shares, centres and factors, with each scatter drawn to the pooled one."""
    (dim, rows), counts = z.shape, memberships.sum(1, keepdim=True) + 1e-9
    centres = memberships @ z.T / counts
    gaps = z - centres[:, :, None]
    scatters = (gaps * memberships[:, None]) @ gaps.mT
    pooled = scatters.sum(0) / rows
    # Fewer rows than columns span too few directions.
    pooled += (RIDGE + max(0.0, 1 - rows / (dim + 2 * len(counts)) / 2)) * torch.eye(dim)
    scatters = (scatters + (dim + 2) * pooled) / (counts[:, :, None] + dim + 2)
    return (counts[:, 0] + 1).log().log_softmax(0), centres, torch.linalg.cholesky(scatters)


def _em(z: Tensor, memberships: Tensor, steps: int) -> tuple[float, Tensor]:
    for _ in range(steps):
        log_shares, centres, factors = _classes(z, memberships)
        white = torch.linalg.solve_triangular(factors, z - centres[:, :, None], upper=False)
        heights = log_shares - factors.diagonal(dim1=1, dim2=2).log().sum(1)
        logs = heights[:, None] - (white * white).sum(1) / 2
        memberships = logs.softmax(0)
    return logs.logsumexp(0).sum().item(), memberships


def noise_correlations(latent: Latent, z: Tensor) -> tuple[Tensor, Tensor]:
    """Of each class's Gaussian noise, as the rows show it, and the rows that each rests on."""
    x = latent.margins(z)[0]
    posterior = (
        latent.log_components(x).flatten(1).softmax(1).view(x.shape[1], len(latent.skews), -1)
    )
    memberships, frailties = posterior.sum(2).T, (posterior @ latent.log_atoms.exp()).T
    noise = (x - latent.centres[:, :, None]) * frailties.sqrt()[:, None]
    noise = noise - latent.skews[:, :, None] * memberships.sqrt()[:, None]
    # One row's worth of the class as it is keeps an empty one sound.
    scatters = noise @ noise.mT + latent.factors @ latent.factors.mT
    spreads = scatters.diagonal(dim1=1, dim2=2).sqrt()
    return scatters / spreads[:, :, None] / spreads[:, None], memberships.sum(1) + 1


def few_factors(correlation: Tensor, rows: float) -> Tensor:
    """Factor analysis, with every factor that stands above the noise of so many rows.

    Pure noise has eigenvalues up to (1 + √(dim / rows))², by Marchenko and Pastur's law.
    """
    dim = len(correlation)
    edge, own = (1 + math.sqrt(dim / rows)) ** 2, torch.ones(dim, dtype=torch.float64)
    for _ in range(FACTOR_STEPS):
        values, vectors = torch.linalg.eigh(correlation / torch.outer(own, own).sqrt())
        kept = values > edge * (1 + 1 / math.sqrt(rows))
        loadings = own.sqrt()[:, None] * vectors[:, kept] * (values[kept] - 1).sqrt()
        own = (1 - loadings.square().sum(1)).clamp(min=1 / rows)
    target = loadings @ loadings.T + own.diag()
    return target / torch.outer(target.diagonal(), target.diagonal()).sqrt()


def pull_strength(student: Latent, z: Tensor, held: Tensor) -> float:
    """The rows' worth of pull toward a few factors that held-out scores favour in a t copula."""
    (sample,), (rows,) = noise_correlations(student, z)
    target, x = few_factors(sample, rows.item()), student.margins(held)[0]

    def score(share: float) -> float:
        factor = torch.linalg.cholesky(torch.lerp(sample, target, share))[None]
        return replace(student, factors=factor).log_components(x)[:, 0].logsumexp(1).sum().item()

    share = SHRINKAGES[int(np.argmax([score(share) for share in SHRINKAGES]))]
    return z.shape[1] * share / (1 - share)


def pull_on(latent: Latent, z: Tensor, strength: float) -> Pull:
    if not strength:
        return Pull(real([]), 0.0)
    samples, counts = noise_correlations(latent, z)
    targets = [few_factors(own, count.item()) for own, count in zip(samples, counts, strict=True)]
    return Pull(torch.linalg.cholesky(torch.stack(targets)), strength)
