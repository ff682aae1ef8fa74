"""Keeping a launcher's jobs from outliving their sweep, and saying why a launcher failed."""

import getpass
import os
import re
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from genac.advice import as_words
from genac.errors import FitError, InputError
from genac.experiments.runs.folder import resume_hint

# The environment variable that gives a sweep's process id to its workers on the same machine.
PARENT = "GENAC_SWEEP_PROCESS"
TIMED_OUT = "out of time; raise hydra.launcher.timeout_min or hydra.launcher.max_num_timeout."


@contextmanager
def supervised(launcher: DictConfig) -> Iterator[None]:
    """Wrap a sweep so that its jobs end with it: local workers exit, and Ctrl-C cancels Slurm's.

    This amends the launcher's config, so it must be entered before the launcher is made.
    """
    kind = launcher._target_.rpartition(".")[2]
    if kind == "SlurmLauncher":
        # A name of their own tells this sweep's jobs from all the user's others.
        launcher.name = name = f"{launcher.name}-{uuid.uuid4().hex[:8]}"
        try:
            yield
        except KeyboardInterrupt:
            _cancel(name)
            raise
    elif kind in ("JoblibLauncher", "LocalLauncher"):
        if kind == "JoblibLauncher":
            # A job follows the parent by itself, but a worker may never be given one.
            function = {"_target_": "hydra.utils.get_method", "path": f"{__name__}.follow_parent"}
            OmegaConf.update(launcher, "initializer", function, force_add=True)
        os.environ[PARENT] = str(os.getpid())
        try:
            yield
        finally:
            del os.environ[PARENT]
    else:
        yield


def follow_parent() -> None:
    """Make a local worker exit when the sweep's process ends, even if that is killed."""
    parent = int(os.environ.get(PARENT, os.getpid()))
    if parent != os.getpid() and os.name == "posix":
        _watcher(parent)


def failure(error: Exception, sweep: Path) -> Exception:
    """Return the error to show for an exception of the launcher, with its cause and a remedy."""
    text = str(error)
    if 'Could not detect "srun"' in text:
        return InputError("Found no Slurm on this machine. To use its cores: hydra/launcher=joblib")
    if reasons := re.findall(r"sbatch: error: (.+)", text):
        keys = "partition (`sinfo` lists them)" if "partition" in text else "* (`--cfg hydra`)"
        return InputError(f"Slurm refused the jobs: {reasons[-1]}. Check hydra.launcher.{keys}.")
    cause = TIMED_OUT if has_timed_out(error) else f"{type(error).__name__}: {text}"
    return FitError(
        f"The sweep was cut off: {cause}\n`{as_words('genac', 'report', sweep)}` shows the "
        f"finished runs. {resume_hint(sweep)}"
    )


def has_timed_out(error: Exception) -> bool:
    """Whether this is the error that submitit raises in a job just before Slurm's time limit."""
    return "Job not requeued because: timed-out" in str(error)


def _cancel(name: str) -> None:
    command = ["scancel", f"--user={getpass.getuser()}", f"--name={name}"]
    try:
        subprocess.run(command, check=True, capture_output=True, timeout=30)
        print(f"Cancelled the Slurm jobs named {name}.", file=sys.stderr)
    except (OSError, subprocess.SubprocessError):
        print(f"Slurm jobs may still be running. Try: {' '.join(command)}", file=sys.stderr)


@cache
def _watcher(parent: int) -> None:
    """Start one thread that ends this process once the process `parent` is gone."""
    was_child = os.getppid() == parent

    def watch() -> None:
        with suppress(OSError):
            while not was_child or os.getppid() == parent:
                os.kill(parent, 0)  # no signal: this only fails once the process is gone
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
