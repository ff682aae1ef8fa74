"""Carrying out one run: load the rows, fit, evaluate, and write the run's folder.

A run on its own ends with a summary or an error. In a sweep, its error is recorded in its folder,
and the other jobs go on.
"""

import logging
import logging.handlers
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from omegaconf import OmegaConf
from threadpoolctl import threadpool_limits

from genac import __version__
from genac.archimedean.parametric import PARAMETRIC, Parametric
from genac.archimedean.training.trained_network import write_network
from genac.copula.recipe import Fit, Recipe
from genac.errors import FitError, InputError, logged_warnings, logging_to, silenced
from genac.files import write_text
from genac.model.fitting import fit_rows, recipe, with_resamples
from genac.model.model import Model, load, state_of
from genac.model.state import moved_on
from genac.numerics.blocks import threads
from genac.optimise.stages import Checkpoint, Training
from genac.report.baselines import Evaluation
from genac.report.forecasts import judge_forecasts
from genac.report.metrics import evaluate, timed
from genac.report.page import Image
from genac.report.record import About, Metrics
from genac.report.run_page import write_run_page
from genac.report.summary import summary
from genac.runs import user_code
from genac.runs.dataset import Dataset, load_dataset
from genac.runs.folder import (
    FORMAT_VERSION,
    DamagedModel,
    FolderTaken,
    Manifest,
    RunFolder,
    command_of,
    locked,
    resume_hint,
    uninterpolated,
)
from genac.runs.launchers import TIMED_OUT, has_timed_out
from genac.runs.next_commands import next_commands
from genac.runs.resuming import continued
from genac.runs.settings import Settings
from genac.runs.unread_keys import warn_of_unread_keys, watched
from genac.table.named import Unavailable
from genac.table.writing import as_csv

log = logging.getLogger(__name__)

# An extra measurement on a finished fit, which returns any seconds that it has timed.
Study = Callable[[Path, Settings, Dataset, Recipe, Training, Fit], dict[str, float | None]]


def run_alone(folder: RunFolder, manifest: Manifest, study: Study) -> dict[str, Any]:
    """Carry out a single run under its folder's lock, print its summary, and return its metrics."""
    shown = _shown(folder.path)
    try:
        with locked(folder.path):
            metrics = run(folder, continued(folder, manifest), study, progress=True)
    except KeyboardInterrupt:
        log.info(f"To resume, repeat the command with hydra.run.dir={shown}")
        raise
    print(f"{summary(metrics)}\n\nFolder: {shown}")
    if "preset" in command_of(manifest.overrides):
        print(f"\n{next_commands(state_of(load(folder.path)), shown, manifest)}")
    return metrics


def run_in_sweep(folder: RunFolder, manifest: Manifest, study: Study) -> dict[str, Any] | None:
    """Carry out one job of a sweep, and return its metrics, or None if it failed.

    A failure is recorded in run.json, since raising it would end the whole sweep. Only FolderTaken
    is raised.
    """
    metrics = None
    with locked(folder.path):
        try:
            metrics = run(folder, continued(folder, manifest), study, progress=False)
            outcome = f"trained in {metrics['seconds']['train']:.1f} s"
        except FolderTaken:
            raise
        except DamagedModel as error:
            # Not recorded, so that restoring the file is all that the run needs.
            outcome = f"damaged: {error}"
        except Exception as error:
            outcome = f"failed: {_record(folder, manifest, error)}"
    print(f"[{folder.path.name}] {' '.join(manifest.overrides)}: {outcome}", file=sys.stderr)
    return metrics


def run(folder: RunFolder, manifest: Manifest, study: Study, progress: bool) -> dict[str, Any]:
    """Train and judge a model. A folder that holds the same run is resumed, or left as it is.

    Returns the content of metrics.json. `progress` allows bars, if stderr is a terminal.
    """
    settings = Settings.parse(manifest.settings)
    manifest = manifest.model_copy(update={"settings": settings.resolved()})
    folder.check_is_free_for(manifest)
    keys_read: set[str] = set()
    settings = watched(settings, keys_read)
    # The threads share out whole blocks of work, since those of torch would change the last digits.
    torch.set_num_threads(1)
    # Until the input has proved good, notes wait here and the folder stays empty.
    notes = logging.handlers.MemoryHandler(capacity=10**6, flushLevel=logging.CRITICAL)
    with (
        logging_to(notes),
        logged_warnings() as warnings,
        threadpool_limits(1),
        threads(settings.thread_count),
    ):
        dataset = load_dataset(settings)
        plan = recipe_of(settings, dataset)
        manifest = manifest.model_copy(update={"data_digest": dataset.digest()})
        folder.check_is_free_for(manifest)
        if finished := folder.result():
            log.info("This run had finished already.")
            return finished
        folder.write("run.json", manifest.model_dump())
        write_text(
            folder.path / "config.yaml", OmegaConf.to_yaml(uninterpolated(manifest.settings))
        )
        read = [note.getMessage() for note in notes.buffer if note.levelno == logging.INFO]
        with _log_file(folder, notes):
            checkpoint = Checkpoint(
                folder.path / "checkpoint.pt", settings.checkpoint_seconds, keys_read
            )
            shows_bars = progress and sys.stderr.isatty()
            training = Training(settings.protocol, settings.seed, shows_bars, checkpoint)
            metrics, plots = _carry_out(folder, settings, dataset, plan, training, study, read)
            # An older release's checkpoint does not say which keys its stages read.
            if manifest.genac == __version__:
                warn_of_unread_keys(manifest, keys_read)
    metrics.warnings.extend(warnings)
    write_run_page(folder.path / "report.html", metrics, plots)
    folder.write("metrics.json", metrics.model_dump())
    (folder.path / "checkpoint.pt").unlink(missing_ok=True)
    return metrics.model_dump()


def recipe_of(settings: Settings, dataset: Dataset) -> Recipe:
    """Return what the settings ask to be fitted: the model, loss, tree, reflections and network."""
    model, seed, network = settings.model, settings.seed, None
    loss: str | Callable = settings.loss.name
    if settings.loss.target:
        loss = user_code.function("loss", settings.loss.user_keys, seed)
    if model.network.get(user_code.TARGET):
        network = user_code.built("model.network", model.network, seed)
    choices = settings.model_name, loss, model.outer, model.tree, dataset.flips
    plan = recipe(dataset.train.columns, *choices, model.classes, network)
    return replace(plan, allows_fallback=settings.allows_fallback)


@contextmanager
def _log_file(folder: RunFolder, notes: logging.handlers.MemoryHandler) -> Iterator[None]:
    path = folder.path / "train.log"
    file = logging.FileHandler(path, encoding="utf-8", errors="backslashreplace")
    with logging_to(file, "%(asctime)s %(message)s"):
        for note in notes.buffer:
            file.handle(note)
        try:
            yield
        except Exception as error:
            file.handle(logging.makeLogRecord({"msg": f"Failed: {error}"}))
            raise


def _carry_out(
    folder: RunFolder,
    settings: Settings,
    dataset: Dataset,
    plan: Recipe,
    training: Training,
    study: Study,
    reading_notes: list[str],
) -> tuple[Metrics, list[Image]]:
    """Fit, judge, refit and resample as the settings ask, and save the model."""
    rows = dataset.train
    verb = "Resuming" if training.checkpoint.stages else "Fitting"
    size = f"{len(rows.cells):,} rows of {rows.cells.dim:,} columns"
    log.info(f"{verb} model={plan.model} loss={settings.loss.target or plan.loss} on {size}.")
    model, fitted = fit_rows(rows, plan, training)
    seconds = training.checkpoint.seconds_so_far()
    log.info(f"Trained in {seconds:.1f} s.")
    model.save(folder.path / "model.json")
    write_text(folder.path / "history.csv", as_csv(_history(fitted)))
    # What is judged is what was saved.
    judged = _static(load(folder.path))
    evaluation = Evaluation(judged, rows, dataset.test, dataset.truth, plan, dataset.validation)
    about = _about(settings, dataset, plan, fitted)
    metrics = evaluate(
        evaluation, FORMAT_VERSION, about, seconds, reading_notes, list(fitted.notes)
    )
    metrics = metrics.model_copy(update={"test_digest": dataset.test_digest()})
    if dataset.test is not None:
        nlls = pd.DataFrame({"nll": -evaluation.test_log_likelihood})
        write_text(folder.path / "test_nll.csv", as_csv(nlls))
    metrics.seconds.update(study(folder.path, settings, dataset, plan, training, fitted))
    if dataset.series:
        forecasts = judge_forecasts(state_of(model), *dataset.series, plan, training)
        metrics = metrics.model_copy(update={"forecasts": forecasts})
        with silenced():
            model = Model(moved_on(state_of(model), dataset.series[1]))
    final = fitted
    if dataset.all_rows:
        rows, refitting = dataset.all_rows, replace(training, prefix="refit: ")
        (model, final), metrics.seconds["refit"] = timed(
            lambda: fit_rows(rows, plan, refitting, fitted)
        )
        metrics.rows["refit"] = len(rows.cells)
        metrics.notes.append(
            f"The judged model was then refitted to all {len(rows.cells):,} rows, and is saved so."
        )
        metrics.notes.extend(note for note in final.notes if note not in fitted.notes)
        evaluation = Evaluation(_static(model), rows, None, dataset.truth, plan)
    if count := settings.resample_count(rows.cells.lower.size):
        log.info(f"Fitting {count} resamples, for the model's own error.")
        resampling = partial(with_resamples, model, rows, plan, final, count, training)
        model, metrics.seconds["resamples"] = timed(resampling)
    if dataset.all_rows or dataset.series or count:
        model.save(folder.path / "model.json")
    if model.network is not None:
        write_network(model.network, folder.path / "network.pt")
    return metrics, _plots(folder, evaluation, metrics, _history(fitted)) if settings.plots else []


def _static(model: Model) -> Model:
    """Return the model of what any filters leave, which is what the plots and the NLLs describe."""
    dynamics = state_of(model).dynamics
    return Model(dynamics.innovations) if dynamics else model


def _about(settings: Settings, dataset: Dataset, plan: Recipe, fitted: Fit) -> About:
    chosen = None if fitted.model == plan.model else fitted.model
    stand_in = None
    if isinstance(family := fitted.copula, Parametric) and fitted.model not in PARAMETRIC:
        stand_in = f"{type(family).__name__} {family.theta:.3g}"
    return About(
        data=dataset.title,
        model=plan.model,
        chosen=chosen,
        fitted=stand_in or chosen,
        loss=settings.loss.target or plan.loss,
        protocol=settings.protocol.name,
        seed=settings.seed,
        genac=__version__,
    )


def _plots(
    folder: RunFolder, evaluation: Evaluation, metrics: Metrics, history: pd.DataFrame
) -> list[Image]:
    # Importing matplotlib takes as long as a small fit.
    from genac.report.data_plots import plot_run

    return list(plot_run(folder.path, evaluation, metrics, history))


def _history(fitted: Fit) -> pd.DataFrame:
    """Return the table of history.csv: each stage's loss by epoch, and a GAN's training NLL."""
    rows = [
        (stage.name, stage.loss, epoch, loss, stage.nlls.get(epoch))
        for stage in fitted.stages
        for epoch, loss in enumerate(stage.losses, 1)
    ]
    table = pd.DataFrame(rows, columns=["stage", "loss_name", "epoch", "loss", "train_nll"])
    return table if table["train_nll"].notna().any() else table.drop(columns="train_nll")


def _record(folder: RunFolder, manifest: Manifest, error: Exception) -> str:
    """Notes in the folder why its job failed, and returns that reason."""
    if has_timed_out(error):
        reason = f"{TIMED_OUT} {resume_hint(_shown(folder.path.parent))}"
    elif isinstance(error, InputError | FitError | OSError):
        reason = str(error)
    else:
        traceback.print_exc()
        reason = f"{type(error).__name__}: {error}"
    failure = {"error": reason, "data_unavailable": isinstance(error, Unavailable)}
    if folder.metrics() is None:
        kept = folder.manifest() if folder.has_work() else None
        folder.write("run.json", (kept or manifest).model_dump() | failure)
    elif not isinstance(error, Unavailable):
        # A finished run outlives its download, but must not stand in for a job that failed.
        raise FolderTaken(
            f"{folder.path} holds a finished run, and the job sent there failed: {reason}"
        ) from None
    return reason


def _shown(path: Path) -> Path:
    """Return the path relative to the working folder, if it lies inside it."""
    return Path(os.path.relpath(path)) if path.is_relative_to(Path.cwd()) else path
