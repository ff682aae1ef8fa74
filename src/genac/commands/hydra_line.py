"""What follows `genac train`, put in the form that Hydra takes, and Hydra's errors in ours."""

import difflib
import re
from pathlib import Path

from hydra.errors import MissingConfigException

from genac.commands.overrides import quote_overrides
from genac.errors import InputError, check_choice
from genac.runs.defaults import default_settings, flattened

GROUPS = ("copula", "data", "model", "loss", "protocol", "method", "architecture", "experiment")
OPTIONAL_GROUPS = ("model", "method", "architecture", "experiment")
# Hydra's own flags that take a value.
VALUE_FLAGS = (
    "--cfg", "-c", "--package", "-p", "--config-dir", "-cd", "--config-name", "-cn",
    "--config-path", "-cp", "--experimental-rerun",
)  # fmt: skip
# With one of these, Hydra prints something and runs nothing.
PRINTING_FLAGS = ("--cfg", "-c", "--info", "--help", "-h", "--hydra-help")


def prepared(arguments: list[str]) -> list[str]:
    """Flags first, as Hydra needs them, then the overrides with their text quoted."""
    flags, overrides = _separated(arguments)
    if stray := [item for item in overrides if "=" not in item and not item.startswith("~")]:
        hint = f" For a table, write data.path={stray[0]}" if Path(stray[0]).suffix else ""
        raise InputError(f"Expected KEY=VALUE, got {stray[0]!r}.{hint}")
    unset = [f"{group}=null" for group in OPTIONAL_GROUPS]
    overrides = [_as_names(item) for item in overrides if item not in unset]
    given = dict(item.partition("=")[::2] for item in overrides)
    is_sweep = (
        bool({"-m", "--multirun"} & {*flags})
        or "experiment" in given
        or given.get("hydra.mode") == "MULTIRUN"
    )
    launcher = given.get("hydra/launcher", "basic")
    if launcher != "basic" and not is_sweep and not only_prints(flags):
        raise InputError(
            f"A launcher starts the jobs of a sweep: add -m to use hydra/launcher={launcher}, "
            f"even for one job."
        )
    if is_sweep and "hydra.sweep.dir" not in given:
        overrides = [re.sub(r"^hydra\.run\.dir=", "hydra.sweep.dir=", item) for item in overrides]
    return [*flags, *quote_overrides(overrides, is_sweep)]


def only_prints(arguments: list[str]) -> bool:
    return any(argument.partition("=")[0] in PRINTING_FLAGS for argument in arguments)


def explained(error: Exception) -> str:
    text = str(error)
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, option = error.missing_cfg_file.rpartition("/")
        if group == "hydra/launcher" and option in ("submitit_slurm", "submitit_local"):
            return f"{group}={option} needs the extra `slurm`: pip install '.[slurm]'"
        check_choice(group, option, error.options)
    if unknown := re.search(r"Could not override '([^']+)'", text):
        return f"Unknown key {unknown[1]!r}. {_hint(unknown[1])}"
    if ambiguous := re.search(r"Ambiguous value for argument '(.+)'", text):
        return f"{ambiguous[1]} holds several values. To sweep over them, add -m."
    where = f"Cannot read {override!r}: " if (override := getattr(error, "override", None)) else ""
    return where + " ".join(text.split("\nSee https")[0].split("\nConfig search path")[0].split())


def _separated(arguments: list[str]) -> tuple[list[str], list[str]]:
    overrides: list[str] = []
    flags, rest = [], list(arguments)
    while rest:
        argument = rest.pop(0)
        if argument in ("--info", "-i"):
            has_topic = rest and re.fullmatch(r"[a-z][a-z-]*", rest[0])
            flags.append(f"--info={rest.pop(0) if has_topic else 'all'}")
        elif argument in VALUE_FLAGS:
            flags += [argument, rest.pop(0) if rest else ""]
        else:
            (flags if argument.startswith("-") else overrides).append(argument)
    return flags, overrides


def _as_names(override: str) -> str:
    """A group's option is a name, even where Hydra would take it for null or a number."""
    key, _, value = override.partition("=")
    if key.lstrip("+") not in (*GROUPS, "hydra/launcher"):
        return override
    typed = r"(?i)(?<![^,])(null|true|false|inf|nan|[-+.\de]+|\{.*\})(?![^,])"
    return f"{key}=" + re.sub(typed, r"'\1'", value)


def _hint(key: str) -> str:
    if key.startswith("hydra.launcher."):
        return "Choose a launcher that has it, as in -m hydra/launcher=submitit_slurm."
    keys = [*flattened(default_settings("tuned")), *GROUPS]
    close = difflib.get_close_matches(key, keys, n=1, cutoff=0.5)
    return f"Did you mean {close[0]!r}?" if close else "`genac train --help` lists the keys."
