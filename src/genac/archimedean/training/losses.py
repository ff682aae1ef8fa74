"""The table of losses, and for each the objective and the optimiser of one stage of training.

The paper's forms are in `equations.py`. The objectives here compute the same, for any tree.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from genac.archimedean import equations
from genac.archimedean.density import Node, Points, log_partial
from genac.archimedean.generators.atoms import Atoms
from genac.archimedean.inclusion_exclusion import two_sided
from genac.archimedean.lattice import Factors
from genac.archimedean.training import adversarial
from genac.archimedean.training.networks import Estimate, QuadratureNetwork, TreeNetwork
from genac.archimedean.training.user_loss import UserLoss, measured
from genac.copula.intervals import Intervals, ranks
from genac.copula.kendall import empirical_cdf
from genac.numerics.blocks import map_blocks
from genac.numerics.logspace import log_sum
from genac.optimise import lbfgs, sgd
from genac.optimise.network import Objective
from genac.optimise.protocol import CvmSettings, DescentSettings, MleSettings, Protocol
from genac.optimise.stages import Stage

# With fewer rows than this, a likelihood of intervals sums over the atoms and makes no tables.
FEWEST_TABLE_ROWS = 500
# A tree whose networks have more atoms than this gets fewer evaluations, by the square of the
# ratio, since the knots of its tables grow with the atoms.
CHEAP_ATOMS = 256
# However many atoms it has, a tree may take this many evaluations.
FEWEST_TREE_EVALUATIONS = 30
# A flat copula gets one more step of patience for each this many columns.
COLUMNS_PER_PATIENCE = 10


@dataclass(frozen=True)
class Likelihood(Objective):
    """The negative log-likelihood, for any tree. Plain twin: `equations.likelihood_loss`."""

    def total(self, root: Node, rows: Tensor | slice) -> Tensor:
        return -log_partial(root, Points.of(self.points[rows], True)).sum()


@dataclass(frozen=True)
class IntervalLikelihood(Objective):
    """The negative log-likelihood of interval-censored rows under a flat copula.

    It extends `equations.likelihood_loss`. `points` are the upper ends of the distinct rows.
    """

    lower: Tensor
    weights: Tensor  # how often each occurs, scaled to a mean of 1
    log_volumes: Tensor

    @classmethod
    def of(cls, cells: Intervals, prior_weight: float) -> "IntervalLikelihood":
        """Return the objective of these rows, with duplicates merged into weights."""
        rows, inverse = cells.distinct()
        weights = np.bincount(inverse) * len(rows) / len(cells)
        upper, *rest = map(torch.tensor, (rows.upper, rows.lower, weights, rows.log_volume))
        return cls(upper, prior_weight, *rest)

    def total(self, root: Node, rows: Tensor | slice) -> Tensor:
        atoms, lower, upper = root.generator, self.lower[rows], self.points[rows]
        assert isinstance(atoms, Atoms)
        weights = self.weights[rows]
        total = weights @ self.log_volumes[rows]
        # Only a row with a two-sided interval needs the sum over atoms; the others have tables.
        summed = two_sided(lower, upper).any(1) | (len(lower) < FEWEST_TABLE_ROWS)
        if summed.any():
            terms = Factors.of(lower[summed], upper[summed]).given(atoms)
            total = total - weights[summed] @ log_sum(terms + atoms.log_weights, dim=1)
        if (rest := ~summed).any():
            corners = Points.below(lower[rest], upper[rest])
            total = total - weights[rest] @ log_partial(root, corners)
        return total

    def row_cost(self, root: Node) -> int:
        assert isinstance(root.generator, Atoms)
        return len(root.generator.log_atoms) * root.row_cost // 8


@dataclass(frozen=True)
class CramerVonMises(Objective):
    """The squared distance of the cdf from the empirical copula (equation 12).

    Plain twin: `equations.cramer_von_mises_loss`. `targets` holds C_N at the points.
    """

    targets: Tensor

    def total(self, root: Node, rows: Tensor | slice) -> Tensor:
        cdf = log_partial(root, Points.of(self.points[rows], False)).exp()
        return (cdf - self.targets[rows]).square().sum()

    def energy(self, mean: Tensor) -> Tensor:
        # The distance's size varies by orders with rows and columns; its log needs no tuning.
        return (mean + 1e-14).log()


@dataclass(frozen=True)
class NodeDistances(CramerVonMises):
    """The sum over a tree's nodes of the Cramér-von Mises distance of the columns below each.

    The cdf of all columns follows a row's few lowest values, so it hardly sees an inner node, whose
    tau would drift to fit the noise of the rest. `targets` has shape (points, nodes).
    """

    @classmethod
    def of(cls, root: Node, rows: Tensor, settings: CvmSettings) -> "NodeDistances":
        """Return the objective whose target at a row is the empirical copula of the other rows."""
        at, count = rows[: settings.points], len(rows)
        margins = [list(node.leaves) for node in root.walk()]
        cdfs = [empirical_cdf(rows[:, columns], at[:, columns]) for columns in margins]
        # A row lies at or below itself, and that extra 1/N would pass for dependence.
        return cls(at, settings.penalty, (count * torch.stack(cdfs, dim=1) - 1) / (count - 1))

    def total(self, root: Node, rows: Tensor | slice) -> Tensor:
        points = Points.of(self.points[rows], False)
        cdfs = torch.stack([log_partial(node, points) for node in root.walk()], dim=1).exp()
        return (cdfs - self.targets[rows]).square().sum()

    def row_cost(self, root: Node) -> int:
        return sum(node.row_cost for node in root.walk())


@dataclass(frozen=True)
class PaperObjective(Objective):
    """A loss of `equations.py`, on the L samples M that a training step has drawn."""

    mean_loss: Callable[[Tensor | slice, Tensor], Tensor]  # of some rows' numbers, and M

    def total(self, root: Node, rows: Tensor | slice) -> Tensor:
        assert isinstance(root.generator, Estimate)
        return len(self.points[rows]) * self.mean_loss(rows, root.generator.samples)


def train_by_likelihood(
    stage: Stage, network: TreeNetwork, cells: Intervals, sample_size: int
) -> None:
    """Maximise the likelihood. Only that of a flat copula of atoms takes censored values."""
    protocol, u = stage.training.protocol, torch.from_numpy(cells.lower)
    settings, weight = protocol.mle, protocol.mle.penalty / sample_size
    objective: Objective = Likelihood(u, weight)
    if cells.wide.any():
        objective = IntervalLikelihood.of(cells, weight)
    elif network.paper_network(protocol) and not u.isnan().any():
        loss = partial(equations.likelihood_loss, tolerance=protocol.newton_tolerance)
        objective = PaperObjective(u, weight, lambda rows, M: loss(u[rows], M))
    minimise(stage, network, objective, settings, settings.least_gain / sample_size)


def train_by_cramer_von_mises(
    stage: Stage, network: TreeNetwork, cells: Intervals, sample_size: int
) -> None:
    """Minimise the Cramér-von Mises distance from the rows' empirical copula."""
    columns = [[j] for j in range(cells.dim)]
    train_on_empirical_copulas(stage, network, torch.from_numpy(cells.lower), columns)


def train_adversarially(
    stage: Stage, network: TreeNetwork, cells: Intervals, sample_size: int
) -> None:
    """Train the network as a GAN, against a discriminator."""
    adversarial.play(stage, network, torch.from_numpy(cells.lower), sample_size)


def train_by_user_loss(
    stage: Stage, network: TreeNetwork, cells: Intervals, sample_size: int
) -> None:
    """Minimise the stage's `user_loss`, measured in nats, under the likelihood's settings."""
    assert stage.user_loss is not None
    protocol, u = stage.training.protocol, torch.from_numpy(cells.lower)
    settings, precision = protocol.mle, protocol.precision(protocol.mle)
    objective = UserLoss(u, settings.penalty / sample_size, stage.user_loss, precision)
    objective = measured(objective, network, stage)
    if settings.optimizer == "sgd":
        rate = settings.learning_rate / objective.unit
        settings = settings.model_copy(update={"learning_rate": rate})
    minimise(stage, network, objective, settings, settings.least_gain / sample_size)


@dataclass(frozen=True)
class Loss:
    """One value of `loss=`."""

    label: str  # on the axis of a plot
    # Trains the network in place. The last argument counts the independent rows behind the data,
    # which may be stacked pairs. All losses but the likelihood get exact and complete rows.
    train: Callable[[Stage, TreeNetwork, Intervals, int], None]


# To add a loss, add an entry here and a file in configs/loss/. "user" needs no file.
LOSSES = {
    "mle": Loss("NLL", train_by_likelihood),
    "cvm": Loss("Cramér-von Mises distance", train_by_cramer_von_mises),
    "gan": Loss("adversarial loss", train_adversarially),
    "user": Loss("your loss", train_by_user_loss),
}


def train_on_empirical_copulas(
    stage: Stage, network: TreeNetwork, rows: Tensor, parts: list[list[int]]
) -> None:
    """Minimise the Cramér-von Mises distance of a node that joins `parts`.

    A part is one column of `rows` (n, dim), or a group, which enters by its empirical copula.
    """
    protocol, settings = stage.training.protocol, stage.training.protocol.cvm
    is_plain = network.paper_network(protocol) is not None
    if settings.ranks:
        rows = torch.from_numpy(ranks(rows.numpy()))
    if network.groups and settings.each_node:
        minimise(stage, network, NodeDistances.of(network.freeze(), rows, settings), settings)
        return
    at = rows[: settings.points]

    def cdf(columns: list[int]) -> Tensor:
        if len(columns) == 1:
            return at[:, columns[0]]
        if not is_plain:
            return empirical_cdf(rows[:, columns], at[:, columns])
        empirical = partial(equations.empirical_copula, rows=rows[:, columns])
        return map_blocks(empirical, at[:, columns], len(rows))

    points = torch.stack([cdf(part) for part in parts], dim=1)
    targets = cdf([column for part in parts for column in part])
    objective: Objective = CramerVonMises(points, settings.penalty, targets)
    if is_plain:
        loss = partial(equations.cramer_von_mises_loss, tolerance=protocol.newton_tolerance)
        objective = PaperObjective(points, 0.0, lambda at, M: loss(points[at], targets[at], M))
    minimise(stage, network, objective, settings)


def minimise(
    stage: Stage,
    network: TreeNetwork,
    objective: Objective,
    settings: DescentSettings,
    least_gain: float = 0.0,
) -> None:
    """Train the network in place on an objective, by the optimiser that the settings name.

    L-BFGS stops once its last few steps gain less than the tolerance, or than `least_gain` a row.
    """
    if settings.optimizer == "sgd":
        sgd.descend(stage, network, objective, settings)
    else:
        columns = objective.points.shape[1]
        precision = stage.training.protocol.precision(settings)
        stop = lbfgs.Stop(max(settings.tolerance * columns**0.5, least_gain))
        if isinstance(settings, MleSettings):
            stop = _likelihood_stop(stage.training.protocol, network, stop, columns)
        lbfgs.descend(stage, network, objective, precision, stop)


def _likelihood_stop(
    protocol: Protocol, network: TreeNetwork, stop: lbfgs.Stop, columns: int
) -> lbfgs.Stop:
    """Return `stop` with the patience and budget that suit a flat copula or a tree."""
    if not (network.parent or network.groups):
        # Many columns resolve fine detail of the frailty, which is found after slow stretches.
        longer = min(stop.patience, protocol.mle.patience + columns // COLUMNS_PER_PATIENCE)
        return replace(stop, patience=max(protocol.mle.patience, longer))
    # A group whose columns nearly repeat each other has many atoms, which make each step slow, and
    # its likelihood never stops rising. Only a budget ends its search.
    sizes = [len(part.nodes) for part in network.modules() if isinstance(part, QuadratureNetwork)]
    budget = protocol.epochs * (CHEAP_ATOMS / max(sizes, default=CHEAP_ATOMS)) ** 2
    return replace(
        stop, patience=protocol.nested.patience, budget=max(budget, FEWEST_TREE_EVALUATIONS)
    )
