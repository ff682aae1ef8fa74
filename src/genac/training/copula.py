"""From rows on the copula scale to a fitted copula of any kind."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from genac import limits
from genac.data.intervals import Intervals
from genac.errors import warn
from genac.training.archimedean import Layout, fit_archimedean
from genac.training.choosing import choose, mixture_fit
from genac.training.mixture import fit_mixture
from genac.training.recipe import Fit, Recipe
from genac.training.stage import Training


def fit_copula(cells: Intervals, names: Sequence[Any], recipe: Recipe, training: Training) -> Fit:
    most = {"hac": limits.NESTED_COLUMNS, "mixture": limits.MIXTURE_COLUMNS}
    limit = most.get(recipe.model, limits.COLUMNS)
    limits.check_limit(f"columns for model={recipe.model}", cells.dim, limit)
    cells = _shuffled(cells)
    # BLAS threads only fight torch's over SciPy's tiny matrices.
    with threadpool_limits(1, "blas"), torch.enable_grad():
        if recipe.model == "auto":
            fit = choose(cells, names, recipe, training)
        elif recipe.model == "mixture":
            fit = mixture_fit(*fit_mixture(cells, recipe.classes, training), cells)
        else:
            layout = Layout.of(cells, names, recipe, training)
            layout.warn_of_disagreement(cells, chosen=recipe.flips is None)
            fit = fit_archimedean(cells, layout, recipe, training)
    if unfinished := [stage for stage in fit.stages if stage.converged is False]:
        warn(
            f"Training did not converge in {len(unfinished[0].losses):,} evaluations "
            f"(stage {', '.join(stage.name for stage in unfinished)}). Raise protocol.epochs."
        )
    return fit


def _shuffled(cells: Intervals) -> Intervals:
    """The rows in a random order that depends neither on their order nor on any flips."""
    rng = np.random.default_rng(0)
    keys = np.nan_to_num(np.abs(cells.middle - 0.5), copy=False, nan=1.0) @ rng.random(cells.dim)
    return cells[np.argsort(keys)[rng.permutation(len(cells))]]
