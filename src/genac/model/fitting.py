"""Fitting a model to a table: the one path that the library and the command line both take."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import Tensor, nn

from genac import limits
from genac.archimedean.training.trained_network import frailty_network
from genac.copula.base import Copula
from genac.copula.pseudo_observations import Intervals
from genac.copula.recipe import Fit, Recipe
from genac.copula.structure import numbered
from genac.errors import InputError, check_count, warn
from genac.model.kinds import KINDS, check_dynamics, check_recipe
from genac.model.model import Model, state_of
from genac.model.redundancy import blur_near_copies
from genac.model.resampling import draw_resamples
from genac.model.rows import Rows
from genac.model.state import Dynamics, ModelState
from genac.optimise.protocol import load_protocol
from genac.optimise.stages import Training
from genac.reading import preparing
from genac.reading.parsed_table import as_table
from genac.table.table import Name, positions
from genac.table.transforms import transform_named

log = logging.getLogger(__name__)

# A GAN has relapsed if its last NLL is above an earlier one by this many nats a column.
RELAPSE = 0.05


def fit(
    table: Any,
    model: str | None = None,
    loss: str | Callable[[Copula, Tensor], Tensor] = "mle",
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
    distributions: Mapping[Name, str] | None = None,
    resamples: int = 0,
    dynamics: str = "none",
) -> Model:
    """Learn the dependence between the numeric columns of a table, and return the model.

    Args:
        table: A pandas, polars, Arrow or xarray table, or an array. NaN marks a missing cell.
        model: "ac" (flat), "hac" (hierarchical), "mixture", "auto" (the best of those three),
            "acnet" (the paper's baseline), or a standard copula: "clayton", "frank", "gumbel",
            "joe", "gaussian" or "student_t". By default "ac", or "auto" under dynamics="dcc".
        loss: "mle", "cvm", "gan", or a function loss(copula, u) that returns a scalar tensor.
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
        distributions: For any column, a continuous distribution of `scipy.stats`, by name.
        resamples: How many refits to store, from which `Model.interval` gives the model's error.
        dynamics: "none"; "garch" for volatility that moves; "dcc" for correlations too. With
            either, the rows are a time series, and every answer is about the next row.
    """
    check_count("seed", seed, 0)
    training = Training(load_protocol(protocol, settings), int(seed), progress)
    model = model or ("auto" if dynamics == "dcc" else "ac")
    check_dynamics(model, dynamics, resamples)
    if isinstance(columns, str):
        raise InputError(f"columns must be a list of names, as in [{columns!r}, …].")
    changes = transform_named(transform)
    check_count("resamples", resamples, 0, limits.RESAMPLES)
    observed = preparing.transformed(
        as_table(table).choose(columns, censored), changes, as_series=dynamics != "none"
    )
    rows = Rows.of(
        preparing.without_empty_rows(observed),
        margins,
        ties,
        changes,
        tails,
        distributions,
        dynamics,
    )
    plan = recipe(rows.columns, model, loss, outer, tree, flips, classes, network, observed.numbers)
    fitted, how = fit_rows(rows, plan, training)
    if serial := rows.provenance.serial_dependence:
        log.info(serial.advice)
    for note in how.notes:
        log.info(note)
    return with_resamples(fitted, rows, plan, how, resamples, training) if resamples else fitted


def recipe(
    columns: list[Name],
    model: str,
    loss: str | Callable[[Copula, Tensor], Tensor],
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
    name, user_loss = ("user", loss) if callable(loss) else (loss, None)
    plan = Recipe(
        columns, model, name, reflected, outer, numbers, classes, network, user_loss=user_loss
    )
    check_recipe(plan)
    return plan


def fit_rows(
    rows: Rows, recipe: Recipe, training: Training, earlier: Fit | None = None
) -> tuple[Model, Fit]:
    """Return the model fitted to prepared rows, and the record of its training.

    Given an `earlier` fit, that same model is trained on these rows, and nothing is chosen anew.
    If the margins are fitted, the protocol's `noise_rows` first adds that share of uniform rows.
    """
    cells = blur_near_copies(rows.cells, rows.columns) if rows.margins else rows.cells
    if rows.margins and (count := math.ceil(training.protocol.noise_rows * len(cells))):
        noise = np.random.default_rng(training.seed).random((count, cells.dim))
        cells = cells.followed_by(Intervals.exact(noise))
    with _training_mode():
        recipe = replace(recipe, needs_correlations=bool(rows.filters and rows.filters.dcc))
        fit = _refit(earlier, recipe)(cells.shuffled(), training)
    _warn_of_training(fit)
    table = rows.observed
    state = ModelState(
        columns=rows.columns,
        kind=fit.model,
        fitted=fit.copula,
        flips=fit.flips,
        margins=rows.margins,
        transform=rows.transform,
        types=table.types,
        numbers=table.numbers,
        totals=rows.totals,
        provenance=rows.provenance,
        network=frailty_network(fit.network),
    )
    return Model(Dynamics(rows.filters, state).next_row() if rows.filters else state), fit


def with_resamples(
    model: Model, rows: Rows, recipe: Recipe, fit: Fit, count: int, training: Training
) -> Model:
    """Return the model that `fit_rows` gave, with `count` resamples."""
    state = state_of(model)
    with _training_mode():
        resamples = draw_resamples(
            state, rows, fit.resample or _refit(fit, recipe), count, training
        )
    return Model(replace(state, resamples=resamples))


def _warn_of_training(fit: Fit) -> None:
    """Warn of stages that did not converge, or that ended far worse than they once stood."""
    if unfinished := [stage for stage in fit.stages if stage.converged is False]:
        warn(
            f"Training did not converge in {len(unfinished[0].losses):,} evaluations "
            f"(stage {', '.join(stage.name for stage in unfinished)}). Raise protocol.epochs."
        )
    for stage in (stage for stage in fit.stages if stage.nlls):
        best, last = min(stage.nlls, key=stage.nlls.__getitem__), stage.nlls[max(stage.nlls)]
        if last - stage.nlls[best] > RELAPSE * fit.copula.dim:
            warn(
                f"The GAN ended far worse than it once stood (stage {stage.name}): the training "
                f"NLL is {last:.3f}, and was {stage.nlls[best]:.3f} at epoch {best:,}. The model "
                "is the last epoch's. Try another seed, or loss=mle."
            )


def _refit(earlier: Fit | None, recipe: Recipe) -> Callable[[Intervals, Training], Fit]:
    """Return the function that fits a recipe to rows, with any `earlier` fit's choices kept."""
    if earlier is not None:
        if earlier.refit:
            return earlier.refit
        recipe = replace(recipe, model=earlier.model, flips=earlier.flips)
    return lambda cells, training: KINDS[recipe.model].fit(cells, recipe, training)


@contextmanager
def _training_mode() -> Iterator[None]:
    # BLAS threads only fight torch's over SciPy's tiny matrices.
    with threadpool_limits(1, "blas"), torch.inference_mode(False), torch.enable_grad():
        yield
