"""How a run ends: on its own with a summary or an error, and in a sweep with a record."""

import logging
import os
import sys
import traceback
from contextlib import suppress
from pathlib import Path

from genac.data.named import Unavailable
from genac.errors import FitError, InputError
from genac.report.summary import summary
from genac.runs.folder import FolderTaken, Manifest, RunFolder
from genac.runs.resuming import continued
from genac.runs.run import Study, run

log = logging.getLogger(__name__)


def run_alone(folder: RunFolder, manifest: Manifest, study: Study) -> None:
    shown = os.path.relpath(folder.path) if folder.path.is_relative_to(Path.cwd()) else folder.path
    try:
        metrics = run(folder, continued(folder, manifest), study, progress=True)
    except KeyboardInterrupt:
        log.info(f"To resume, repeat the command with hydra.run.dir={shown}")
        raise
    finally:
        # A run that was refused leaves no empty folder behind.
        if folder.path != Path.cwd():
            with suppress(OSError):
                folder.path.rmdir()
    print(f"{summary(metrics)}\n\nFolder: {shown}")


def run_in_sweep(folder: RunFolder, manifest: Manifest, study: Study) -> None:
    """Raises no error of the run's own, since that would end the whole sweep."""
    label = " ".join(manifest.overrides)
    try:
        metrics = run(folder, continued(folder, manifest), study, progress=False)
        outcome = f"trained in {metrics['seconds']['train']:.1f} s"
    except FolderTaken:
        raise
    except Exception as error:
        is_foreseen = isinstance(error, InputError | FitError)
        if not is_foreseen:
            traceback.print_exc()
        reason = str(error) if is_foreseen else f"{type(error).__name__}: {error}"
        failure = {"error": reason, "data_unavailable": isinstance(error, Unavailable)}
        if folder.metrics() is None:
            kept = folder.manifest() if folder.has_work() else None
            folder.write("run.json", (kept or manifest).model_dump() | failure)
        elif not isinstance(error, Unavailable):
            # A finished run outlives its download, but must not stand in for a job that failed.
            raise FolderTaken(
                f"{folder.path} holds a finished run, and the job sent there failed: {reason}"
            ) from None
        outcome = f"failed: {reason}"
    print(f"[{folder.path.name}] {label}: {outcome}", file=sys.stderr)
