"""Fitting a model to a table: the one path that the library and the command line both take."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any, get_args

import numpy as np
from torch import nn

from genac.data import preparing
from genac.data.intervals import Intervals
from genac.data.rows import Rows
from genac.errors import InputError, check_choice, check_count
from genac.model.model import Model
from genac.model.parts import Parts
from genac.reading.table import Name, as_table, positions
from genac.training.copula import fit_copula
from genac.training.protocol import load_protocol
from genac.training.recipe import Fit, Recipe
from genac.training.stage import Training
from genac.trees import numbered

log = logging.getLogger(__name__)


def fit(
    table: Any,
    model: str = "ac",
    loss: str = "mle",
    seed: int = 0,
    *,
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
    transform: preparing.Transform = "none",
    classes: int | None = None,
    network: nn.Module | None = None,
) -> Model:
    """Learn the dependence between the numeric columns of a DataFrame or an array.

    Args:
        table: One row for each observation. NaN marks a missing cell.
        model: "ac" (flat), "hac" (hierarchical), "mixture", "auto" (the best of those three) or
            "acnet" (the paper's baseline).
        loss: "mle", "cvm" or "gan".
        seed: Of the starting weights and of all noise in training.
        margins: "ranks", or "uniform" for columns that are on the copula scale already.
        flips: "auto", "none", or the names of the columns to reverse.
        tree: For "hac": nested lists of column names. With None it is found from the rows.
        outer: For "hac": "learned", or the name of the root's one-parameter family.
        protocol: "tuned" or "paper".
        settings: Changes to the protocol, as in {"epochs": 100, "mle.penalty": 2}.
        progress: Whether to show a bar on stderr.
        ties: "intervals", or else "average" ranks, or "first": in order of appearance.
        censored: For any column, the flag that is 1 where the truth lies above its value.
        tails: Of the margins: "empirical", or "pareto" to reach past the observed range.
        transform: "none", "log_returns" or "differences".
        classes: For a mixture: their number. With None it is chosen within the rows.
        network: A torch module from noise of shape (L, 1) to log M. A copy of it is trained.
    """
    check_count("seed", seed, 0)
    training = Training(load_protocol(protocol, settings), int(seed), progress)
    check_choice("transform", transform, get_args(preparing.Transform))
    check_choice("tails", tails, ["empirical", "pareto"])
    observed = preparing.transformed(as_table(table).choose(None, censored), transform)
    rows = Rows.of(preparing.without_empty_rows(observed), margins, ties, transform, tails)
    plan = recipe(rows.columns, model, loss, outer, tree, flips, classes, network)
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
) -> Recipe:
    """A user's choices, with column numbers in place of names."""
    mask = np.zeros(len(columns), bool)
    if isinstance(flips, list | tuple):
        mask[positions(flips, columns, "flips")] = True
    elif not isinstance(flips, str) or flips not in ("auto", "none"):
        raise InputError(f"flips must be auto, none or a list of column names, got {flips!r}.")
    numbers = None if tree is None else numbered(tree, columns)
    return Recipe(model, loss, outer, numbers, None if flips == "auto" else mask, classes, network)


def fit_rows(rows: Rows, recipe: Recipe, training: Training) -> tuple[Model, Fit]:
    cells = rows.cells
    if rows.margins and (count := math.ceil(training.protocol.noise_rows * len(cells))):
        noise = np.random.default_rng(training.seed).random((count, cells.dim))
        cells = cells.followed_by(Intervals.exact(noise))
    fitted = fit_copula(cells, rows.columns, recipe, training)
    parts = Parts(rows.columns, fitted.copula, fitted.flips, rows.margins, rows.transform)
    return Model(parts), fitted
