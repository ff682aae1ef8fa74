"""Fitting a model to a table: the one path that the library and the command line both take."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import nn

from genac.copula.pseudo_observations import Intervals
from genac.copula.recipe import Fit, Recipe
from genac.copula.structure import numbered
from genac.errors import InputError, check_choice, check_count, warn
from genac.model.kinds import KINDS, check_recipe
from genac.model.model import Model
from genac.model.redundancy import blur_near_copies
from genac.model.rows import Rows
from genac.model.state import ModelState
from genac.optimise.protocol import load_protocol
from genac.optimise.stages import Training
from genac.reading import preparing
from genac.reading.parsed_table import as_table
from genac.table.table import Name, positions
from genac.table.transforms import transform_named

log = logging.getLogger(__name__)


def fit(
    table: Any,
    model: str = "ac",
    loss: str = "mle",
    seed: int = 0,
    *,
    columns: Sequence[Name] | None = None,
    margins: str = "ranks",
    flips: str | Sequence[Name] = "auto",
    tree: Sequence[Any] | None = None,
    outer: str = "learned",
    protocol: str = "tuned",
    settings: Mapping[str, Any] | None = None,
    progress: bool = False,
    ties: str = "intervals",
    censored: Mapping[Name, Name] | None = None,
    tails: str = "empirical",
    transform: str = "none",
    classes: int | None = None,
    network: nn.Module | None = None,
) -> Model:
    """Learn the dependence between the numeric columns of a table, and return the model.

    Args:
        table: A pandas, polars, Arrow or xarray table, or an array. NaN marks a missing cell.
        model: "ac" (flat), "hac" (hierarchical), "mixture", "auto" (the best of those three),
            "acnet" (the paper's baseline), or a standard copula: "clayton", "frank", "gumbel",
            "joe", "gaussian" or "student_t".
        loss: "mle", "cvm" or "gan".
        seed: Of the starting weights and of all noise in training.
        columns: The names to fit; by default all that hold measurements. Durations, ordered
            categories and True/False with a gap are fitted only if they are named here.
        margins: "ranks", or "uniform" for columns that are pseudo-observations already.
        flips: "auto", "none", or the names of the columns to reflect.
        tree: For "hac": nested lists of column names. With None it is found from the rows.
        outer: For "hac": "learned", or the name of the root's one-parameter family.
        protocol: "tuned" or "paper".
        settings: Changes to the protocol, as in {"epochs": 100, "mle.penalty": 2}.
        progress: Whether to show a bar on stderr.
        ties: "intervals", or else "average" ranks, or "first": in order of appearance.
        censored: For any column, the flag that is 1 where the truth lies above its value.
        tails: Of the margins: "empirical", or "pareto" to reach past the observed range.
        transform: "none", "log_returns" or "differences".
        classes: For a mixture: the number of components. With None it is chosen from the rows.
        network: A torch module from noise of shape (L, 1) to log M. A copy of it is trained.
    """
    check_count("seed", seed, 0)
    training = Training(load_protocol(protocol, settings), int(seed), progress)
    if isinstance(columns, str):
        raise InputError(f"columns must be a list of names, as in [{columns!r}, …].")
    changes = transform_named(transform)
    check_choice("tails", tails, ["empirical", "pareto"])
    observed = preparing.transformed(as_table(table).choose(columns, censored), changes)
    rows = Rows.of(preparing.without_empty_rows(observed), margins, ties, changes, tails)
    plan = recipe(rows.columns, model, loss, outer, tree, flips, classes, network, observed.numbers)
    fitted, how = fit_rows(rows, plan, training)
    for note in how.notes:
        log.info(note)
    return fitted


def recipe(
    columns: list[Name],
    model: str,
    loss: str,
    outer: str,
    tree: Any,
    flips: str | Sequence[Name],
    classes: int | None = None,
    network: nn.Module | None = None,
    aliases: Mapping[int, Name] = {},
) -> Recipe:
    """Return a user's choices as a validated `Recipe`, with column numbers in place of names."""
    mask = np.zeros(len(columns), bool)
    if isinstance(flips, list | tuple):
        mask[positions(flips, columns, "flips", aliases)] = True
    elif not isinstance(flips, str) or flips not in ("auto", "none"):
        raise InputError(f"flips must be auto, none or a list of column names, got {flips!r}.")
    numbers = None if tree is None else numbered(tree, columns, aliases)
    reflected = None if flips == "auto" else mask
    plan = Recipe(columns, model, loss, reflected, outer, numbers, classes, network)
    check_recipe(plan)
    return plan


def fit_rows(rows: Rows, recipe: Recipe, training: Training) -> tuple[Model, Fit]:
    """Return the model fitted to prepared rows, and the record of its training.

    If the margins are fitted, the protocol's `noise_rows` first adds that share of independent
    uniform rows.
    """
    cells = blur_near_copies(rows.cells) if rows.margins else rows.cells
    if rows.margins and (count := math.ceil(training.protocol.noise_rows * len(cells))):
        noise = np.random.default_rng(training.seed).random((count, cells.dim))
        cells = cells.followed_by(Intervals.exact(noise))
    fitted = fit_copula(cells, recipe, training)
    state = ModelState(
        rows.columns,
        fitted.model,
        fitted.copula,
        fitted.flips,
        rows.margins,
        rows.transform,
        rows.observed.types,
        rows.observed.numbers,
        rows.totals,
    )
    return Model(state), fitted


def fit_copula(cells: Intervals, recipe: Recipe, training: Training) -> Fit:
    """Return the recipe's kind of copula, fitted to pseudo-observations. Warns if unconverged."""
    # BLAS threads only fight torch's over SciPy's tiny matrices.
    with threadpool_limits(1, "blas"), torch.inference_mode(False), torch.enable_grad():
        fit = KINDS[recipe.model].fit(cells.shuffled(), recipe, training)
    if unfinished := [stage for stage in fit.stages if stage.converged is False]:
        warn(
            f"Training did not converge in {len(unfinished[0].losses):,} evaluations "
            f"(stage {', '.join(stage.name for stage in unfinished)}). Raise protocol.epochs."
        )
    return fit
