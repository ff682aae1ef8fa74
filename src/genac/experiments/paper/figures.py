"""The paper's figures and timings, from finished runs. Each returns its part of the report."""

from pathlib import Path

import numpy as np
import pandas as pd

from genac.copula.base import Copula, describe
from genac.copula.structure import FrailtyCurve
from genac.experiments.paper.measurements import BUDGET_BYTES, BUDGET_SECONDS
from genac.experiments.paper.tables import TITLES
from genac.experiments.report.figures import (
    DATA,
    MODEL,
    RIVAL,
    figure,
    frailty_panel,
    log_axis,
    scatter,
)
from genac.experiments.report.page import Block, Image, write_table
from genac.experiments.runs.dataset import Dataset, load_dataset
from genac.experiments.runs.settings import Settings
from genac.experiments.sweeps.jobs import Job, grouped
from genac.model.model import load, state_of
from genac.tables.named import Unavailable

# Seconds for 3,000 rows, on the authors' machine.
PUBLISHED_SAMPLING = {"ours": 3.8e-2, "ACNet, by bisection": 1.98e2}


def sample_grid(folder: Path, jobs: list[Job]) -> list[Block]:
    """Plot the training rows beside samples of each method, with a row of panels a data set."""
    rows = grouped(jobs, lambda job: job.metrics and job.metrics["run"]["data"])
    methods, path = list(grouped(jobs, lambda job: job.method)), _image(folder, jobs)
    with figure(path, 1.75 * (len(methods) + 1), 0.3 + 1.7 * len(rows)) as made:
        grid = made.subplots(len(rows), len(methods) + 1, sharex=True, sharey=True, squeeze=False)
        for line, (name, runs) in zip(grid, rows.items(), strict=True):
            data = _dataset(runs[0]).plan.train.cells.middle
            scatter(line[0], data[:, :2], DATA, size=2)
            line[0].set_ylabel(TITLES.get(name, name.capitalize()))
            for method, (job, *_) in grouped(runs, lambda job: job.method).items():
                drawn = load(job.folder).copula.sample(len(data), seed=0)
                scatter(line[methods.index(method) + 1], drawn[:, :2], MODEL, size=2)
        for axes, title in zip(grid[0], ["data", *methods], strict=True):
            axes.set_title(TITLES.get(title, title))
    return [Image(path, "The training rows, and as many samples of each fitted model.")]


def latent(folder: Path, jobs: list[Job]) -> list[Block]:
    """Plot the learned cdf of the frailty M beside the true one, with a panel for each theta."""
    runs, path = grouped(jobs, lambda job: job.setting("copula.theta")), _image(folder, jobs)
    with figure(path, 0.4 + 2.3 * len(runs), 2.6) as made:
        grid = made.subplots(1, len(runs), sharey=True, squeeze=False)[0]
        for axes, (job, *_) in zip(grid, runs.values(), strict=True):
            dataset = _dataset(job)
            truth = _root_frailty(dataset.truth) if dataset.truth else None
            if learned := _root_frailty(state_of(load(job.folder)).joint.oriented):
                frailty_panel(axes, learned, truth)
                axes.legend(loc="best")
            axes.set_title(dataset.title.capitalize())
            axes.label_outer()
    return [Image(path, "A copula leaves the scale of M free, so both are scaled to φ(1) = 1/2.")]


def _root_frailty(copula: Copula) -> FrailtyCurve | None:
    nodes = describe(copula).nodes
    return nodes[0].frailty() if nodes else None


def density_time(folder: Path, jobs: list[Job]) -> list[Block]:
    """Plot and tabulate the median seconds for the density against dimension: ours and ACNet's."""
    seconds, path = _seconds(jobs, "density", "ACNet, by autograd"), _image(folder, jobs)
    table = seconds.groupby(["dim", "method"], sort=False)["seconds"].median().unstack(sort=False)
    with figure(path, 5.2, 3.4) as made:
        axes = made.subplots()
        for method, values in table.sort_index().items():
            axes.plot(values, "o-", c=MODEL if method == "ours" else RIVAL, label=method)
        log_axis(axes, "y")
        axes.set(xlabel="dimension", ylabel="seconds for the density", xticks=table.index)
        axes.legend()
    shown = table.map(lambda value: "over budget" if np.isnan(value) else f"{value:.3g}")
    write_table(path.with_suffix(""), table.reset_index(), shown.reset_index())
    caption = (
        f"Seconds for {jobs[0].setting('data.test_rows'):,} rows; ours include building the "
        f"tables. ACNet is stopped at {BUDGET_SECONDS:g} s or {BUDGET_BYTES / 1024**3:g} GB."
    )
    return [Image(path, caption), shown.reset_index()]


def sampling_time(folder: Path, jobs: list[Job]) -> list[Block]:
    """Tabulate the median seconds for sampling, ours and ACNet's, beside the paper's."""
    seconds = _seconds(jobs, "sample", "ACNet, by bisection").groupby("method", sort=False)
    table = seconds["seconds"].median().reset_index()
    table["paper's seconds"] = table["method"].map(PUBLISHED_SAMPLING)
    shown = table.map(lambda value: value if isinstance(value, str) else f"{value:.3g}")
    write_table(folder / "sampling_time", table, shown)
    caption = (
        f"Median seconds for {jobs[0].setting('data.test_rows'):,} rows. The paper's are for "
        f"3,000, on the authors' machine and code."
    )
    return [caption, shown]


def nested(folder: Path, jobs: list[Job]) -> list[Block]:
    """Return a nested copula's sample plot, captioned with its NLL gap to the truth."""
    caption = f"The gap to the truth on the test rows is {jobs[0].gap('ground_truth'):+.4f}."
    return [Image(path, caption) if (path := jobs[0].folder / "samples.png").exists() else caption]


def gan_progress(folder: Path, jobs: list[Job]) -> list[Block]:
    """Return the plot that `study=progress` made, of our GAN and a vanilla one in training."""
    caption = "Ours is a copula at every epoch. Under protocol=tuned it starts at the data's tau."
    return [Image(jobs[0].folder / "progress.png", caption)]


def _dataset(job: Job) -> Dataset:
    settings = Settings.parse(job.manifest.settings)
    if target := settings.copula.target:
        raise Unavailable(f"The rows come from {target}, and a report imports no code of yours.")
    return load_dataset(settings, settings.options())


def _seconds(jobs: list[Job], task: str, acnet_label: str) -> pd.DataFrame:
    """Return each job's dimension, method and seconds for `task`; NaN if over budget."""
    rows = []
    for job in jobs:
        assert job.metrics is not None
        key, label = (f"published_{task}", acnet_label) if job.method == "acnet" else (task, "ours")
        rows.append((len(job.metrics["columns"]), label, job.metrics["seconds"].get(key)))
    return pd.DataFrame(rows, columns=["dim", "method", "seconds"]).astype({"seconds": float})


def _image(folder: Path, jobs: list[Job]) -> Path:
    return folder / f"{jobs[0].manifest.experiment}.png"
