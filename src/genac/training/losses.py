"""Running one stage: the loss that was asked for, on the optimiser that the protocol gives it."""

import torch
from torch import Tensor

from genac.copulas.empirical import empirical_cdf
from genac.data.scaling import ranks
from genac.networks.tree import TreeNetwork
from genac.training import adversarial, quasi_newton, stochastic
from genac.training.objectives import CramerVonMises, Likelihood, Objective
from genac.training.protocol import DescentSettings
from genac.training.stage import Stage

LOSSES = ("mle", "cvm", "gan")


def train(stage: Stage, network: TreeNetwork, rows: Tensor, sample_size: int) -> None:
    """`sample_size` counts the independent rows behind `rows`, which may be stacked pairs."""
    settings = stage.training.protocol.mle
    if stage.loss == "mle":
        _minimise(stage, network, Likelihood(rows, settings.penalty / sample_size), settings)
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
    stage: Stage, network: TreeNetwork, objective: Objective, settings: DescentSettings
) -> None:
    if settings.optimizer == "sgd":
        stochastic.descend(stage, network, objective, settings)
    else:
        tolerance = settings.tolerance * objective.points.shape[1] ** 0.5
        precision = stage.training.protocol.precision(settings)
        quasi_newton.descend(stage, network, objective, precision, tolerance)
