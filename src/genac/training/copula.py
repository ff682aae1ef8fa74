"""From rows on the copula scale to a fitted copula: flips, tree, then the schedule."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from genac import limits
from genac.copulas.archimedean import Archimedean
from genac.copulas.empirical import kendall_taus
from genac.copulas.flipped import flip
from genac.copulas.nodes import Node
from genac.errors import FitError, InputError, check_choice, warn
from genac.generators.families import FAMILIES
from genac.generators.logspace import real
from genac.networks.frailty import REACH
from genac.networks.tree import TreeNetwork
from genac.training.losses import LOSSES
from genac.training.orientation import agreeing_flips, flipped_taus, warn_of_disagreement
from genac.training.schedule import Schedule, complete_rows
from genac.training.stage import Stage, Training
from genac.training.structure import find_tree
from genac.trees import Tree

MODELS = ("ac", "hac", "acnet")
# Independence has an NLL of zero, and every model here can come close to it.
MOST_NLL_PER_COLUMN = 1.0
# Columns that agree in all their digits would not reach this.
LEAST_NLL_PER_COLUMN = -40.0
MOST_LOG_FRAILTY = 1e7


@dataclass(frozen=True)
class Recipe:
    """What to fit."""

    model: str
    loss: str
    outer: str  # "learned", or the family of a hierarchy's root
    tree: Tree | None  # None: found from the rows
    flips: np.ndarray | None  # None: chosen from the rows

    def __post_init__(self) -> None:
        check_choice("model", self.model, MODELS)
        check_choice("loss", self.loss, LOSSES)
        check_choice("outer generator", self.outer, ["learned", *FAMILIES])
        if self.model != "hac" and (self.tree is not None or self.outer != "learned"):
            raise InputError(f"A tree or an outer generator needs model=hac, not {self.model}.")


@dataclass(frozen=True)
class Fit:
    network: TreeNetwork
    root: Node  # of the flipped columns
    flips: np.ndarray
    nll: float  # on the training rows
    stages: list[Stage]


def fit_copula(u: np.ndarray, names: Sequence[Any], recipe: Recipe, training: Training) -> Fit:
    if recipe.model == "hac":
        limits.check_limit("columns for model=hac", u.shape[1], limits.NESTED_COLUMNS)
    u = _shuffled(u)
    taus = kendall_taus(u)
    flips = agreeing_flips(taus) if recipe.flips is None else recipe.flips
    taus = flipped_taus(taus, flips)
    warn_of_disagreement(taus, len(u), names, chosen=recipe.flips is None)
    tree: Tree = recipe.tree or list(range(u.shape[1]))
    if recipe.model == "hac" and recipe.tree is None:
        tree = find_tree(flip(u, flips), taus, training.protocol.nested)
    if recipe.loss != "mle":
        u = complete_rows(torch.from_numpy(u), f"loss={recipe.loss}").numpy()

    def start(flips: np.ndarray, prefix: str) -> tuple[Fit, Schedule]:
        rows = torch.from_numpy(flip(u, flips))
        root_kind = "acnet" if recipe.model == "acnet" else recipe.outer
        schedule = Schedule(training, recipe.loss, root_kind, rows, taus, prefix)
        return _result(schedule.fit_nodes(tree), flips, schedule), schedule

    # BLAS threads only fight torch's over SciPy's tiny matrices.
    with threadpool_limits(1, "blas"), torch.enable_grad():
        starts = [start(flips, "")]
        if recipe.flips is None:
            starts.append(start(~flips, "survival "))
        fit, schedule = min(starts, key=lambda pair: pair[0].nll)
        # A GAN has no joint stage: its discriminator sorts each row, which hides the tree.
        if fit.root.groups and training.protocol.nested.joint and recipe.loss != "gan":
            schedule.fit_jointly(fit.network)
            fit = _result(fit.network, fit.flips, schedule)
    if unfinished := [stage.name for stage in fit.stages if stage.converged is False]:
        warn(
            f"Training did not converge in {training.protocol.epochs:,} evaluations "
            f"(stage {', '.join(unfinished)}). Raise protocol.epochs."
        )
    return fit


def _shuffled(u: np.ndarray) -> np.ndarray:
    """The rows in a random order that depends neither on their order nor on any flips."""
    rng = np.random.default_rng(0)
    keys = np.nan_to_num(np.abs(u - 0.5), copy=False, nan=1.0) @ rng.random(u.shape[1])
    return u[np.argsort(keys)[rng.permutation(len(u))]]


def _result(network: TreeNetwork, flips: np.ndarray, schedule: Schedule) -> Fit:
    """Raises `FitError` unless the network is a sound copula."""
    root, remedy = network.freeze(), "Try a smaller learning rate, or protocol=tuned loss=mle."
    try:
        spans = [node.generator.inverse(real([-REACH, REACH])).abs().max() for node in root.walk()]
        nll = -Archimedean(root).log_prob(schedule.u).mean().item()
    except ArithmeticError as error:
        raise FitError(f"Training diverged. {error} {remedy}") from None
    if not all(span < MOST_LOG_FRAILTY for span in spans):
        raise FitError(f"Training diverged: the frailty has grown past all precision. {remedy}")
    if not LEAST_NLL_PER_COLUMN < nll / len(flips) < MOST_NLL_PER_COLUMN:
        raise FitError(f"Training diverged: its NLL is {nll:.3g}, and independence has 0. {remedy}")
    return Fit(network, root, flips, nll, schedule.stages)
