"""Architecture selection, which the paper leaves to future work: one table and one plot."""

import textwrap
from pathlib import Path

import numpy as np
import pandas as pd

from genac.experiments.report.figures import DATA, FAINT, MODEL, figure
from genac.experiments.report.page import Block, Image, write_table
from genac.experiments.runs.folder import command_of
from genac.experiments.sweeps.jobs import Job

# Gaps smaller than this are drawn on a linear scale, and larger ones on a log scale.
LINEAR_GAP = 0.01
# The characters of a title that fit on one line over a panel.
TITLE_CHARACTERS = 26


def compare(folder: Path, jobs: list[Job]) -> list[Block]:
    """Write the table and plot of each architecture's NLL gap to the truth. Returns its blocks."""
    runs = pd.DataFrame([_row(job) for job in jobs])
    # Variants share their rows within a truth and a seed, so this difference has little noise.
    default = runs["gap"].where(runs["architecture"] == "default")
    runs["excess"] = runs["gap"] - default.groupby([runs["truth"], runs["seed"]]).transform("mean")
    table = (
        runs.groupby(["architecture", "truth"], sort=False)
        .agg(
            gap_mean=("gap", "mean"),
            gap_sd=("gap", "std"),
            minus_default=("excess", "mean"),
            seconds=("seconds", "median"),
            runs=("gap", "size"),
        )
        .reset_index()
    )
    write_table(folder / "architecture", table, shown := _shown(runs))
    _plot(path := folder / "architecture.png", runs)
    method = (
        "Each truth's column is the gap to it in test NLL, as mean ± standard deviation over "
        "seeds. The difference from the default is taken on the same rows, over all truths, as "
        "mean ± standard error."
    )
    caption = (
        f"A dot for each run, and a line at their mean: further left is better. The scale is "
        f"logarithmic beyond {LINEAR_GAP}."
    )
    return [method, shown, Image(path, caption)]


def _row(job: Job) -> dict[str, object]:
    assert job.metrics is not None
    return {
        "architecture": command_of(job.manifest.overrides).get("architecture", "default"),
        "truth": f"{job.metrics['run']['data'].capitalize()}, d = {len(job.metrics['columns'])}",
        "seed": job.setting("seed"),
        "gap": job.gap("ground_truth"),
        "seconds": job.metrics["seconds"]["train"],
    }


def _shown(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the formatted table, with a row for each architecture."""

    def spread(mean: float, error: float) -> str:
        if np.isnan(mean):
            return ""
        return f"{mean:+.4f}" if np.isnan(error) else f"{mean:+.4f} ± {error:.4f}"

    lines = []
    for name, variant in runs.groupby("architecture", sort=False):
        gaps, excess = variant.groupby("truth", sort=False)["gap"], variant["excess"]
        beside_default = "" if name == "default" else spread(excess.mean(), excess.sem())
        lines.append(
            {"architecture": name}
            | {truth: spread(values.mean(), values.std()) for truth, values in gaps}
            | {"minus the default": beside_default}
            | {"median seconds": f"{variant['seconds'].median():.1f}", "runs": len(variant)}
        )
    return pd.DataFrame(lines)


def _plot(path: Path, runs: pd.DataFrame) -> None:
    names = list(runs["architecture"].unique())
    places = runs["architecture"].map(names.index)
    panels = list(runs.groupby("truth", sort=False)["gap"])
    panels.append(("all truths", runs["seconds"]))
    names_width = max(map(len, names)) / 13  # in inches
    with figure(path, names_width + 2.3 * len(panels), 1.1 + 0.3 * len(names)) as made:
        *gaps, time = grid = made.subplots(1, len(panels), sharey=True)
        for axes, (title, values) in zip(grid, panels, strict=True):
            means = values.groupby(places).mean()
            axes.scatter(values, places[values.index], s=14, c=MODEL, alpha=0.6, linewidths=0)
            axes.scatter(means, means.index, s=120, c=DATA, marker="|", linewidths=1.2)
            axes.set_title(textwrap.fill(title, TITLE_CHARACTERS))
            axes.grid(axis="y", c="#eeeeee")
            axes.set_axisbelow(True)
        left = min(runs["gap"].min(), 0) - 0.002
        reach = max(1.5 * runs["gap"].max(), LINEAR_GAP)
        ticks = [tick for tick in (0, 0.01, 0.1, 1, 10) if tick <= reach]
        for axes in gaps:
            axes.set_xscale("symlog", linthresh=LINEAR_GAP)
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.set(xlabel="test NLL: gap to truth", xlim=(left, reach))
            axes.axvline(0, c=FAINT, lw=0.6)
        time.set(xlabel="seconds to train", xlim=(0, None), ylim=(len(names) - 0.5, -0.5))
        time.set_yticks(range(len(names)), names)
