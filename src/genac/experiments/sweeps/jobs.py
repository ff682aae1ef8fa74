"""The runs of a sweep, as found on disk."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from genac.compat.runs import about_run
from genac.errors import warn
from genac.experiments.runs.folder import DamagedModel, Manifest, RunFolder, SweepPlan, command_of


@dataclass(frozen=True)
class Job:
    """One run of a sweep, as found on disk. `metrics` is None unless it finished."""

    folder: Path
    manifest: Manifest
    metrics: dict[str, Any] | None
    has_started: bool = True  # if not, its manifest holds the overrides and no settings
    damage: str | None = None  # why its model no longer loads; its metrics are then left out

    def setting(self, key: str) -> Any:
        """Return the value of a dotted key, such as "data.split"."""
        value: Any = self.manifest.settings
        for part in key.split("."):
            value = value[part]
        return value

    @property
    def method(self) -> str:
        """The job's method in the paper's tables: its loss for ac and hac, else its model."""
        model = self.setting("model.name")
        loss = self.setting("loss").get("_target_") or self.setting("loss.name")
        return loss if model in (None, "ac", "hac") else model

    @property
    def has_failed(self) -> bool:
        """Whether the job has no result: it failed, is damaged or unfinished, or never started."""
        return self.metrics is None

    @property
    def status(self) -> str:
        """Either ok, unfinished or never started, or else damaged, failed or missing, and why."""
        if self.damage is not None:
            return f"damaged: {self.damage}"
        if self.manifest.error is not None:
            kind = "missing" if self.manifest.data_unavailable else "failed"
            return f"{kind}: {self.manifest.error}"
        if self.metrics is None:
            return "unfinished" if self.has_started else "never started"
        return "ok"

    @property
    def warnings(self) -> list[str]:
        """A finished run's warnings as they are shown, each after "Warning:"."""
        return [f"Warning: {text}" for text in self.metrics["warnings"]] if self.metrics else []

    @property
    def fitted(self) -> str | None:
        """The model that was fitted, such as "hac" or "Joe 3.02", if it is not the one named."""
        return about_run(self.metrics)["fitted"] if self.metrics else None

    @property
    def fitted_kind(self) -> str | None:
        """The same without a family's parameter, so that all of Joe's fits count as one model."""
        return (self.metrics and about_run(self.metrics)["stand_in"]) or self.fitted

    @property
    def tree_found(self) -> bool | None:
        """Whether the model has the tree of a nested truth, or None if that does not apply."""
        return self.metrics.get("tree_found") if self.metrics else None

    @property
    def test_digest(self) -> str | None:
        """A hash of the test rows, or None: a run may have none, and 0.3.0 stored no hash."""
        return self.metrics.get("test_digest") if self.metrics else None

    def row_nlls(self) -> np.ndarray:
        """Return a finished run's NLL of each test row, or NaNs and a warning if they are lost."""
        assert self.metrics is not None
        path, count = self.folder / "test_nll.csv", self.metrics["rows"]["test"]
        with suppress(OSError, ValueError, KeyError):
            values = pd.read_csv(path)["nll"].to_numpy(float)
            if len(values) == count and np.isfinite(values).all():
                return values
        warn(f"{path} is missing or damaged, so no error of a paired difference counts its rows.")
        return np.full(count, np.nan)

    def gap(self, rival: str, statistic: str = "mean") -> float:
        """Return the test NLL minus the baseline `rival`'s, or its "standard_error"; else NaN."""
        difference = self.metrics and self.metrics["difference"][rival]
        return difference[statistic] if difference else np.nan


def jobs_in(sweep: Path) -> list[Job]:
    """Return a sweep's jobs in order, including those that were planned and never started."""
    runs = [RunFolder(folder) for folder in _run_folders(sweep)]
    jobs = [_job(run, found) for run in runs if (found := run.manifest())]
    plan, commands = SweepPlan.read(sweep), [command_of(job.manifest.overrides) for job in jobs]
    for number, overrides in enumerate(plan.jobs):
        run = RunFolder(sweep / str(number))
        # A job is known by its overrides too, since hydra.sweep.subdir may name its folder.
        if run not in runs and command_of(overrides) not in commands:
            manifest = Manifest(experiment=plan.experiment, overrides=overrides, settings={})
            jobs.append(Job(run.path, manifest, None, has_started=False))
    # Shorter names go first, so that job 10 follows job 9.
    return sorted(jobs, key=lambda job: [(len(part), part) for part in job.folder.parts])


def _run_folders(sweep: Path) -> list[Path]:
    """Return the folders of a sweep's runs, which lie deeper if hydra.sweep.subdir has a slash."""
    # Any other folder, as a reproduction's, holds whole sweeps further down.
    is_a_sweep = SweepPlan.read(sweep).jobs or (sweep / "multirun.yaml").exists()
    return [path.parent for path in sweep.glob("**/run.json" if is_a_sweep else "*/run.json")]


def run_in(folder: Path) -> list[Job]:
    """Return the folder's single run as a list of one job, which is empty if it holds none."""
    run = RunFolder(folder)
    return [_job(run, manifest)] if (manifest := run.manifest()) else []


def _job(run: RunFolder, manifest: Manifest) -> Job:
    try:
        return Job(run.path, manifest, run.result())
    except DamagedModel as error:
        return Job(run.path, manifest, None, damage=str(error))


def grouped(jobs: list[Job], key: Callable[[Job], Any]) -> dict[Any, list[Job]]:
    """Return the jobs grouped by `key`, in order of first appearance."""
    groups: dict[Any, list[Job]] = {}
    for job in jobs:
        groups.setdefault(key(job), []).append(job)
    return groups
