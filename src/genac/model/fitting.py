"""Fitting a model to a table: the one path that the library and the command line both take."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from genac.copulas.archimedean import Archimedean
from genac.data import preparing
from genac.data.rows import Rows
from genac.errors import InputError, check_count
from genac.model.model import Model
from genac.model.parts import Parts
from genac.reading.table import Name, as_table, positions
from genac.training.copula import Fit, Recipe, fit_copula
from genac.training.protocol import load_protocol
from genac.training.stage import Training
from genac.trees import numbered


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
) -> Model:
    """Learn the dependence between the numeric columns of a DataFrame or an array.

    Args:
        table: One row for each observation. NaN marks a missing cell.
        model: "ac" (flat), "hac" (hierarchical) or "acnet" (the paper's baseline).
        loss: "mle", "cvm" or "gan".
        seed: Of the starting weights and of all noise in training.
        margins: "ranks", or "uniform" for columns that are on the copula scale already.
        flips: "auto", "none", or the names of the columns to reverse.
        tree: For "hac": nested lists of column names. With None it is found from the rows.
        outer: For "hac": "learned", or the name of the root's one-parameter family.
        protocol: "tuned" or "paper".
        settings: Changes to the protocol, as in {"epochs": 100, "mle.penalty": 2}.
        progress: Whether to show a bar on stderr.
    """
    check_count("seed", seed, 0)
    training = Training(load_protocol(protocol, settings), int(seed), progress)
    rows = Rows.of(preparing.without_empty_rows(as_table(table).choose()), margins)
    return fit_rows(rows, recipe(rows.columns, model, loss, outer, tree, flips), training)[0]


def recipe(
    columns: list[Name], model: str, loss: str, outer: str, tree: Any, flips: str | Sequence[Name]
) -> Recipe:
    """A user's choices, with column numbers in place of names."""
    mask = np.zeros(len(columns), bool)
    if isinstance(flips, list | tuple):
        mask[positions(flips, columns, "flips")] = True
    elif not isinstance(flips, str) or flips not in ("auto", "none"):
        raise InputError(f"flips must be auto, none or a list of column names, got {flips!r}.")
    numbers = None if tree is None else numbered(tree, columns)
    return Recipe(model, loss, outer, numbers, None if flips == "auto" else mask)


def fit_rows(rows: Rows, recipe: Recipe, training: Training) -> tuple[Model, Fit]:
    u = rows.cells.middle
    if rows.margins and (count := math.ceil(training.protocol.noise_rows * len(u))):
        u = np.vstack([u, np.random.default_rng(training.seed).random((count, u.shape[1]))])
    fitted = fit_copula(u, rows.columns, recipe, training)
    parts = Parts(
        rows.columns, Archimedean(fitted.root), fitted.flips, rows.margins, rows.transform
    )
    return Model(parts), fitted
