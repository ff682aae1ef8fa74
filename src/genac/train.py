"""The one entry point of every experiment: Hydra composes a config, and `job` runs it."""

import io
import logging
import os
import re
import runpy
import sys
from contextlib import ExitStack, redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from genac.commands.overrides import explained, only_prints, prepared
from genac.errors import FitError, InputError
from genac.experiments.runs import launchers
from genac.experiments.runs.folder import RunFolder
from genac.experiments.sweeps.starting import Refusal, SweepStart, manifest_of
from genac.files import bundled


def job(config: DictConfig) -> float:
    """Carry out one run, and return its validation NLL for a sweeper, else its test NLL.

    A job with neither returns infinity, the worst score, since NaN ends some sweepers' search.
    """
    state = HydraConfig.get()
    launchers.follow_parent()
    folder = RunFolder(Path(state.runtime.output_dir))
    manifest = manifest_of(config, state)
    # Imported here, so that help and mistakes in the arguments need not wait for torch.
    from genac.experiments.paper.measurements import measure
    from genac.experiments.runs.run import run_alone, run_in_sweep

    carry_out = run_in_sweep if state.mode == RunMode.MULTIRUN else run_alone
    metrics = carry_out(folder, manifest, measure)
    nlls = [metrics["nll"].get(rows) for rows in ("validation", "test")] if metrics else []
    return next((nll for nll in nlls if nll is not None), float("inf"))


def launch(arguments: list[str]) -> Path | None:
    """Run what the arguments describe. Returns the folder, if that was a sweep."""
    if {"-sc", "--shell-completion"} & {*arguments}:
        _complete(arguments)
        return None
    arguments = prepared(arguments)
    with SweepStart.watched() as sweep:
        try:
            (_print if only_prints(arguments) else _hydra)(arguments)
        except (InputError, FitError, BrokenPipeError):
            raise
        except (HydraException, OmegaConfBaseException) as error:
            raise InputError(explained(error)) from None
        except OSError as error:
            place = error.filename or sweep.folder or "the run's folder"
            raise InputError(f"Cannot use {place}: {error.strerror or error}.") from None
        except Exception as error:
            if sweep.folder is None:
                raise
            # A job's errors stay in its folder, so this is a worker that died, or the launcher.
            raise launchers.failure(error, sweep.folder) from None
        return sweep.folder


def _hydra(arguments: list[str], program: str = "genac train") -> None:
    """Call Hydra with these arguments, and raise the errors that it would print or swallow."""
    # Otherwise Hydra prints a traceback and exits.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    failures: list[Exception] = []

    def task(config: DictConfig) -> float | None:
        # Hydra would add a line of its own to an error that passed through it.
        try:
            return job(config)
        except (InputError, FitError, OSError) as error:
            if HydraConfig.get().mode == RunMode.MULTIRUN:
                raise
            failures.append(error)
            return None

    original, sys.argv = sys.argv, [program, *arguments]
    try:
        hydra.main(str(bundled("configs")), "train", version_base="1.3")(task)()
    except Refusal as refusal:
        raise refusal.error from None
    finally:
        sys.argv = original
    if failures:
        raise failures[0]


def _print(arguments: list[str]) -> None:
    """Call Hydra for a flag that only prints, and write its output in one piece.

    `--info` writes through the root logger, which would report a closed pipe at every line.
    """
    root, text = logging.getLogger(), io.StringIO()
    handlers, level = list(root.handlers), root.level
    try:
        with redirect_stdout(text):
            _hydra(arguments)
    except ValueError as error:  # of flags that do not go together
        raise InputError(explained(error)) from None
    finally:
        root.handlers, root.level = handlers, level
        print(text.getvalue(), end="", flush=True)


def _complete(arguments: list[str]) -> None:
    """Serve tab completion. Hydra completes a one-word command, so `train` is cut from the line."""
    with ExitStack() as stack:
        if any(argument.startswith("query=") for argument in arguments):
            line = os.environ.get("COMP_LINE", "")
            if not (command := re.match(r"\s*\S+\s+(train|reproduce)\s", line)):
                return
            os.environ["COMP_LINE"] = f"genac {line[command.end() :]}"
            # A line that is half typed may not parse, which is no reason to write over it.
            stack.enter_context(suppress(Exception, SystemExit))
            stack.enter_context(redirect_stderr(io.StringIO()))
        try:
            _hydra(arguments, program="genac")
        except ValueError as error:
            raise InputError(f"{explained(error)}. Try -sc install=bash.") from None


if __name__ == "__main__":
    sys.argv.insert(1, "train")
    runpy.run_module("genac", run_name="__main__")
