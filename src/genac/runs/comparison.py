"""The tables and the plot that compare runs: a row for each, and their means over seeds."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.transforms import ScaledTranslation

from genac.files import encodable
from genac.report.figures import FAINT, figure, log_axis, short
from genac.report.page import write_table
from genac.runs.defaults import flattened
from genac.runs.sweep import Job

# Sweeping these repeats one experiment, so the means are taken over them.
REPLICATES = ("seed", "data.split")
RIVALS = {"gap to truth": "ground_truth", "vs best family": "best_fit", "vs Gaussian": "gaussian"}
FORMATS = {"test NLL": ".4f", **dict.fromkeys(RIVALS, "+.4f"), "train seconds": ".1f"}
ERRORS = (
    "± and the bars are one standard error: over seeds and splits, or for a single run over its "
    "test rows. Lower is better."
)


def compare(folder: Path, jobs: list[Job], names: list[str]) -> list[pd.DataFrame]:
    """Write summary.csv, .md, .tex and .png, and means.* if any runs repeat others.

    `names` labels the jobs. Returns the formatted tables: of the runs, and then of any means.
    """
    swept, results = _swept(jobs), pd.DataFrame([_results(job) for job in jobs], dtype=float)
    swept.insert(0, "run", [encodable(name) for name in names])
    statuses = [encodable(" ".join([job.status, *job.warnings])) for job in jobs]
    runs = pd.concat([swept, results[list(FORMATS)]], axis=1).assign(status=statuses)
    tables = [_written(folder / "summary", runs.join(results.drop(columns=list(FORMATS))))]
    finished = results["train seconds"].notna()
    if not finished.any():
        return tables
    keys = [key for key in swept.columns[1:] if key not in REPLICATES]
    if swept.iloc[:, 1:].duplicated().any() or len(swept.columns) == 1:
        keys = ["run"]  # Nothing else tells them apart.
    rows = results.assign(digest=[job.manifest.data_digest for job in jobs])[finished]
    means = _means(swept[finished], rows, keys)
    if (means["runs"] > 1).any():
        tables.append(_written(folder / "means", means))
    if not keys:
        keys = [swept.columns[1]]
        means = _means(swept[finished], rows, list(swept.columns[1:]))
    _plot(folder / "summary.png", means, keys)
    return tables


def _swept(jobs: list[Job]) -> pd.DataFrame:
    """Return the keys whose values differ between the jobs, as text, with a row for each job."""
    typed = [
        dict(encodable(item).lstrip("+").partition("=")[::2] for item in job.manifest.overrides)
        for job in jobs
    ]
    keys = list(dict.fromkeys(key for own in typed for key in own))

    def default(job: Job, key: str) -> str:
        values = flattened(job.manifest.settings)
        found = (values.get(name) for name in (key, f"{key}.name", f"{key}.family"))
        return next((encodable(str(value)) for value in found if value is not None), "default")

    rows = [
        {key: own.get(key) or default(job, key) for key in keys}
        for job, own in zip(jobs, typed, strict=True)
    ]
    table = pd.DataFrame(rows, index=range(len(jobs)))
    return table.loc[:, table.nunique() > 1]


def _results(job: Job) -> dict[str, Any]:
    """Return the job's value for each of `FORMATS`, and each gap's standard error over its rows."""
    return (
        {"test NLL": job.metrics and job.metrics["nll"]["test"]}
        | {name: job.gap(rival) for name, rival in RIVALS.items()}
        | {"train seconds": job.metrics and job.metrics["seconds"]["train"]}
        | {_error(name): job.gap(rival, "standard_error") for name, rival in RIVALS.items()}
    )


def _error(name: str) -> str:
    return f"{name} error"


def _means(swept: pd.DataFrame, results: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return the mean and standard error of each result, for each combination of `keys`."""
    rows = []
    for _, group in results.groupby(
        [swept[key] for key in keys] or np.zeros(len(swept)), sort=False
    ):
        row = {**swept.loc[group.index[0], keys], "runs": len(group)}
        for name in FORMATS:
            error = group[name].sem()
            # Seeds that share their test rows also share the error of those rows.
            if name in RIVALS and group["digest"].nunique() <= 1:
                error = np.hypot(np.nan_to_num(error), group[_error(name)].mean())
            row |= {name: group[name].mean(), _error(name): error}
        rows.append(row)
    return pd.DataFrame(rows)


def _written(stem: Path, table: pd.DataFrame) -> pd.DataFrame:
    """Write a table's files, and return it as shown: each result as text, with its error."""
    shown = table.drop(columns=list(map(_error, FORMATS)), errors="ignore")
    for name, style in FORMATS.items():
        errors = table.get(_error(name), np.full(len(table), np.nan))
        shown[name] = [
            None
            if np.isnan(value)
            else f"{value:{style}}" + f" ± {error:{style[-3:]}}" * bool(error >= 0)
            for value, error in zip(table[name], errors, strict=True)
        ]
    shown = shown.dropna(axis=1, how="all")
    write_table(stem, table, shown)
    return shown


def _plot(path: Path, means: pd.DataFrame, keys: list[str]) -> None:
    """Plot the NLL gap and the training time against one key, a numeric one if possible.

    Each combination of the other keys has a line, and each point a bar of one standard error.
    """
    numeric = means[keys].apply(pd.to_numeric, errors="coerce").dropna(axis=1)
    key = next(iter(numeric), keys[0])
    labels = list(means[key].unique())
    x = numeric[key] if key in numeric else means[key].map(labels.index)
    lines = pd.Series([", ".join(row) for row in means[keys].drop(columns=key).to_numpy()])
    gap = "gap to truth" if means["gap to truth"].notna().all() else "vs best family"
    titles = {gap: f"test NLL: {gap}", "train seconds": "seconds to train"}
    with figure(path, 8.4, 3.3) as made:
        for axes, (name, title) in zip(made.subplots(1, 2), titles.items(), strict=True):
            for number, (label, own) in enumerate(means.assign(x=x).groupby(lines, sort=False)):
                own, style = own.sort_values("x"), "o-" if key in numeric else "o"
                # Side by side, so that one line's bars do not hide another's.
                shift = (number - (lines.nunique() - 1) / 2) * 4 / 72
                place = axes.transData + ScaledTranslation(shift, 0, made.dpi_scale_trans)
                bars = own[_error(name)].fillna(0)
                axes.update_datalim(np.c_[[*own["x"]] * 2, [*own[name] - bars, *own[name] + bars]])
                axes.errorbar(
                    own["x"],
                    own[name],
                    bars,
                    fmt=style,
                    capsize=2,
                    label=short(label),
                    transform=place,
                )
            if key in numeric and x.min() > 0 and x.max() > 8 * x.min():
                log_axis(axes, "x")
            axes.minorticks_off()
            axes.set_xticks(x.unique(), [short(label) for label in means[key][~x.duplicated()]])
            axes.set(xlabel=key, ylabel=title)
            axes.axhline(0, c=FAINT, lw=0.6)
            axes.margins(x=0.1)
        if lines.nunique() > 1:
            made.legend(*axes.get_legend_handles_labels(), loc="outside right center")
