"""Training one latent law by likelihood."""

import copy
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from genac.copulas.boxes import filled, log_likelihood
from genac.copulas.latent import Latent, normal_scores
from genac.copulas.mixture import Mixture
from genac.data.intervals import Intervals
from genac.generators.base import Rng
from genac.generators.logspace import real
from genac.generators.tables import EXACT
from genac.networks.frailty import QuadratureNetwork
from genac.networks.mixture import MixtureNetwork, atoms_of, frailty_network
from genac.training.mixture_starts import gaussian_mixture, pull_on
from genac.training.quasi_newton import Stop, descend
from genac.training.stage import Stage, Training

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
class Likelihood:
    """Of the copula whose margins are coarse splines. With their own slopes as the Jacobian it is
    still a density, so the optimiser can gain nothing from their error."""

    points: Tensor  # normal scores, of shape (rows, dim)
    prior_weight: float
    knots: Tensor  # of shape (dim, knots). Were they to move, the gradient would mislead.

    def total(self, latent: Latent, rows: slice) -> Tensor:
        z = self.points[rows].T.contiguous()
        return -latent.log_density(z, latent.knots_at(self.knots)).sum()

    def row_cost(self, latent: Latent) -> int:
        return latent.row_cost

    def energy(self, mean: Tensor) -> Tensor:
        return mean


def _knots(latent: Latent, reach: float) -> Tensor:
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


def rough_likelihood(latent: Latent, cells: Intervals) -> np.ndarray:
    """Of each row. Whole rows need no finer margins than training had."""
    if not is_complete(cells):
        return log_likelihood(Mixture([latent]), cells)
    z = normal_scores(real(cells.upper)).T.contiguous()
    margins = latent.knots_at(_knots(latent, z.abs().max().item() + SPARE_REACH))
    return latent.log_density(z, margins).numpy()


@dataclass(frozen=True)
class Member:
    """A latent law, with the network from which its frailty can train on."""

    latent: Latent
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

    def fit(self, classes: int, cells: Intervals, guide: Latent) -> Member:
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
            descend(stage, network, Likelihood(z.T, 1 / rows, knots), EXACT, stop)
        self.stages.append(stage)
        return Member(network.freeze(), frailty)


def _name(classes: int) -> str:
    return f"mixture of {classes}"


def is_complete(cells: Intervals) -> bool:
    return not (cells.wide.any() or np.isnan(cells.upper).any())


def completed(cells: Intervals, latent: Latent, rng: Rng) -> Tensor:
    """Normal scores of shape (dim, rows), with missing cells and intervals drawn from `latent`."""
    u = cells.upper
    if not is_complete(cells):
        whole = Intervals(np.nan_to_num(cells.lower, nan=0.0), np.nan_to_num(cells.upper, nan=1.0))
        u = filled(Mixture([latent]), whole, rng)
    return normal_scores(real(u)).T.contiguous()
