"""Training one latent law by likelihood."""

import copy
import math
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from genac.archimedean.training.networks import QuadratureNetwork
from genac.copula.boxes import draw_inside, log_likelihood
from genac.copula.pseudo_observations import Intervals
from genac.mixture.copula import Mixture
from genac.mixture.distribution import LatentMixture, normal_scores
from genac.mixture.network import MixtureNetwork, ShrinkagePrior, atoms_of, frailty_network
from genac.numerics.interpolation import EXACT
from genac.numerics.logspace import real
from genac.numerics.variates import Rng
from genac.optimise.lbfgs import Stop, descend
from genac.optimise.network import Objective
from genac.optimise.stages import Stage, Training

# Where a mixture's training starts, and the few factors toward which its classes are drawn.

# A Gaussian mixture is the best of a few short runs of EM, on at most this many rows, run on.
TRIES, SHORT_RUN, LONG_RUN, EM_ROWS = 4, 8, 20, 3000
FACTOR_STEPS = 8
# Shares of the way from the rows' correlations to those of a few factors.
SHRINKAGES = (0.0, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)
RIDGE = 1e-6


def gaussian_mixture(
    z: Tensor, classes: int, frailty: tuple[Tensor, Tensor], rng: Rng
) -> LatentMixture:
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
    return LatentMixture(log_shares, centres, torch.zeros_like(centres), factors, *frailty)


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


def noise_correlations(latent: LatentMixture, z: Tensor) -> tuple[Tensor, Tensor]:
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


def pull_strength(student: LatentMixture, z: Tensor, held: Tensor) -> float:
    """The rows' worth of pull toward a few factors that held-out scores favour in a t copula."""
    (sample,), (rows,) = noise_correlations(student, z)
    target, x = few_factors(sample, rows.item()), student.margins(held)[0]

    def score(share: float) -> float:
        factor = torch.linalg.cholesky(torch.lerp(sample, target, share))[None]
        return replace(student, factors=factor).log_components(x)[:, 0].logsumexp(1).sum().item()

    share = SHRINKAGES[int(np.argmax([score(share) for share in SHRINKAGES]))]
    return z.shape[1] * share / (1 - share)


def pull_on(latent: LatentMixture, z: Tensor, strength: float) -> ShrinkagePrior:
    if not strength:
        return ShrinkagePrior(real([]), 0.0)
    samples, counts = noise_correlations(latent, z)
    targets = [few_factors(own, count.item()) for own, count in zip(samples, counts, strict=True)]
    return ShrinkagePrior(torch.linalg.cholesky(torch.stack(targets)), strength)


# While training, a margin's spline has this many knots, placed by a first look at so many.
KNOTS, FIRST_LOOK = 32, 64
# The knots reach this far past the rows' scores, and a rung counts as this step in the score.
SPARE_REACH, GAP_STEP = 0.7, 0.1
# A stage ends when so many steps gain less than one nat for each column, over at most so many rows.
PATIENCE, MOST_ROWS = 3, 2000
# On few rows, later steps only fit noise. A stage gets the first number, and one for so many rows.
FEWEST_STEPS, ROWS_PER_STEP = 6, 80
FINAL_ROUNDS = 3


@dataclass(frozen=True)
class MemberLikelihood(Objective):
    """Of the copula whose margins are coarse splines. With their own slopes as the Jacobian it is
    still a density, so the optimiser can gain nothing from their error."""

    knots: Tensor  # of shape (dim, knots). Were they to move, the gradient would mislead.

    def total(self, latent: LatentMixture, rows: Tensor | slice) -> Tensor:
        z = self.points[rows].T.contiguous()
        return -latent.log_density(z, latent.knots_at(self.knots)).sum()


def _knots(latent: LatentMixture, reach: float) -> Tensor:
    """Out to normal scores of ±reach, at even steps in the score, with some in any gap between
    two classes, where the score stands still."""
    ladder = latent.ladder(reach, FIRST_LOOK)
    z = latent.knots_at(ladder).z
    inside = z.clamp(-reach, reach).diff()
    steps = inside + GAP_STEP * inside / z.diff().clamp(min=1e-12) + 1e-9
    along = torch.nn.functional.pad(steps.cumsum(1), (1, 0))
    places = along[:, -1:] * torch.linspace(1e-6, 1 - 1e-6, KNOTS, dtype=torch.float64)
    cell = torch.searchsorted(along, places) - 1
    share = (places - along.gather(1, cell)) / steps.gather(1, cell)
    return ladder.gather(1, cell) + share * ladder.diff().gather(1, cell)


def rough_likelihood(latent: LatentMixture, cells: Intervals) -> np.ndarray:
    """Of each row. Whole rows need no finer margins than training had."""
    if not is_complete(cells):
        return log_likelihood(Mixture([latent]), cells)
    z = normal_scores(real(cells.upper)).T.contiguous()
    margins = latent.knots_at(_knots(latent, z.abs().max().item() + SPARE_REACH))
    return latent.log_density(z, margins).numpy()


@dataclass(frozen=True)
class Member:
    """A latent law, with the network from which its frailty can train on."""

    latent: LatentMixture
    frailty: QuadratureNetwork


@dataclass(frozen=True)
class Trainer:
    """Trains the members of one fit.

    Where cells are missing or intervals, it takes turns to draw them from the member and to train
    the member on the completed rows, which is stochastic EM.
    """

    training: Training
    pull: float  # toward a few factors, in rows
    stages: list[Stage] = field(default_factory=list)

    def fit(self, classes: int, cells: Intervals, guide: LatentMixture) -> Member:
        """From a Gaussian mixture, on rows that `guide` completes at first."""
        stage = Stage(_name(classes), self.training, "mle")
        z, frailty = completed(cells, guide, stage.rng("fill")), frailty_network(*cells.upper.shape)
        with torch.no_grad():
            start = gaussian_mixture(z, classes, atoms_of(frailty), stage.rng("start"))
        member = self._step(Member(start, frailty), z, stage)
        return member if is_complete(cells) else self._round(member, cells, f"{stage.name}, again")

    def refit(self, member: Member, cells: Intervals) -> Member:
        name = f"{_name(len(member.latent.log_shares))}, all rows"
        for again in range(1 if is_complete(cells) else FINAL_ROUNDS):
            member = self._round(member, cells, f"{name} {again + 1}" if again else name)
        return member

    def _round(self, member: Member, cells: Intervals, name: str) -> Member:
        stage = Stage(name, self.training, "mle")
        return self._step(member, completed(cells, member.latent, stage.rng("fill")), stage)

    def _step(self, member: Member, z: Tensor, stage: Stage) -> Member:
        (dim, rows), frailty = z.shape, copy.deepcopy(member.frailty)
        network = MixtureNetwork(member.latent, frailty, pull_on(member.latent, z, self.pull), rows)
        knots = _knots(member.latent, z.abs().max().item() + SPARE_REACH)
        stop = Stop(dim / min(rows, MOST_ROWS), PATIENCE, FEWEST_STEPS + rows / ROWS_PER_STEP)
        with torch.enable_grad():
            descend(stage, network, MemberLikelihood(z.T, 1 / rows, knots), EXACT, stop)
        self.stages.append(stage)
        return Member(network.freeze(), frailty)


def _name(classes: int) -> str:
    return f"mixture of {classes}"


def is_complete(cells: Intervals) -> bool:
    return not (cells.wide.any() or np.isnan(cells.upper).any())


def completed(cells: Intervals, latent: LatentMixture, rng: Rng) -> Tensor:
    """Normal scores of shape (dim, rows), with missing cells and intervals drawn from `latent`."""
    u = cells.upper
    if not is_complete(cells):
        whole = Intervals(np.nan_to_num(cells.lower, nan=0.0), np.nan_to_num(cells.upper, nan=1.0))
        u = draw_inside(Mixture([latent]), whole, rng)
    return normal_scores(real(u)).T.contiguous()
