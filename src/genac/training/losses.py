"""Running one stage: the loss that was asked for, on the optimiser that the protocol gives it."""

from dataclasses import replace

import torch
from torch import Tensor

from genac.copulas.empirical import empirical_cdf
from genac.data.intervals import Intervals
from genac.data.scaling import ranks
from genac.networks.frailty import QuadratureNetwork
from genac.networks.tree import TreeNetwork
from genac.training import adversarial, quasi_newton, stochastic
from genac.training.objectives import CramerVonMises, IntervalLikelihood, Likelihood, Objective
from genac.training.protocol import DescentSettings, Protocol
from genac.training.stage import Stage

LOSSES = ("mle", "cvm", "gan")
# A tree whose networks have more atoms than this gets fewer evaluations, by the square of the
# ratio, since the knots of its tables grow with the atoms.
CHEAP_ATOMS, FEWEST_EVALUATIONS = 256, 30
COLUMNS_PER_STEP = 10


def train(stage: Stage, network: TreeNetwork, cells: Intervals, sample_size: int) -> None:
    """`sample_size` counts the independent rows behind `cells`, which may be stacked pairs.

    Only the likelihood of a flat copula of atoms takes interval cells.
    """
    settings, rows = stage.training.protocol.mle, torch.from_numpy(cells.lower)
    if stage.loss == "mle":
        weight = settings.penalty / sample_size
        is_coarse = cells.wide.any()
        objective = IntervalLikelihood.of(cells, weight) if is_coarse else Likelihood(rows, weight)
        _minimise(stage, network, objective, settings, settings.least_gain / sample_size)
    elif stage.loss == "cvm":
        train_on_empirical_copulas(stage, network, rows, [[j] for j in range(rows.shape[1])])
    else:
        adversarial.play(stage, network, rows, sample_size)


def train_on_empirical_copulas(
    stage: Stage, network: TreeNetwork, rows: Tensor, parts: list[list[int]]
) -> None:
    """CvM, where the network joins `parts`: single columns, or the empirical copulas of groups."""
    settings = stage.training.protocol.cvm
    if settings.ranks:
        rows = torch.from_numpy(ranks(rows.numpy()))
    at = rows[: settings.points]

    def cdf(columns: list[int]) -> Tensor:
        if len(columns) == 1:
            return at[:, columns[0]]
        return empirical_cdf(rows[:, columns], at[:, columns])

    points = torch.stack([cdf(part) for part in parts], dim=1)
    targets = cdf([column for part in parts for column in part])
    _minimise(stage, network, CramerVonMises(points, settings.penalty, targets), settings)


def _minimise(
    stage: Stage,
    network: TreeNetwork,
    objective: Objective,
    settings: DescentSettings,
    least_gain: float = 0.0,
) -> None:
    if settings.optimizer == "sgd":
        stochastic.descend(stage, network, objective, settings)
    else:
        columns = objective.points.shape[1]
        precision = stage.training.protocol.precision(settings)
        stop = quasi_newton.Stop(max(settings.tolerance * columns**0.5, least_gain))
        if stage.loss == "mle":
            stop = _likelihood_stop(stage.training.protocol, network, stop, columns)
        quasi_newton.descend(stage, network, objective, precision, stop)


def _likelihood_stop(
    protocol: Protocol, network: TreeNetwork, stop: quasi_newton.Stop, columns: int
) -> quasi_newton.Stop:
    if not (network.parent or network.groups):
        # Many columns resolve fine detail of the frailty, which is found after slow stretches.
        longer = min(stop.patience, protocol.mle.patience + columns // COLUMNS_PER_STEP)
        return replace(stop, patience=max(protocol.mle.patience, longer))
    # A group whose columns nearly repeat each other would gain for ever, at a second a step.
    sizes = [len(own.nodes) for own in network.modules() if isinstance(own, QuadratureNetwork)]
    budget = protocol.epochs * (CHEAP_ATOMS / max(sizes, default=CHEAP_ATOMS)) ** 2
    return replace(stop, patience=protocol.nested.patience, budget=max(budget, FEWEST_EVALUATIONS))
