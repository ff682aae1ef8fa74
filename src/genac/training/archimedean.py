"""Fitting a flat or nested Archimedean copula: flips, tree, the schedule, and a fallback."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from genac.copulas.archimedean import Archimedean
from genac.copulas.boxes import log_likelihood
from genac.copulas.empirical import mean_off_diagonal
from genac.data.intervals import Intervals
from genac.errors import FitError
from genac.generators.logspace import real
from genac.generators.tables import Precision
from genac.networks.frailty import REACH
from genac.networks.tree import TreeNetwork
from genac.training import fallback
from genac.training.concordance import Concordance
from genac.training.orientation import orientations, warn_of_disagreement
from genac.training.recipe import Fit, Recipe
from genac.training.schedule import Schedule, complete_rows
from genac.training.stage import Training
from genac.training.structure import find_tree
from genac.trees import Tree

# Independence has an NLL of zero, and every model here can come close to it.
MOST_NLL_PER_COLUMN = 1.0
# Columns that agree in all their digits would not reach this.
LEAST_NLL_PER_COLUMN = -40.0
MOST_LOG_FRAILTY = 1e7
# Enough to compare two fits, at a fraction of the cost of a frozen model's tables.
CHECKING = Precision(newton=1e-6, table=1e-5, knots_per_point=1)


@dataclass(frozen=True)
class Layout:
    """What the pairs' taus say, before anything is trained."""

    names: Sequence[Any]
    orientations: list[np.ndarray]  # the flips to try: one set, and perhaps its complement
    taus: np.ndarray  # under either
    tree: Tree

    @classmethod
    def of(
        cls, cells: Intervals, names: Sequence[Any], recipe: Recipe, training: Training
    ) -> "Layout":
        protocol, pairs = training.protocol, Concordance.of(cells)
        if recipe.flips is None:
            tried = orientations(cells.middle, pairs.taus, protocol.flip_significance)
        else:
            tried = [recipe.flips]
        pairs = pairs.flipped(tried[0])
        tree: Tree = recipe.tree or list(range(cells.dim))
        if recipe.model == "hac" and recipe.tree is None:
            tree = find_tree(pairs, protocol.nested)
        return cls(names, tried, pairs.taus, tree)

    @property
    def is_flat(self) -> bool:
        return len(self.tree) == len(self.taus)

    def warn_of_disagreement(self, cells: Intervals, chosen: bool) -> None:
        warn_of_disagreement(self.taus, cells, self.names, chosen)


def fit_archimedean(
    cells: Intervals, layout: Layout, recipe: Recipe, training: Training, prefix: str = ""
) -> Fit:
    """`prefix` leads the stages' names."""
    if recipe.loss != "mle":
        cells = complete_rows(cells, f"loss={recipe.loss}")
    few_rows = training.protocol.network.few_rows
    is_free = recipe.outer == "learned" and recipe.tree is None and recipe.network is None
    if few_rows and is_free and recipe.loss == "mle" and recipe.model != "acnet":
        if mean_off_diagonal(layout.taus) > fallback.STRONGEST_TAU:
            reason = "The columns agree more closely than a learned generator can resolve"
            return fallback.simple_fit(cells, layout.orientations, recipe.model, reason)
        if len(cells) < few_rows:
            reason = f"{len(cells)} rows are too few to improve on a one-parameter family"
            simple = fallback.simple_fit(cells, layout.orientations, recipe.model, reason)
            try:
                layout = replace(layout, orientations=[simple.flips])
                learned = _learned(cells, layout, recipe, training, prefix)
            except FitError:
                return simple
            return fallback.safer(simple, learned, len(cells))
    return _learned(cells, layout, recipe, training, prefix)


def _learned(
    cells: Intervals, layout: Layout, recipe: Recipe, training: Training, prefix: str
) -> Fit:
    nested, tree = training.protocol.nested, layout.tree
    starts = [
        (flips, Schedule(training, recipe, cells.flipped(flips), layout.taus, prefix + name))
        for flips, name in zip(layout.orientations, ("", "survival "), strict=False)
    ]
    if len(starts) > 1 and recipe.outer == "learned" and not training.protocol.both_orientations:
        starts = [min(starts, key=lambda start: start[1].rough_nll(tree))]
    fits, failures = [], []
    for flips, schedule in starts:
        try:
            fits.append((_result(schedule.fit_nodes(tree), flips, schedule), schedule))
        except FitError as error:
            failures.append(error)
    if not fits:
        raise failures[0]
    fit, schedule = min(fits, key=lambda pair: pair[0].nll)
    # A GAN has no joint stage: its discriminator sorts each row, which hides the tree.
    if fit.network and not layout.is_flat and nested.joint and recipe.loss != "gan":
        schedule.fit_jointly(fit.network)
        fit = _result(fit.network, fit.flips, schedule)
    return replace(fit, notes=tuple(f"The other orientation failed. {e}" for e in failures))


def _result(network: TreeNetwork, flips: np.ndarray, schedule: Schedule) -> Fit:
    """Raises `FitError` unless the network is a sound copula."""
    root, remedy = (
        network.freeze(CHECKING),
        "Try a smaller learning rate, or protocol=tuned loss=mle.",
    )
    try:
        spans = [node.generator.inverse(real([-REACH, REACH])).abs().max() for node in root.walk()]
        if not all(span < MOST_LOG_FRAILTY for span in spans):
            raise ArithmeticError("The frailty has grown past all precision.")
        nll = -float(log_likelihood(Archimedean(root), schedule.cells).mean())
    except ArithmeticError as error:
        raise FitError(f"Training diverged. {error} {remedy}") from None
    if not LEAST_NLL_PER_COLUMN < nll / len(flips) < MOST_NLL_PER_COLUMN:
        raise FitError(f"Training diverged: its NLL is {nll:.3g}, and independence has 0. {remedy}")
    copula = Archimedean(network.freeze())
    return Fit(schedule.recipe.model, copula, flips, nll, schedule.stages, network)
