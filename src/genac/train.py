"""The one entry point of every experiment: Hydra composes a config, and `job` runs it."""

import difflib
import os
import re
import runpy
import sys
from pathlib import Path
from typing import Any, ClassVar

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from genac import __version__
from genac.commands.overrides import quote_overrides, with_mappings
from genac.errors import FitError, InputError, check_choice
from genac.files import bundled
from genac.runs.defaults import default_settings, flattened
from genac.runs.folder import Manifest, RunFolder

GROUPS = ("copula", "data", "model", "loss", "protocol", "method", "experiment")
# Hydra's own flags that take a value.
VALUE_FLAGS = (
    "--cfg", "-c", "--package", "-p", "--config-dir", "-cd", "--config-name", "-cn",
    "--config-path", "-cp", "--experimental-rerun",
)  # fmt: skip


class SweepFolder(Callback):
    """Notes where a sweep goes, so that it can be reported on however its jobs end."""

    started: ClassVar[list[Path]] = []

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        self.started.append(Path(config.hydra.sweep.dir))
        print(f"Sweeping into {config.hydra.sweep.dir}", file=sys.stderr)


def launch(arguments: list[str]) -> Path | None:
    """Run what the arguments describe. Returns the folder, if that was a sweep."""
    # Otherwise Hydra prints a traceback and exits.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    SweepFolder.started.clear()
    failures: list[Exception] = []

    def task(config: DictConfig) -> None:
        # Hydra would add a line of its own to an error that passed through it.
        try:
            job(config)
        except (InputError, FitError) as error:
            if HydraConfig.get().mode == RunMode.MULTIRUN:
                raise
            failures.append(error)

    original, sys.argv = sys.argv, ["genac train", *_prepared(arguments)]
    try:
        hydra.main(str(bundled("configs")), "train", version_base="1.3")(task)()
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_explain(error)) from None
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot use {error.filename}: {error.strerror}.") from None
    except Exception as error:
        if isinstance(error, InputError) or not SweepFolder.started:
            raise
        # A job's errors stay in its folder, so this is a worker that died, or the launcher.
        raise FitError(
            f"The sweep was cut off by {type(error).__name__}: {error}\n`genac report` shows the "
            f"finished runs. To resume, repeat the command with hydra.run.dir set to its folder."
        ) from None
    finally:
        sys.argv = original
    if failures:
        raise failures[0]
    return SweepFolder.started[0] if SweepFolder.started else None


def job(config: DictConfig) -> None:
    state = HydraConfig.get()
    folder = RunFolder(Path(state.runtime.output_dir))
    manifest = Manifest(
        genac=__version__,
        experiment=state.runtime.choices.get("experiment"),
        overrides=OmegaConf.to_container(state.overrides.task),  # type: ignore[arg-type]
        settings=with_mappings(OmegaConf.to_container(config, resolve=True)),
    )
    # Imported here, so that help and mistakes in the arguments need not wait for torch.
    from genac.paper.studies import study
    from genac.runs import jobs

    if state.mode == RunMode.MULTIRUN:
        jobs.run_in_sweep(folder, manifest, study)
    else:
        jobs.run_alone(folder, manifest, study)


def _prepared(arguments: list[str]) -> list[str]:
    """Flags first, as Hydra needs them, then the overrides with their text quoted."""
    flags, overrides, rest = [], [], iter(arguments)
    for argument in rest:
        if not argument.startswith("-"):
            overrides.append(argument)
        else:
            flags += [argument, *([next(rest, "")] if argument in VALUE_FLAGS else [])]
    if stray := [item for item in overrides if "=" not in item and not item.startswith("~")]:
        hint = f" For a table, write data.path={stray[0]}" if Path(stray[0]).suffix else ""
        raise InputError(f"Expected KEY=VALUE, got {stray[0]!r}.{hint}")
    keys = [item.partition("=")[0] for item in overrides]
    is_sweep = bool({"-m", "--multirun"} & {*flags}) or "experiment" in keys
    if is_sweep and "hydra.sweep.dir" not in keys:
        overrides = [re.sub(r"^hydra\.run\.dir=", "hydra.sweep.dir=", item) for item in overrides]
    return [*flags, *quote_overrides(overrides, is_sweep)]


def _explain(error: Exception) -> str:
    text = str(error)
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, option = error.missing_cfg_file.rpartition("/")
        check_choice(group, option, error.options)
    if unknown := re.search(r"Could not override '([^']+)'", text):
        keys = [*flattened(default_settings("tuned")), *GROUPS]
        close = difflib.get_close_matches(unknown[1], keys, n=1, cutoff=0.5)
        hint = f"Did you mean {close[0]!r}?" if close else "`genac train --help` lists the keys."
        return f"Unknown key {unknown[1]!r}. {hint}"
    if ambiguous := re.search(r"Ambiguous value for argument '(.+)'", text):
        return f"{ambiguous[1]} holds several values. To sweep over them, add -m."
    where = f"Cannot read {override!r}: " if (override := getattr(error, "override", None)) else ""
    return where + " ".join(text.split("\nSee https")[0].split("\nConfig search path")[0].split())


if __name__ == "__main__":
    sys.argv.insert(1, "train")
    runpy.run_module("genac", run_name="__main__")
