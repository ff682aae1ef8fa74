"""How a run ends: on its own with a summary or an error, and in a sweep with a record."""

import logging
import os
import sys
import traceback
from pathlib import Path
from typing import Any

from genac.data.named import Unavailable
from genac.errors import FitError, InputError
from genac.report.summary import summary
from genac.runs.folder import FolderTaken, Manifest, RunFolder, locked
from genac.runs.launchers import TIMED_OUT, has_timed_out
from genac.runs.planned import resume_hint
from genac.runs.resuming import continued
from genac.runs.run import Study, run

log = logging.getLogger(__name__)


def run_alone(folder: RunFolder, manifest: Manifest, study: Study) -> dict[str, Any]:
    shown = _shown(folder.path)
    try:
        with locked(folder.path):
            metrics = run(folder, continued(folder, manifest), study, progress=True)
    except KeyboardInterrupt:
        log.info(f"To resume, repeat the command with hydra.run.dir={shown}")
        raise
    print(f"{summary(metrics)}\n\nFolder: {shown}")
    return metrics


def run_in_sweep(folder: RunFolder, manifest: Manifest, study: Study) -> dict[str, Any] | None:
    """Raises no error of the run's own, since that would end the whole sweep."""
    metrics = None
    with locked(folder.path):
        try:
            metrics = run(folder, continued(folder, manifest), study, progress=False)
            outcome = f"trained in {metrics['seconds']['train']:.1f} s"
        except FolderTaken:
            raise
        except Exception as error:
            outcome = f"failed: {_record(folder, manifest, error)}"
    print(f"[{folder.path.name}] {' '.join(manifest.overrides)}: {outcome}", file=sys.stderr)
    return metrics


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
    return Path(os.path.relpath(path)) if path.is_relative_to(Path.cwd()) else path
