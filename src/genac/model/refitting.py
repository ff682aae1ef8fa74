"""Training the same model again on other rows, with every choice of the first fit kept."""

from dataclasses import replace

from genac.archimedean.training.best_family import simple_fit
from genac.archimedean.training.fitting import fit_settled, stand_in
from genac.copula.base import tree_of
from genac.copula.intervals import Intervals
from genac.copula.recipe import CopulaFit, Recipe
from genac.model.kinds import KINDS
from genac.optimise.stages import Training


def refit(fit: CopulaFit, cells: Intervals, recipe: Recipe, training: Training) -> CopulaFit:
    """Return the fit's kind of model, with its reflections and its tree, fitted to `cells`.

    A family that stood in for a network stays that family. A network is trained from the start,
    and a mixture's members go on from where they stand.
    """
    settled = replace(recipe, model=fit.model, flips=fit.flips)
    if family := stand_in(fit):
        again = simple_fit(cells, [fit.flips], fit.model, "The family was kept", [type(family)])
    elif fit.network is not None:
        again = fit_settled(cells, replace(settled, tree=tree_of(fit.copula)), training)
    elif fit.stack is not None:
        again = fit.stack.under(training).finish(cells)
    else:
        again = KINDS[fit.model].fit(cells, settled, training)
    return replace(again, doubted_flips=fit.doubted_flips)
