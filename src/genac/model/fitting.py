"""Fitting a model to a table: the one path that the library and the command line both take."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import Tensor, nn

from genac.archimedean.training.trained_network import frailty_network
from genac.copula.base import Copula
from genac.copula.intervals import Intervals
from genac.copula.recipe import CopulaFit, Recipe
from genac.errors import InputError, check_count, silenced, warn
from genac.model.dynamics.filtered import Filtered
from genac.model.dynamics.process import Independent, Process
from genac.model.joint.distribution import Joint
from genac.model.kinds import KINDS
from genac.model.model import Model
from genac.model.options import Options
from genac.model.preparing.plan import Plan
from genac.model.preparing.redundancy import blur_near_copies
from genac.model.preparing.rows import Rows
from genac.model.refitting import refit
from genac.model.resampling import draw_resamples
from genac.model.state import ModelState
from genac.optimise.protocol import load_protocol
from genac.optimise.stages import Training
from genac.schema import takes_configs
from genac.tables.events import EventOptions
from genac.tables.reading.parsed_table import as_table
from genac.tables.table import Name
from genac.tables.transforms import transform_named

log = logging.getLogger(__name__)

# A GAN has relapsed if its last NLL is above an earlier one by this many nats a column.
RELAPSE = 0.05


@takes_configs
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
    events: Mapping[str, Any] | None = None,
    categories: bool = False,
) -> Model:
    """Learn the dependence between the numeric columns of a table, and return the model.

    Args:
        table: A pandas, polars, Arrow or xarray table, or an array. NaN marks a missing cell.
        model: "ac" (flat), "hac" (hierarchical), "mixture", "auto" (the best of those three),
            "acnet" (the paper's baseline), or a standard copula: "clayton", "frank", "gumbel",
            "joe", "gaussian" or "student_t". By default "ac", or "auto" under dynamics="dcc".
        loss: "mle", "cvm", "gan", or a function loss(copula, u) that returns a scalar tensor.
        seed: Of the starting weights and of all noise in training.
        columns: The names to fit; by default all that hold measurements. Durations, text and
            True/False with a gap are fitted only if they are named here; but see `categories`.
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
        events: To fit a row for each event of a series: its storms, as with {"peaks": "wave",
            "threshold": 3.5, "gap": "2d"}, or its {"maxima": "year", "first_month": 10}.
        categories: Whether to fit every column of text that has at most 30 levels, too.
    """
    check_count("seed", seed, 0)
    training = Training(load_protocol(protocol, settings), int(seed), progress)
    if not isinstance(categories, bool | np.bool_):
        raise InputError(
            "categories must be True or False. To fit only some, name them in columns."
        )
    if isinstance(columns, str):
        raise InputError(f"columns must be a list of names, as in [{columns!r}, …].")
    options = Options(
        model=model or ("auto" if dynamics == "dcc" else "ac"),
        loss=loss,
        flips=flips,
        tree=tree,
        outer=outer,
        classes=classes,
        network=network,
        transform=transform_named(transform),
        events=EventOptions.of(events),
        dynamics=dynamics,
        margins=margins,
        ties=ties,
        tails=tails,
        distributions=distributions,
        resamples=resamples,
    )
    plan = Plan.of(as_table(table).choose(columns, censored, categories=categories), options)
    fitted = fit_model(plan, training)
    if plan.events:
        log.info(plan.events.rule.description)
    if serial := fitted.state.provenance.serial_dependence:
        log.info(serial.advice)
    for note in fitted.fit.notes:
        log.info(note)
    return Model(fitted.state)


@dataclass(frozen=True)
class ModelFit:
    """A model, with the rows that it was fitted to and the record of its training."""

    state: ModelState
    rows: Rows
    fit: CopulaFit
    seconds: Mapping[str, float] = field(default_factory=dict)  # of any refit and resamples


def fit_model(
    plan: Plan, training: Training, judge: Callable[[ModelFit], None] = lambda fitted: None
) -> ModelFit:
    """Return the plan's final model, with any refit to all rows and any resamples.

    `judge` is called with the first fit, which has not yet seen the test rows.
    """
    fitted, seconds = train_copula(plan.train, plan.recipe, training), {}
    judge(fitted)
    start = time.perf_counter()
    if plan.all_rows:
        refitting = replace(training, prefix="refit: ")
        fitted = train_copula(plan.all_rows, plan.recipe, refitting, fitted.fit)
        seconds["refit"] = time.perf_counter() - start
    elif plan.test_table and plan.options.has_dynamics:
        # Without a refit, the filters must still move on to the table's last row.
        with silenced():
            process = fitted.state.process.after(plan.test_table)
        fitted = replace(fitted, state=replace(fitted.state, process=process))
    state, start = fitted.state, time.perf_counter()
    if count := plan.options.resample_count(fitted.rows.cells.lower.size):
        log.info(f"Fitting {count} resamples, for the model's own error.")
        with _training_mode():
            resamples = draw_resamples(state, fitted.rows, fitted.fit, plan.recipe, count, training)
        state = replace(state, resamples=resamples)
        seconds["resamples"] = time.perf_counter() - start
    return replace(fitted, state=state, seconds=seconds)


def train_copula(
    rows: Rows, recipe: Recipe, training: Training, earlier: CopulaFit | None = None
) -> ModelFit:
    """Return the model whose copula is trained on prepared rows.

    Given an `earlier` fit, that same model is trained on these rows, and nothing is chosen anew.
    If the margins are fitted, the protocol's `noise_rows` first adds that share of uniform rows.
    """
    cells = rows.cells
    if rows.is_ranked:
        cells = blur_near_copies(cells, rows.columns)
        if count := math.ceil(training.protocol.noise_rows * len(cells)):
            noise = np.random.default_rng(training.seed).random((count, cells.dim))
            cells = cells.followed_by(Intervals.exact(noise))
    cells = cells.shuffled()
    with _training_mode():
        if earlier is None:
            fit = KINDS[recipe.model].fit(cells, recipe, training)
        else:
            fit = refit(earlier, cells, recipe, training)
    _warn_of_training(fit)
    joint = Joint(
        columns=rows.columns,
        oriented=fit.copula,
        flips=fit.flips,
        margins=rows.margins,
        transform=rows.transform,
        types=rows.observed.types,
        numbers=rows.observed.numbers,
        totals=rows.totals,
        thresholds=rows.provenance.thresholds(rows.columns),
    )
    process: Process = Independent(joint, rows.seen)
    if rows.filters:
        process = Filtered(joint, rows.seen, rows.filters)
    state = ModelState(fit.model, process, rows.provenance, frailty_network(fit.network))
    return ModelFit(state, rows, replace(fit, cells=cells))


def _warn_of_training(fit: CopulaFit) -> None:
    """Warn of stages that did not converge, or that ended far worse than they once stood."""
    if unfinished := [stage for stage in fit.stages if stage.converged is False]:
        warn(
            f"Training did not converge in {len(unfinished[0].losses):,} evaluations "
            f"(stage {', '.join(stage.name for stage in unfinished)}). Raise protocol.epochs.",
            kind="no convergence",
        )
    for stage in (stage for stage in fit.stages if stage.nlls):
        best_epoch = min(stage.nlls, key=stage.nlls.__getitem__)
        best, last = stage.nlls[best_epoch], stage.nlls[max(stage.nlls)]
        if last - best > RELAPSE * fit.copula.dim:
            warn(
                f"The GAN ended far worse than it once stood (stage {stage.name}): the training "
                f"NLL is {last:.3f}, and was {best:.3f} at epoch {best_epoch:,}. The model "
                "is the last epoch's. Try another seed, or loss=mle.",
                kind="relapse",
            )


@contextmanager
def _training_mode() -> Iterator[None]:
    """Turn gradients on, whatever the caller's mode, and keep BLAS to one thread."""
    # BLAS threads only fight torch's over SciPy's tiny matrices.
    with threadpool_limits(1, "blas"), torch.inference_mode(False), torch.enable_grad():
        yield
