"""The runs of a sweep, and their summary table and plot."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from genac.files import encodable
from genac.report.figures import figure, log_axis, short
from genac.report.page import write_table
from genac.runs.folder import DamagedModel, Manifest, RunFolder, SweepPlan, command_of

# Sweeping these repeats one experiment, so the plot averages over them.
REPLICATES = ("seed", "data.split")
NUMBERS = {
    "test NLL": "{:.4f}",
    "gap to truth": "{:+.4f}",
    "vs best family": "{:+.4f}",
    "vs Gaussian": "{:+.4f}",
    "train seconds": "{:.1f}",
}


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
        return self.setting("loss.name") if model in (None, "ac", "hac") else model

    @property
    def has_failed(self) -> bool:
        """Whether the job has no result: it failed, is damaged or unfinished, or never started."""
        return self.metrics is None

    @property
    def status(self) -> str:
        """One of ok, unfinished, never started; or damaged, failed, missing (data), and why."""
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

    def gap(self, rival: str) -> float:
        """Return the model's test NLL minus the baseline `rival`'s, or NaN if there is none."""
        difference = self.metrics and self.metrics["difference"][rival]
        return difference["mean"] if difference else np.nan


def jobs_in(sweep: Path) -> list[Job]:
    """Return a sweep's jobs in order, including those that were planned and never started."""
    runs = [RunFolder(path.parent) for path in sweep.glob("*/run.json")]
    jobs = [_job(run, found) for run in runs if (found := run.manifest())]
    plan, commands = SweepPlan.read(sweep), [command_of(job.manifest.overrides) for job in jobs]
    for number, overrides in enumerate(plan.jobs):
        run = RunFolder(sweep / str(number))
        # A job is known by its overrides too, since hydra.sweep.subdir may name its folder.
        if run not in runs and command_of(overrides) not in commands:
            manifest = Manifest(experiment=plan.experiment, overrides=overrides, settings={})
            jobs.append(Job(run.path, manifest, None, has_started=False))
    return sorted(jobs, key=lambda job: (len(job.folder.name), job.folder.name))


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


def summarise(sweep: Path, jobs: list[Job]) -> pd.DataFrame:
    """Write summary.csv, .md, .tex and .png, and return the formatted table, with a row a job."""
    swept = _swept(jobs)
    results = pd.DataFrame([_numbers(job) for job in jobs], columns=list(NUMBERS), dtype=float)
    statuses = [encodable(" ".join([job.status, *job.warnings])) for job in jobs]
    table = pd.concat([swept, results], axis=1).assign(status=statuses)
    table.insert(0, "run", [encodable(job.folder.name) for job in jobs])
    shown = table.drop(columns=results.columns[results.isna().all()])
    for name in shown.columns.intersection(list(NUMBERS)):
        shown[name] = shown[name].map(NUMBERS[name].format, na_action="ignore").astype(object)
    write_table(sweep / "summary", table, shown)
    if results["train seconds"].notna().any():
        _plot(sweep / "summary.png", swept if len(swept.columns) else table[["run"]], results)
    return shown


def _swept(jobs: list[Job]) -> pd.DataFrame:
    """The overrides whose values differ between the jobs."""
    pairs = [
        [encodable(item).lstrip("+").partition("=")[::2] for item in job.manifest.overrides]
        for job in jobs
    ]
    overrides = pd.DataFrame([dict(items) for items in pairs]).fillna("")
    return overrides.loc[:, overrides.nunique() > 1]


def _numbers(job: Job) -> list[float | None]:
    """Return the job's value for each column of `NUMBERS`."""
    if job.metrics is None:
        return [None] * len(NUMBERS)
    gaps = [job.gap(rival) for rival in ("ground_truth", "best_fit", "gaussian")]
    return [job.metrics["nll"]["test"], *gaps, job.metrics["seconds"]["train"]]


def _plot(path: Path, swept: pd.DataFrame, results: pd.DataFrame) -> None:
    """Plot the NLL gap and the training time against one swept key, a numeric one if possible.

    Each combination of the other keys has a line. Seeds and splits are averaged over.
    """
    finished = results["train seconds"].notna()
    swept, results = swept[finished], results[finished]
    keys = [key for key in swept if key not in REPLICATES] or list(swept)[:1]
    numeric = swept[keys].apply(pd.to_numeric, errors="coerce").dropna(axis=1)
    key = next(iter(numeric), keys[0])
    labels = list(swept[key].unique())
    x = numeric[key] if key in numeric else swept[key].map(labels.index)
    others = swept[[other for other in keys if other != key]]
    lines = pd.Series([", ".join(row) for row in others.to_numpy()], swept.index)
    gap = "gap to truth" if results["gap to truth"].notna().all() else "vs best family"
    titles = {gap: f"test NLL: {gap}", "train seconds": "seconds to train"}
    with figure(path, 8.4, 3.3) as made:
        for axes, (column, title) in zip(made.subplots(1, 2), titles.items(), strict=True):
            for label, values in results[column].groupby(lines, sort=False):
                means, spreads = (values.groupby(x).agg(how) for how in ("mean", "std"))
                style = "o-" if key in numeric else "o"
                axes.errorbar(means.index, means, spreads.fillna(0), fmt=style, label=short(label))
            if key in numeric and x.min() > 0 and x.max() > 8 * x.min():
                log_axis(axes, "x")
            axes.minorticks_off()
            axes.set_xticks(x.unique(), [short(label) for label in swept[key][~x.duplicated()]])
            axes.set(xlabel=key, ylabel=title)
            axes.axhline(0, c="#999999", lw=0.6)
        if lines.nunique() > 1:
            made.legend(*axes.get_legend_handles_labels(), loc="outside right center")
