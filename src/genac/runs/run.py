"""Carrying out one run: load the rows, fit, evaluate, and write the run's folder.

A run on its own ends with a summary or an error. In a sweep, its error is recorded in its folder,
and the other jobs go on.
"""

import logging
import logging.handlers
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from genac import __version__
from genac.errors import FitError, InputError, logged_warnings, logging_to
from genac.files import write_text
from genac.model import file
from genac.model.fitting import fit_model
from genac.model.options import Options
from genac.model.plan import Plan
from genac.numerics.blocks import one_thread_each
from genac.optimise.stages import Checkpoint, Training
from genac.report.run_page import write_run_page
from genac.report.summary import summary
from genac.runs import user_code
from genac.runs.dataset import load_dataset
from genac.runs.folder import (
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
from genac.runs.recording import Recorder, Study
from genac.runs.resuming import continued
from genac.runs.settings import Settings
from genac.runs.unread_keys import warn_of_unread_keys, watched
from genac.table.named import Unavailable

log = logging.getLogger(__name__)


def run_alone(folder: RunFolder, manifest: Manifest, study: Study) -> dict[str, Any]:
    """Carry out a single run under its folder's lock, print its summary, and return its metrics."""
    shown = _shown(folder.path)
    try:
        with locked(folder.path):
            metrics = train_or_resume(folder, continued(folder, manifest), study, progress=True)
    except KeyboardInterrupt:
        log.info(f"To resume, repeat the command with hydra.run.dir={shown}")
        raise
    print(f"{summary(metrics)}\n\nFolder: {shown}")
    if "preset" in command_of(manifest.overrides):
        state = file.read(folder.path / "model.json")
        print(f"\n{next_commands(state, shown, manifest)}")
    return metrics


def run_in_sweep(folder: RunFolder, manifest: Manifest, study: Study) -> dict[str, Any] | None:
    """Carry out one job of a sweep, and return its metrics, or None if it failed.

    A failure is recorded in run.json, since raising it would end the whole sweep. Only FolderTaken
    is raised.
    """
    metrics = None
    with locked(folder.path):
        try:
            metrics = train_or_resume(folder, continued(folder, manifest), study, progress=False)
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


def train_or_resume(
    folder: RunFolder, manifest: Manifest, study: Study, progress: bool
) -> dict[str, Any]:
    """Train and judge a model. A folder that holds the same run is resumed, or left as it is.

    Returns the content of metrics.json. `progress` allows bars, if stderr is a terminal.
    """
    settings = Settings.parse(manifest.settings)
    manifest = manifest.model_copy(update={"settings": settings.resolved()})
    folder.check_is_free_for(manifest)
    keys_read: set[str] = set()
    settings = watched(settings, keys_read)
    # Until the input has proved good, notes wait here and the folder stays empty.
    notes = logging.handlers.MemoryHandler(capacity=10**6, flushLevel=logging.CRITICAL)
    with (
        logging_to(notes),
        logged_warnings() as warnings,
        one_thread_each(settings.thread_count),
    ):
        dataset = load_dataset(settings, _options_with_user_code(settings))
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
            _announce(settings, dataset.plan, checkpoint)
            recorder = Recorder(folder.path, settings, dataset, training, study, read)
            plots = recorder.keep(fit_model(dataset.plan, training, recorder.judge))
            metrics = recorder.metrics
            # An older release's checkpoint does not say which keys its stages read.
            if manifest.genac == __version__:
                warn_of_unread_keys(manifest, keys_read)
    metrics.warnings.extend(warnings)
    write_run_page(folder.path / "report.html", metrics, plots)
    folder.write("metrics.json", metrics.model_dump())
    (folder.path / "checkpoint.pt").unlink(missing_ok=True)
    return metrics.model_dump()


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


@contextmanager
def _log_file(folder: RunFolder, notes: logging.handlers.MemoryHandler) -> Iterator[None]:
    path = folder.path / "train.log"
    handler = logging.FileHandler(path, encoding="utf-8", errors="backslashreplace")
    with logging_to(handler, "%(asctime)s %(message)s"):
        for note in notes.buffer:
            handler.handle(note)
        try:
            yield
        except Exception as error:
            handler.handle(logging.makeLogRecord({"msg": f"Failed: {error}"}))
            raise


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
