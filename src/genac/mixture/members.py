"""Training one member of the stack, a latent mixture, by penalised likelihood.

A Gaussian mixture fitted by EM is the start, and L-BFGS trains it further, with the components'
correlations shrunk toward a factor model.
"""

import copy
import math
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from genac.copula.boxes import draw_inside, log_likelihood
from genac.copula.intervals import Intervals
from genac.mixture.copula import Mixture
from genac.mixture.distribution import LatentMixture, normal_scores
from genac.mixture.likelihood import total_log_density
from genac.mixture.network import (
    Frailty,
    LightFrailty,
    MixtureNetwork,
    ShrinkagePrior,
    atoms_of,
    frailty_network,
)
from genac.numerics.blocks import block_slices
from genac.numerics.interpolation import EXACT
from genac.numerics.logspace import real
from genac.numerics.matrices import cholesky
from genac.numerics.variates import Rng
from genac.optimise.lbfgs import Stop, descend, first_stored_loss
from genac.optimise.network import Objective
from genac.optimise.stages import Stage, Training

# The Gaussian mixture from which a member starts is the best of this many tries of EM.
TRIES = 4
# Each try takes this many steps.
SHORT_RUN = 8
# The best try then takes this many more.
LONG_RUN = 20
# EM sees at most this many rows.
MAX_EM_ROWS = 3000
# Tries run side by side as long as their arrays hold at most this many numbers.
EM_BLOCK_SIZE = 2**18
# A factor model's loadings and unique variances are updated in turn this many times.
FACTOR_STEPS = 8
# If one column leaves less than this of another's variance, the factor model leaves no more.
NEAR_COPY_VARIANCE = 0.01
# Shares of the way from the rows' correlations to those of a few factors.
SHRINKAGES = (0.0, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)
# This is added to the diagonal of EM's pooled scatter, to keep it positive definite.
RIDGE = 1e-6
# While training, a margin's knots reach this far past the rows' normal scores.
SPARE_REACH = 0.7
# A resample trains its member for this many steps of L-BFGS.
RESAMPLE_STEPS = 4
# A stage ends when it gains less than a nat a column, summed over at most this many rows.
MAX_STOPPING_ROWS = 2000
# A value is extreme beyond this normal score, in the outer 2.5% at either end.
EXTREME_SCORE = 1.96
# Weighting the rows adds noise, so with fewer rows than this the tail weight shrinks in proportion.
WEIGHTED_ROWS = 4000


def gaussian_mixture(
    z: Tensor, classes: int, frailty: tuple[Tensor, Tensor], rng: Rng
) -> LatentMixture:
    """Return a Gaussian mixture of normal scores (dim, rows), by EM from k-means++ seeds.

    `frailty` holds the log atoms and log weights that the result is given.
    """
    z = z[:, :MAX_EM_ROWS]
    points = torch.cat([z, torch.ones_like(z[:1])])
    starts = np.stack([_seed_distances(z.numpy(), classes, rng) for _ in range(TRIES)])
    # Small tries run side by side, which saves calls, and large ones in turn, within the cache.
    blocks = block_slices(TRIES, classes * points.numel(), EM_BLOCK_SIZE)
    tries = [_em(points, real(-starts[block]).softmax(1), SHORT_RUN) for block in blocks]
    scores, memberships = (torch.cat(parts) for parts in zip(*tries, strict=True))
    memberships = _em(points, memberships[None, scores.argmax()], LONG_RUN)[1]
    log_shares, centres, factors = (part[0] for part in _m_step(points, memberships))
    return LatentMixture(log_shares, centres, torch.zeros_like(centres), factors, *frailty)


def _seed_distances(z: np.ndarray, classes: int, rng: Rng) -> np.ndarray:
    """Return the squared distances (classes, rows) to seeds that k-means++ picks among the rows."""
    distances, nearest = [], np.full(z.shape[1], 1e9)
    for _ in range(classes):
        odds = nearest + 1e-12
        seed = z[:, rng.choice(len(odds), p=odds / odds.sum()), None]
        distances.append(np.square(z - seed).sum(0))
        nearest = np.minimum(nearest, distances[-1])
    return np.stack(distances)


def _m_step(points: Tensor, memberships: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return EM's log shares, centres and Cholesky factors, shrunk to the pooled scatter.

    `points` holds the normal scores over a row of ones, and `memberships` has shape (tries,
    components, rows). Every result leads with the tries.
    """
    dim, (_, classes, rows) = len(points) - 1, memberships.shape
    moments = (memberships[:, :, None] * points) @ points.T
    sums, counts = moments[..., :-1, -1:], moments[..., -1:, -1:] + 1e-9
    scatters = moments[..., :-1, :-1] - sums * sums.mT / counts
    pooled = scatters.sum(1, keepdim=True) / rows
    # Few rows span too few directions, so the ridge grows toward 1 as they fall short of these.
    enough_rows = 2 * (dim + 2 * classes)
    pooled += (RIDGE + max(0.0, 1 - rows / enough_rows)) * torch.eye(dim)
    # The pooled scatter counts as dim + 2 rows, the fewest for which an inverse Wishart has a mean.
    scatters = (scatters + (dim + 2) * pooled) / (counts + dim + 2)
    return (counts[..., 0, 0] + 1).log().log_softmax(1), (sums / counts)[..., 0], cholesky(scatters)


def _em(points: Tensor, memberships: Tensor, steps: int) -> tuple[Tensor, Tensor]:
    """Return each try's log-likelihood and responsibilities after EM's steps."""
    identity = torch.eye(len(points) - 1, dtype=torch.float64)
    # One component has nothing to find after its first step.
    for _ in range(steps if memberships.shape[1] > 1 else 1):
        log_shares, centres, factors = _m_step(points, memberships)
        columns = torch.cat([identity.expand_as(factors), -centres[..., None]], dim=3)
        white = torch.linalg.solve_triangular(factors, columns, upper=False).contiguous() @ points
        heights = log_shares - factors.diagonal(dim1=2, dim2=3).log().sum(2)
        logs = heights[..., None] - white.square_().sum(2) / 2
        memberships = logs.softmax(1)
    return logs.logsumexp(1).sum(1), memberships


def noise_correlations(latent: LatentMixture, z: Tensor) -> tuple[Tensor, Tensor]:
    """Return each component's noise correlations, and its effective number of rows.

    They are estimated from normal scores (dim, rows), and have shapes (components, dim, dim) and
    (components,).
    """
    x = latent.roughened().margins(z)[0]
    posterior = (
        latent.log_components(x).flatten(1).softmax(1).view(x.shape[1], len(latent.skews), -1)
    )
    memberships, frailties = posterior.sum(2).T, (posterior @ latent.log_atoms.exp()).T
    noise = (x - latent.centres[:, :, None]) * frailties.sqrt()[:, None]
    noise = noise - latent.skews[:, :, None] * memberships.sqrt()[:, None]
    # One row's worth of the component as it is keeps an empty one sound.
    scatters = noise @ noise.mT + latent.factors @ latent.factors.mT
    spreads = scatters.diagonal(dim1=1, dim2=2).sqrt()
    return scatters / spreads[:, :, None] / spreads[:, None], memberships.sum(1) + 1


def few_factors(correlations: Tensor, rows: Tensor) -> Tensor:
    """Return the correlations (components, dim, dim) of models with the factors that exceed noise.

    Pure noise has eigenvalues up to (1 + √(dim / rows))², by Marchenko and Pastur's law.
    """
    dim, rows = correlations.shape[1], rows[:, None]
    unique_variances = torch.ones_like(correlations[:, 0])
    # The second factor is a margin for the largest eigenvalue's sampling error.
    edge = (1 + (dim / rows).sqrt()).square() * (1 + rows.rsqrt())
    left_by_closest = 1 - (correlations - torch.eye(dim)).square().amax(2)
    ceilings = torch.where(left_by_closest < NEAR_COPY_VARIANCE, left_by_closest, 1.0)
    for _ in range(FACTOR_STEPS):
        roots = unique_variances.sqrt()[:, :, None]
        values, vectors = torch.linalg.eigh(correlations / roots / roots.mT)
        loadings = roots * vectors * torch.where(values > edge, values - 1, 0.0).sqrt()[:, None]
        unique_variances = torch.clamp(1 - loadings.square().sum(2), 1 / rows, ceilings)
    targets = loadings @ loadings.mT + unique_variances.diag_embed()
    roots = targets.diagonal(dim1=1, dim2=2).sqrt()[:, :, None]
    return targets / roots / roots.mT


def shrinkage_strength(student: LatentMixture, z: Tensor, held: Tensor) -> float:
    """Return the strength, in rows, of the shrinkage toward a factor model.

    It maximises the t copula's likelihood of `held`. Both `z` and `held` are normal scores (dim,
    rows).
    """
    sample, rows = noise_correlations(student, z)
    target, x = few_factors(sample, rows), student.margins(held)[0]

    def score(share: float) -> float:
        factor = cholesky(torch.lerp(sample, target, share))
        return replace(student, factors=factor).log_components(x)[:, 0].logsumexp(1).sum().item()

    share = SHRINKAGES[int(np.argmax([score(share) for share in SHRINKAGES]))]
    return z.shape[1] * share / (1 - share)


def shrinkage_prior(latent: LatentMixture, z: Tensor, strength: float) -> ShrinkagePrior:
    """Return the prior that shrinks each component's correlations toward a factor model."""
    if not strength:
        return ShrinkagePrior(torch.zeros_like(latent.factors), 0.0)
    return ShrinkagePrior(cholesky(few_factors(*noise_correlations(latent, z))), strength)


@dataclass(frozen=True)
class MemberLikelihood(Objective):
    """The negative log-likelihood of normal scores, with coarse splines as margins.

    The splines' own slopes are the Jacobian, so this is still a density, and the optimiser can gain
    nothing from their error.
    """

    knots: Tensor  # of shape (dim, knots). Were they to move, the gradient would mislead.
    counts: Tensor  # each row's weight, of shape (rows,) and mean 1

    def total(self, latent: LatentMixture, rows: Tensor | slice) -> Tensor:
        z = self.points[rows].T.contiguous()
        return -total_log_density(latent, z, self.knots, self.counts[rows])

    def row_cost(self, latent: LatentMixture) -> int:
        return 1  # It makes blocks of its own, and keeps no graph of them.


def tail_counts(z: Tensor, weight: float) -> Tensor:
    """Return row weights (rows,) of mean 1 that grow with the extreme scores in z (dim, rows).

    A row's weight is a sum of terms that each depend on one column, and all copulas have the same
    margins. So the true copula still has the highest weighted likelihood, and a model that cannot
    match it errs less in the tails.
    """
    extremes = (z.abs() > EXTREME_SCORE).double().sum(0)
    counts = 1 + weight * min(1.0, z.shape[1] / WEIGHTED_ROWS) * extremes
    return counts / counts.mean()


def rough_likelihood(latent: LatentMixture, cells: Intervals) -> np.ndarray:
    """Return the log-likelihood (rows,), with coarse margins."""
    if not is_complete(cells):
        return log_likelihood(Mixture([latent.roughened()]), cells)
    z = normal_scores(real(cells.upper)).T.contiguous()
    margins = latent.knots_at(latent.coarse_knots(z.abs().max().item() + SPARE_REACH))
    return latent.log_density(z, margins).numpy()


@dataclass(frozen=True)
class Member:
    """A latent mixture, with the network from which its frailty can train further."""

    latent: LatentMixture
    frailty: Frailty
    start: int = 1  # its number among the members with as many components

    @property
    def classes(self) -> int:
        """The number of its components."""
        return len(self.latent.log_shares)

    @property
    def is_light(self) -> bool:
        """Whether its frailty is fixed, and light-tailed."""
        return isinstance(self.frailty, LightFrailty)


@dataclass(frozen=True)
class Trainer:
    """Trains the members of one fit, and collects their stages.

    With missing or interval-censored values it uses stochastic EM: it imputes them from the member,
    and trains the member on the completed rows, in turns.
    """

    training: Training
    shrinkage: float  # of correlations toward a few factors, in rows
    stages: list[Stage] = field(default_factory=list)

    def fit(
        self, classes: int, cells: Intervals, guide: LatentMixture, light: bool, start: int = 1
    ) -> Member:
        """Return a new member with `classes` components. `guide` makes the first imputation."""
        stage = Stage(_name(classes, light, start), self.training, "mle")
        z = completed(cells, guide, stage.rng("fill"))
        width = self.training.protocol.mixture.frailty_width
        frailty = LightFrailty() if light else frailty_network(len(cells), cells.dim, width)
        with torch.no_grad():
            latent = gaussian_mixture(z, classes, atoms_of(frailty), stage.rng("start"))
        member = self._step(Member(latent, frailty, start), z, stage)
        if is_complete(cells):
            return member
        again = Stage(f"{stage.name}, again", self.training, "mle")
        return self._step(member, completed(cells, member.latent, again.rng("fill")), again)

    def refit(self, members: list[Member], guide: int, cells: Intervals) -> list[Member]:
        """Return the members trained further on all rows. Member `guide` imputes for them all."""
        rounds = 1 if is_complete(cells) else self.training.protocol.mixture.final_rounds
        for number in range(1, rounds + 1):
            name = "all rows" if number == 1 else f"all rows {number}"
            titles = (_name(member.classes, member.is_light, member.start) for member in members)
            stages = [Stage(f"{title}, {name}", self.training, "mle") for title in titles]
            z = completed(cells, members[guide].latent, stages[guide].rng("fill"))
            members = [
                self._step(member, z, stage) for member, stage in zip(members, stages, strict=True)
            ]
        return members

    def nudge(self, member: Member, cells: Intervals) -> Member:
        """Return the member after a few steps on exact rows, as a resample takes."""
        stage = Stage("resample", self.training, "mle")
        z = completed(cells, member.latent, stage.rng("fill"))
        return self._step(member, z, stage, RESAMPLE_STEPS)

    def _step(self, member: Member, z: Tensor, stage: Stage, steps: int | None = None) -> Member:
        """Return the member after one stage of L-BFGS on normal scores (dim, rows)."""
        (dim, rows), frailty = z.shape, copy.deepcopy(member.frailty)
        settings = self.training.protocol.mixture
        prior = shrinkage_prior(member.latent, z, self.shrinkage)
        network = MixtureNetwork(member.latent, frailty, prior, rows, settings)
        knots = member.latent.coarse_knots(z.abs().max().item() + SPARE_REACH)
        # On few rows, later steps only fit noise.
        most_steps = steps or settings.base_steps + rows / settings.rows_per_step
        stop = Stop(dim / min(rows, MAX_STOPPING_ROWS), settings.patience, most_steps)
        counts = tail_counts(z, settings.tail_weight if member.is_light else 0.0)
        objective = MemberLikelihood(z.T, 1 / rows, knots, counts)
        # A checkpoint holds moves from the start. If its first loss differs, an older release
        # started elsewhere, and the stage must begin anew.
        if (stored := first_stored_loss(stage)) is not None:
            loss = objective.total(network.freeze(), slice(None)).item() / rows
            if not math.isclose(loss, stored, abs_tol=1e-6):
                stage.keep({})
        with torch.enable_grad():
            descend(stage, network, objective, EXACT, stop)
        self.stages.append(stage)
        return Member(network.freeze(), frailty, member.start)


def _name(classes: int, light: bool, start: int) -> str:
    name = f"light mixture of {classes}" if light else f"mixture of {classes}"
    return name if start == 1 else f"{name}, start {start}"


def is_complete(cells: Intervals) -> bool:
    """Return whether no value is missing or interval-censored."""
    return not (cells.wide.any() or np.isnan(cells.upper).any())


def completed(cells: Intervals, latent: LatentMixture, rng: Rng) -> Tensor:
    """Return normal scores (dim, rows), with missing and censored values drawn from `latent`."""
    u = cells.upper
    if not is_complete(cells):
        whole = Intervals(np.nan_to_num(cells.lower, nan=0.0), np.nan_to_num(cells.upper, nan=1.0))
        u = draw_inside(Mixture([latent.roughened()]), whole, rng)
    return normal_scores(real(u)).T.contiguous()
