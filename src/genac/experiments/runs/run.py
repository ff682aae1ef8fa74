"""Carrying out one run: load the rows, fit, evaluate, and write the run's folder.

A run on its own ends with a summary or an error. In a sweep, its error is recorded in its folder,
and the other jobs go on.
"""

import logging
import os
import sys
import traceback
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from genac import __version__
from genac.advice import as_key
from genac.errors import FitError, InputError
from genac.experiments.evaluation.record import Metrics
from genac.experiments.report.run_page import write_run_page
from genac.experiments.report.summary import details, headline
from genac.experiments.runs import user_code
from genac.experiments.runs.dataset import load_dataset
from genac.experiments.runs.folder import (
    DamagedModel,
    FolderTaken,
    Manifest,
    RunFolder,
    command_of,
    locked,
    resume_hint,
    uninterpolated,
)
from genac.experiments.runs.launchers import TIMED_OUT, has_timed_out
from genac.experiments.runs.messages import Messages, print_between
from genac.experiments.runs.next_commands import next_commands
from genac.experiments.runs.resuming import continued, set_aside_doubtful_checkpoint
from genac.experiments.runs.settings import Settings
from genac.experiments.runs.unread_keys import warn_of_unread_keys, watched
from genac.experiments.runs.writer import Measurement, RunWriter
from genac.files import write_text
from genac.model import file
from genac.model.fitting import fit_model
from genac.model.options import Options
from genac.model.preparing.plan import Plan
from genac.numerics.blocks import one_thread_each
from genac.optimise.stages import Checkpoint, Training
from genac.tables.named import Unavailable

log = logging.getLogger(__name__)


def run_alone(folder: RunFolder, manifest: Manifest, measure: Measurement) -> dict[str, Any]:
    """Carry out a single run under its folder's lock, print its summary, and return its metrics."""
    shown, messages = _shown(folder.path), Messages()
    try:
        with locked(folder.path):
            resumed = continued(folder, manifest)
            stored = train_or_resume(folder, resumed, measure, messages, progress=True)
        metrics = Metrics.parse(stored, "metrics.json: ")
        ending = [details(metrics), f"Folder: {shown}"]
        if "preset" in command_of(manifest.overrides):
            ending.append(next_commands(file.read(folder.path / "model.json"), shown, manifest))
    except BaseException as error:
        messages.show()
        if isinstance(error, KeyboardInterrupt):
            log.info(f"To resume, repeat the command with {as_key('hydra.run.dir', shown)}")
        raise
    # A run that had finished has its stored warnings, and has raised the reader's once more.
    warnings = list(dict.fromkeys([*metrics.warnings, *messages.warnings]))
    print(file=sys.stderr)  # to part the verdict from the notes of progress
    print_between(headline(metrics), warnings, messages.reading_notes, "\n\n".join(ending))
    return stored


def run_in_sweep(
    folder: RunFolder, manifest: Manifest, measure: Measurement
) -> dict[str, Any] | None:
    """Carry out one job of a sweep, and return its metrics, or None if it failed.

    A failure is recorded in run.json, since raising it would end the whole sweep. Only FolderTaken
    is raised.
    """
    metrics, messages, label = None, Messages(), f"[{folder.path.name}] "
    with locked(folder.path):
        try:
            resumed = continued(folder, manifest)
            metrics = train_or_resume(folder, resumed, measure, messages, progress=False)
            outcome = f"trained in {metrics['seconds']['train']:.1f} s"
        except FolderTaken:
            raise
        except DamagedModel as error:
            # Not recorded, so that restoring the file is all that the run needs.
            outcome = f"damaged: {error}"
        except Exception as error:
            outcome = f"failed: {_record_failure(folder, manifest, error)}"
        finally:
            # A launcher's worker shows no log, and leaves a finished job's warnings to the sweep's
            # table. That has none of a job that failed.
            if metrics is None or logging.getLogger("genac").handlers:
                messages.show(label)
    print(f"{label}{' '.join(manifest.overrides)}: {outcome}", file=sys.stderr)
    return metrics


def train_or_resume(
    folder: RunFolder, manifest: Manifest, measure: Measurement, messages: Messages, progress: bool
) -> dict[str, Any]:
    """Train and judge a model. A folder that holds the same run is resumed, or left as it is.

    Returns the content of metrics.json. The warnings and the reader's notes go into `messages`,
    for the caller to show. `progress` allows bars, if stderr is a terminal.
    """
    settings = Settings.parse(manifest.settings)
    manifest = manifest.model_copy(update={"settings": settings.resolved()})
    folder.check_is_free_for(manifest)
    # The user's code may import its neighbours at any time, and no other run may import from here.
    importable = user_code.working_folder_importable if settings.names_user_code else nullcontext
    keys_read: set[str] = set()
    settings = watched(settings, keys_read)
    with messages.held_back(), one_thread_each(settings.thread_count), importable():
        # The folder stays empty until the input has proved good.
        dataset = load_dataset(settings, _options_with_user_code(settings))
        metric = None
        if settings.metric.target:
            metric = user_code.function("metric", settings.metric.user_keys, settings.seed)
        digests = {"data_digest": dataset.digest(), "table_digest": dataset.table_digest}
        manifest = manifest.model_copy(update=digests)
        set_aside_doubtful_checkpoint(folder, manifest)
        folder.check_is_free_for(manifest)
        if finished := folder.result():
            log.info("This run had finished already.")
            return finished
        folder.write("run.json", manifest.model_dump())
        write_text(
            folder.path / "config.yaml", OmegaConf.to_yaml(uninterpolated(manifest.settings))
        )
        with messages.written_to(folder.path / "train.log"):
            checkpoint = Checkpoint(
                folder.path / "checkpoint.pt", settings.checkpoint_seconds, keys_read
            )
            shows_bars = progress and sys.stderr.isatty()
            training = Training(settings.protocol, settings.seed, shows_bars, checkpoint)
            _announce(settings, dataset.plan, checkpoint)
            writer = RunWriter(folder.path, settings, dataset, training, measure, messages, metric)
            plots = writer.keep(fit_model(dataset.plan, training, writer.judge))
            metrics = writer.metrics
            # An older release's checkpoint does not say which keys its stages read.
            if manifest.genac == __version__:
                warn_of_unread_keys(manifest, keys_read)
    metrics.warnings.extend(messages.warnings)
    write_run_page(folder.path / "report.html", metrics, plots)
    stored = metrics.model_dump()
    folder.write("metrics.json", stored)
    (folder.path / "checkpoint.pt").unlink(missing_ok=True)
    return stored


def _options_with_user_code(settings: Settings) -> Options:
    options, seed = settings.options(), settings.seed
    if settings.loss.target:
        options = replace(options, loss=user_code.function("loss", settings.loss.user_keys, seed))
    if (keys := settings.model.network).get(user_code.TARGET):
        options = replace(options, network=user_code.built("model.network", keys, seed))
    return options


def _announce(settings: Settings, plan: Plan, checkpoint: Checkpoint) -> None:
    verb, cells = "Resuming" if checkpoint.stages else "Fitting", plan.train.cells
    what = f"model={plan.recipe.model} loss={settings.loss.target or plan.recipe.loss}"
    log.info(f"{verb} {what} on {len(cells):,} rows of {cells.dim:,} columns.")


def _record_failure(folder: RunFolder, manifest: Manifest, error: Exception) -> str:
    """Write into run.json why the folder's job failed, and return that reason."""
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
