"""Fitting a flat or nested Archimedean copula: reflections, tree, training and a fallback."""

import copy
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from genac.archimedean.copula import Archimedean
from genac.archimedean.parametric import PARAMETRIC, Parametric
from genac.archimedean.training.best_family import (
    MIRROR_EVIDENCE,
    STRONGEST_TAU,
    choose_safer,
    likeliest_orientation,
    simple_fit,
)
from genac.archimedean.training.losses import train_by_likelihood
from genac.archimedean.training.networks import TreeNetwork
from genac.archimedean.training.schedule import Schedule, complete_rows
from genac.archimedean.training.structure import Concordance, find_tree
from genac.copula.boxes import log_likelihood
from genac.copula.hidden_tails import is_hidden, visible_shares
from genac.copula.intervals import Intervals
from genac.copula.kendall import mean_off_diagonal
from genac.copula.recipe import CopulaFit, Recipe
from genac.copula.reflections import orientations, warn_of_disagreement
from genac.copula.structure import Tree
from genac.errors import FitError, warn
from genac.numerics.interpolation import Precision
from genac.numerics.logspace import real
from genac.optimise.stages import Stage, Training

# A fit with a higher NLL has diverged: independence has 0, and every model can come close to that.
MOST_NLL_PER_COLUMN = 1.0
# So has a fit with a lower NLL, which columns that agree in all their digits would not reach.
LEAST_NLL_PER_COLUMN = -40.0
# So has a fit whose |log φ⁻¹(u)| passes this at the logits of u in CHECKED_LOGITS.
MOST_LOG_FRAILTY = 1e7
CHECKED_LOGITS = (-14.0, 14.0)
# Enough to compare two fits, at a fraction of the cost of a frozen model's tables.
CHECKING = Precision(newton=1e-6, table=1e-5, knots_per_point=1)
# Where a tail is hidden, more reflections must also gain this share of the NLL to be chosen.
MIRROR_SHARE = 0.005
# A fit is still at independence if it gains under this many nats a row, though the rows' mean tau
# is above CLEAR_TAU, where one pair alone would gain ten times as much.
LEAST_GAIN, CLEAR_TAU = 0.01, 0.3

# A mask of reflections, and the schedule that would train under it.
Start = tuple[np.ndarray, Schedule]


@dataclass(frozen=True)
class Arrangement:
    """The reflections and the tree, as chosen from Kendall's taus before any training."""

    names: Sequence[Any]
    orientations: list[np.ndarray]  # reflections to try: a mask, and perhaps its complement
    taus: np.ndarray  # of the reflected columns, which are the same under either mask
    tree: Tree

    @classmethod
    def of(cls, cells: Intervals, recipe: Recipe, training: Training) -> "Arrangement":
        """Return the arrangement that the recipe gives, with the rest estimated from the rows."""
        protocol, pairs = training.protocol, Concordance.of(cells)
        if recipe.flips is None:
            tried = orientations(cells.middle, pairs.taus, protocol.flip_significance)
        else:
            tried = [recipe.flips]
        pairs = pairs.flipped(tried[0])
        tree: Tree = recipe.tree or list(range(cells.dim))
        if recipe.model == "hac" and recipe.tree is None:
            tree = find_tree(pairs, protocol.nested)
        return cls(recipe.names, tried, pairs.taus, tree)

    @property
    def is_flat(self) -> bool:
        """Whether every column is a child of the root."""
        return len(self.tree) == len(self.taus)

    def warn_of_disagreement(self, cells: Intervals, chosen: bool) -> None:
        """Warn if the taus do not suit an Archimedean copula.

        `chosen` says that genac, and not the user, chose the reflections.
        """
        warn_of_disagreement(self.taus, cells, self.names, chosen)


def fit_archimedean(cells: Intervals, recipe: Recipe, training: Training) -> CopulaFit:
    """Return a learned flat or hierarchical copula, in the orientation that the rows suggest."""
    arrangement = Arrangement.of(cells, recipe, training)
    arrangement.warn_of_disagreement(cells, chosen=recipe.flips is None)
    return fit_arranged(cells, arrangement, recipe, training)


def fit_family(cells: Intervals, recipe: Recipe, training: Training) -> CopulaFit:
    """Return the likeliest member of the one-parameter family that `recipe.model` names."""
    arrangement = Arrangement.of(cells, recipe, training)
    arrangement.warn_of_disagreement(cells, chosen=recipe.flips is None)
    best = likeliest_orientation(
        cells, arrangement.orientations, len(cells), [PARAMETRIC[recipe.model]]
    )
    nll, note = -float(best.log_likelihood(cells).mean()), f"The model is {best.name}."
    return CopulaFit(recipe.model, best.copula, best.flips, nll, [], notes=(note,))


def fit_arranged(
    cells: Intervals, arrangement: Arrangement, recipe: Recipe, training: Training, prefix: str = ""
) -> CopulaFit:
    """Return a learned copula with this arrangement. `prefix` leads the stages' names.

    The best one-parameter family replaces it if rows are too few, or dependence too strong.
    """
    if recipe.loss != "mle":
        cells = complete_rows(cells, f"loss={recipe.loss}")
    few_rows = training.protocol.network.few_rows
    if not (few_rows and _may_fall_back(recipe)):
        return _learned(cells, arrangement, recipe, training, prefix)
    if mean_off_diagonal(arrangement.taus) > STRONGEST_TAU:
        reason = "The columns agree more closely than a learned generator can resolve"
        return simple_fit(cells, arrangement.orientations, recipe.model, reason)
    if len(cells) < few_rows:
        reason = f"{len(cells)} rows are too few to improve on a one-parameter family"
        chosen = simple_fit(cells, arrangement.orientations, recipe.model, reason)
        with suppress(FitError):
            oriented = replace(arrangement, orientations=[chosen.flips])
            learned = _learned(cells, oriented, recipe, training, prefix)
            chosen = choose_safer(chosen, learned, len(cells))
        return replace(chosen, doubted_flips=arrangement.orientations)
    learned = _learned(cells, arrangement, recipe, training, prefix)
    if training.protocol.mle.optimizer == "lbfgs":
        return replace(learned, doubted_flips=arrangement.orientations)
    return learned


def _may_fall_back(recipe: Recipe) -> bool:
    """Return whether a family may replace the network: not if the user has shaped the model."""
    is_shaped = recipe.outer != "learned" or recipe.tree is not None or recipe.network is not None
    is_usual = recipe.loss == "mle" and recipe.model != "acnet"
    return recipe.allows_fallback and is_usual and not is_shaped


def _learned(
    cells: Intervals, arrangement: Arrangement, recipe: Recipe, training: Training, prefix: str
) -> CopulaFit:
    """Return the fit in the better orientation, trained node by node and then jointly."""
    tree = arrangement.tree
    starts = [
        (flips, Schedule(training, recipe, cells.flipped(flips), arrangement.taus, prefix + name))
        for flips, name in zip(arrangement.orientations, ("", "survival "), strict=False)
    ]
    if len(starts) > 1 and recipe.outer == "learned" and not training.protocol.both_orientations:
        starts = [_likelier_start(starts, tree, cells)]
    fits, failures = [], []
    for flips, schedule in starts:
        try:
            fits.append((_frozen_fit(schedule.fit_nodes(tree), flips, schedule), schedule))
        except FitError as error:
            failures.append(error)
    if not fits:
        raise failures[0]
    fit, schedule = min(fits, key=lambda pair: pair[0].nll)
    if (
        isinstance(fit.network, TreeNetwork)
        and not arrangement.is_flat
        and schedule.has_joint_stage()
    ):
        schedule.fit_jointly(fit.network)
        fit = _frozen_fit(fit.network, fit.flips, schedule)
    if training.protocol.network.noise == "random":
        _warn_of_independence(fit, mean_off_diagonal(arrangement.taus))
    return replace(fit, notes=tuple(f"The other orientation failed. {error}" for error in failures))


def _warn_of_independence(fit: CopulaFit, tau: float) -> None:
    """Warn if the paper's network has not left the saddle point at which it starts."""
    if fit.nll > -LEAST_GAIN and tau > CLEAR_TAU:
        warn(
            f"Training stayed at independence, where the paper's network starts: its NLL is "
            f"{fit.nll:.3f}, though the rows have a Kendall's tau of {tau:.2f}. Try another seed, "
            "more epochs, or protocol=tuned.",
            kind="independence",
        )


def _likelier_start(starts: list[Start], tree: Tree, cells: Intervals) -> Start:
    """Return the orientation in which one-parameter families fit the tree's nodes better.

    Orientations differ mostly in their tails. If one of those is hidden, a family and another's
    reflection fit about alike, so the orientation with more reflections must win clearly.
    """
    nlls = [schedule.rough_nll(tree) for _, schedule in starts]
    if is_hidden(np.median(visible_shares(cells), axis=1) ** 2, len(cells)).any():
        mirrored = int(starts[1][0].sum() > starts[0][0].sum())
        nlls[mirrored] += MIRROR_EVIDENCE / len(cells) + MIRROR_SHARE * abs(nlls[mirrored])
    return starts[int(nlls[1] < nlls[0])]


def fit_settled(cells: Intervals, recipe: Recipe, training: Training) -> CopulaFit:
    """Return a learned copula with the recipe's reflections and tree, however few the rows."""
    if recipe.loss != "mle":
        cells = complete_rows(cells, f"loss={recipe.loss}")
    return _learned(cells, Arrangement.of(cells, recipe, training), recipe, training, "")


def stand_in(fit: CopulaFit) -> Parametric | None:
    """Return the fit's copula if that is a one-parameter family in a network's place."""
    if isinstance(fit.copula, Parametric) and fit.model not in PARAMETRIC:
        return fit.copula
    return None


def trained_further(
    fit: CopulaFit, cells: Intervals, training: Training, evaluations: int
) -> CopulaFit:
    """Return a copy of the fit, trained on `cells` for at most `evaluations` of L-BFGS."""
    network = copy.deepcopy(fit.network)
    assert isinstance(network, TreeNetwork)
    protocol = training.protocol.model_copy(update={"epochs": evaluations})
    stage = Stage("resample", replace(training, protocol=protocol), "mle")
    train_by_likelihood(stage, network, cells.flipped(fit.flips), len(cells))
    return CopulaFit(fit.model, Archimedean(network.freeze()), fit.flips, stage.losses[-1], [])


def _frozen_fit(network: TreeNetwork, flips: np.ndarray, schedule: Schedule) -> CopulaFit:
    """Return the network frozen as a fit. Raises `FitError` if training has diverged."""
    root = network.freeze(CHECKING)
    remedy = "Try a smaller learning rate, or protocol=tuned loss=mle."
    try:
        spans = [node.generator.inverse(real(CHECKED_LOGITS)).abs().max() for node in root.walk()]
        if not all(span < MOST_LOG_FRAILTY for span in spans):
            raise ArithmeticError("The frailty has grown past all precision.")
        nll = -float(log_likelihood(Archimedean(root), schedule.cells).mean())
    except ArithmeticError as error:
        raise FitError(f"Training diverged. {error} {remedy}") from None
    if not LEAST_NLL_PER_COLUMN < nll / len(flips) < MOST_NLL_PER_COLUMN:
        raise FitError(f"Training diverged: its NLL is {nll:.3g}, and independence has 0. {remedy}")
    copula = Archimedean(network.freeze())
    return CopulaFit(schedule.recipe.model, copula, flips, nll, schedule.stages, network)
