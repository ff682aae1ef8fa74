"""What a sweep does before its first job: lock its folder, check it, and record its plan."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf, flag_override

from genac import __version__
from genac.errors import InputError, warn
from genac.experiments.runs import launchers
from genac.experiments.runs.defaults import GROUPS, bundled_config
from genac.experiments.runs.folder import (
    FolderTaken,
    Manifest,
    RunFolder,
    SweepPlan,
    command_of,
    locked,
    resume_hint,
    values_by_key,
)
from genac.experiments.runs.preset import settle_preset


class Refusal(BaseException):
    """Carries an error out of a callback, where Hydra makes a mere warning of any Exception."""

    def __init__(self, error: Exception) -> None:
        self.error = error


@dataclass
class Sweep:
    """The state of a call of Hydra. `folder` stays None unless a sweep starts."""

    held: ExitStack  # the folder's lock and the launcher's supervision, until the sweep ends
    folder: Path | None = None


class SweepStart(Callback):
    """The Hydra callback that prepares a sweep's folder. Hydra must be called in `watched`."""

    current: ClassVar[Sweep]

    @classmethod
    @contextmanager
    def watched(cls) -> Iterator[Sweep]:
        """Wrap a call of Hydra, and yield the state of any sweep that it starts.

        On exit, the sweep's lock is released. After Ctrl-C, the user is told how to resume.
        """
        with ExitStack() as held:
            cls.current = Sweep(held)
            try:
                yield cls.current
            except KeyboardInterrupt:
                if cls.current.folder:
                    print(resume_hint(cls.current.folder), file=sys.stderr)
                raise

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        """Lock and check the sweep's folder and write its plan, or raise Refusal."""
        try:
            _start(self.current, config)
        except Exception as error:
            raise Refusal(error) from None


def manifest_of(config: DictConfig, state: Any) -> Manifest:
    """Return a job's manifest, from its config and `state`, the `hydra` node taken out of it."""
    settings: Any = OmegaConf.to_container(config, resolve=True)
    # Hydra cannot quote a mapping's keys, so these pass through it as pairs.
    for key in ("censored", "distributions"):
        with suppress(KeyError, TypeError, ValueError):
            if isinstance(pairs := settings["data"][key], list):
                settings["data"][key] = dict(pairs)
    overrides: Any = OmegaConf.to_container(state.overrides.task)
    _follow_typed_keys(settings, command_of(overrides))
    settle_preset(settings)
    return Manifest(
        genac=__version__,
        experiment=state.runtime.choices.get("experiment"),
        overrides=overrides,
        settings=settings,
    )


def _follow_typed_keys(settings: dict[str, Any], typed: dict[str, str]) -> None:
    """Settle, in place, the defaults that depend on which other keys the user has set."""
    copula, model = settings["copula"], settings["model"]
    # A truth of the user's replaces the default Clayton copula, and must not inherit its theta.
    if (copula.get("_target_") or copula.get("path")) and "copula" not in typed:
        for key, default in bundled_config("copula/clayton").items():
            if copula[key] == default and f"copula.{key}" not in typed:
                copula[key] = None
    # This key says when a family may replace the network, so setting it asks for that.
    if "protocol.network.few_rows" in typed and model["fallback"] is None:
        model["fallback"] = True


def _start(sweep: Sweep, config: DictConfig) -> None:
    folder = Path(config.hydra.sweep.dir)
    sweep.held.enter_context(locked(folder))
    if RunFolder(folder).manifest():
        raise RunFolder(folder).taken("holds a single run")
    jobs: list[list[str]] = []
    with flag_override(config.hydra, "readonly", False):
        sweep.held.enter_context(launchers.supervised(config.hydra.launcher))
        # Any other sweeper chooses its jobs as it goes.
        if config.hydra.sweeper._target_.endswith(".BasicSweeper"):
            if config.get("study") == "timing":
                # So that no job slows another, whatever the launcher.
                config.hydra.sweeper.max_batch_size = 1
            jobs = _jobs(config)
            _refuse_inner_sweeps(config, jobs)
        elif not config.data.validation_share:
            warn(
                "This sweeper would minimise the test NLL, and so tune on the rows that judge the "
                "result. Set data.validation_share=0.2, and each job returns its validation NLL."
            )
    for number, overrides in enumerate(jobs):
        _check(RunFolder(folder / str(number)), config, overrides)
    if jobs:
        experiment = config.hydra.runtime.choices.get("experiment")
        SweepPlan(experiment=experiment, jobs=jobs).write(folder)
    sweep.folder = folder
    print(f"Sweeping into {folder}", file=sys.stderr)


def _jobs(config: DictConfig) -> list[list[str]]:
    """Return each job's overrides, in the order of their numbers."""
    swept = [f"{key}={values}" for key, values in (config.hydra.sweeper.params or {}).items()]
    typed: Any = OmegaConf.to_container(config.hydra.overrides.task)
    parser = OverridesParser.create(GlobalHydra.instance().config_loader())
    return BasicSweeper.split_arguments(parser.parse_overrides([*swept, *typed]), None)[0]


def _refuse_inner_sweeps(config: DictConfig, jobs: list[list[str]]) -> None:
    """Raise an `InputError` if a swept option is a sweep, which Hydra would run as one job."""
    loader, values = GlobalHydra.instance().config_loader(), [values_by_key(job) for job in jobs]
    for group in values[0].keys() - (set(GROUPS) - {"experiment"}):
        options = {job[group]: overrides for job, overrides in zip(values, jobs, strict=True)}
        if len(options) < 2 or not loader.get_group_options(group):
            continue
        for option, overrides in options.items():
            composed = loader.load_sweep_config(config, overrides)
            if composed.hydra.sweeper.params != config.hydra.sweeper.params:
                raise InputError(
                    f"{group}={option} is a sweep itself, and Hydra cannot sweep over sweeps. Run "
                    "each on its own, or those of the paper by `genac reproduce experiment=A,B`."
                )


def _check(folder: RunFolder, config: DictConfig, overrides: list[str]) -> None:
    """Raise FolderTaken if a job's folder holds another run, before any job has started."""
    held = folder.manifest()
    if held is None or command_of(held.overrides) == command_of(overrides):
        return
    from genac.experiments.runs.resuming import continued

    composed = GlobalHydra.instance().config_loader().load_sweep_config(config, overrides)
    keys = [key for key in map(str, composed) if key != "hydra"]
    try:
        continued(folder, manifest_of(OmegaConf.masked_copy(composed, keys), composed.hydra))
    except FolderTaken:
        raise
    except InputError:
        pass  # a mistake in the job's own settings, which it will report
