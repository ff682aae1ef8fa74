"""A study: runs as a table of the keys that tell them apart and their results, and its means."""

import difflib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from genac.errors import InputError, listing
from genac.experiments.runs.defaults import flattened
from genac.experiments.runs.folder import values_by_key
from genac.experiments.sweeps.jobs import Job
from genac.files import encodable

# Sweeping these repeats one experiment, so the means are taken over them.
REPLICATES = ("seed", "data.split")
# Each of these keys replaces the choice of a config group, so its value is shown in that group's
# column: loss._target_=mine.loss appears under "loss", beside mle and cvm.
STAND_INS = {"loss._target_": "loss", "copula._target_": "copula", "copula.path": "copula"}
# The columns that hold the test NLL minus a baseline's, with that baseline's name in metrics.json.
GAPS = {"gap to truth": "ground_truth", "vs best family": "best_fit", "vs Gaussian": "gaussian"}
# The results that every study has a column for.
RESULTS = ("test NLL", *GAPS, "train seconds")
VALIDATION = "validation NLL"


@dataclass(frozen=True)
class Layout:
    """The options of `genac report`: the keys for a figure's parts, its scale and its format."""

    x: str | None = None
    y: str | None = None  # a number of metrics.json, by its dotted path
    lines: str | None = None
    panels: str | None = None
    log: bool = False
    format: str = "png"

    @property
    def named(self) -> dict[str, str]:
        """The keys that were given, by their part: "x", "lines" or "panels"."""
        given = {"x": self.x, "lines": self.lines, "panels": self.panels}
        return {
            part: STAND_INS.get(key.lstrip("+"), key.lstrip("+"))
            for part, key in given.items()
            if key is not None
        }


class Study:
    """Runs that are compared, as two tables with a row for each job, in order.

    `swept` holds each run's name and the keys whose values differ, and `results` holds its numbers.
    `keys` are the swept keys that are not averaged over. A *setting* is one combination of their
    values. Raises InputError if the layout names a key that was not swept.
    """

    def __init__(self, jobs: list[Job], names: list[str], layout: Layout) -> None:
        self.jobs, self.layout = jobs, layout
        self.swept = _swept(jobs)
        self._check_named_keys()
        repeated = self.swept.duplicated(keep=False)
        if layout.named and repeated.any():
            same = [names[row] for row in np.flatnonzero(repeated)]
            raise InputError(
                f"No key tells the runs {listing(same)} from each other, so they have no place of "
                "their own in a figure. Leave the repeats out, or name no keys."
            )
        named = layout.named.values()
        self.keys = [key for key in self.swept if key in named or key not in REPLICATES]
        if repeated.any() or self.swept.columns.empty:
            self.keys = ["run"]  # Nothing else tells them apart.
        self.swept.insert(0, "run", [encodable(name) for name in names])
        self.results = pd.DataFrame([_results(job) for job in jobs], dtype=float)
        if layout.y:
            self.results[self.measure] = _numbers_at(layout.y, jobs)

    def _check_named_keys(self) -> None:
        swept, named = list(self.swept), self.layout.named
        choices = f"These runs differ in {listing(swept)}." if swept else "No key was swept."
        for part, key in named.items():
            if key not in swept:
                close = [name for name in swept if key in name.split(".") or name in key.split(".")]
                close += difflib.get_close_matches(key, swept, n=1)
                values = {_stored_value(job, key) for job in self.jobs if job.has_started} - {None}
                if len(values) == 1:
                    cause = f"was not swept: it is {values.pop()} in every run"
                else:
                    cause = "is not a swept key"
                hint = f" Did you mean {close[0]!r}?" if close else ""
                raise InputError(f"--{part} {key!r} {cause}. {choices}{hint}")
            if len(parts := [f"--{other}" for other in named if named[other] == key]) > 1:
                raise InputError(f"{' and '.join(parts)} name the same key, {key!r}. {choices}")

    @property
    def averaged_keys(self) -> list[str]:
        """The swept keys that the means are taken over, such as seed."""
        return [key for key in self.swept if key != "run" and key not in self.keys]

    @cached_property
    def measure(self) -> str:
        """The name of the result to plot and pivot.

        That is the layout's y, or else the gap to the truth if every finished run has one.
        Otherwise it is the first that any run has of the gap to the best family, the validation
        NLL and the seconds to train.
        """
        if y := self.layout.y:
            return f"{y} (result)" if y in self.swept else y
        finished = self.results.dropna(subset="train seconds")
        if finished["gap to truth"].notna().all():
            return "gap to truth"
        others = "vs best family", VALIDATION, "train seconds"
        return next(name for name in others if finished[name].notna().any())

    @property
    def shown_results(self) -> list[str]:
        """The results that the tables have a column for, but for any validation NLL."""
        return [self.measure, *RESULTS] if self.layout.y else list(RESULTS)

    def settings(self, keys: list[str]) -> list[list[int]]:
        """Return the rows of the runs that share each combination of values of `keys`."""
        if not keys:
            return [list(self.swept.index)]
        return [list(group.index) for _, group in self.swept.groupby(keys, sort=False)]

    def runs(self) -> pd.DataFrame:
        """Return each run's keys, results and status, and whatever else any of them reports."""
        statuses = [encodable(" ".join([job.status, *job.warnings])) for job in self.jobs]
        optional = self.results[[VALIDATION]].assign(**{
            "fitted": [job.fitted for job in self.jobs],
            "tree found": [{True: "yes", False: "no", None: None}[j.tree_found] for j in self.jobs],
        })  # fmt: skip
        table = self.swept.join(self.results[self.shown_results]).assign(status=statuses)
        errors = self.results[[error_of(name) for name in GAPS]]
        return table.join(errors).join(optional.dropna(axis=1, how="all"))

    def means(self, keys: list[str]) -> pd.DataFrame:
        """Return each result's mean and standard error, for each combination of values of `keys`.

        The error comes from the spread of the runs. If they all have the same test rows, a gap's
        error over those rows is added in quadrature. The column "runs" counts the finished runs,
        and the columns of `remarks` come last.
        """
        has_validation = self.results[VALIDATION].notna().any()
        means = []
        for rows in self.settings(keys):
            jobs, results = [self.jobs[row] for row in rows], self.results.loc[rows]
            finished = [job for job in jobs if not job.has_failed]
            test_sets = {job.test_digest or job.manifest.data_digest for job in finished}
            mean = {**self.swept.loc[rows[0], keys], "runs": len(finished)}
            for name in [*self.shown_results, *([VALIDATION] if has_validation else [])]:
                error = results[name].sem()
                if name in GAPS and len(test_sets) <= 1:
                    error = np.hypot(np.nan_to_num(error), results[error_of(name)].mean())
                mean |= {name: results[name].mean(), error_of(name): error}
            means.append(mean)
        return pd.DataFrame(means).join(self.remarks(self.settings(keys)))

    def remarks(self, groups: list[list[int]]) -> pd.DataFrame:
        """Return "fitted", "tree found" and "no result" for each group of rows, where not blank."""
        remarks = [_remarks([self.jobs[row] for row in rows]) for rows in groups]
        return pd.DataFrame(remarks).dropna(axis=1, how="all")


def error_of(name: str) -> str:
    """Return the name of the column that holds the standard error of the column `name`."""
    return f"{name} error"


def in_order(values: pd.Series) -> list[str]:
    """Return a key's distinct values: rising if all are numbers, and else as they were swept."""
    distinct = list(values.unique())
    return sorted(distinct, key=float) if is_numeric(values) else distinct


def is_numeric(values: pd.Series) -> bool:
    """Whether all of a key's values, which are text, spell finite numbers."""
    return bool(np.isfinite(pd.to_numeric(values, errors="coerce")).all())


def _swept(jobs: list[Job]) -> pd.DataFrame:
    """Return the keys whose values differ between the jobs, as text, with a row for each job."""
    typed = [values_by_key([encodable(item) for item in job.manifest.overrides]) for job in jobs]
    keys = list(dict.fromkeys(STAND_INS.get(key, key) for given in typed for key in given))
    rows = []
    for job, given in zip(jobs, typed, strict=True):
        for key, group in STAND_INS.items():
            if given.get(key, "null") != "null":
                given[group] = given[key]
        rows.append({key: given.get(key) or _stored_value(job, key) or "default" for key in keys})
    table = pd.DataFrame(rows, index=range(len(jobs)))
    return table.loc[:, table.nunique() > 1]


def _stored_value(job: Job, key: str) -> str | None:
    """Return the stored value of a key, or the name of a group's choice, as text."""
    values = flattened(job.manifest.settings)
    stand_ins = [name for name, group in STAND_INS.items() if group == key]
    found = (values.get(name) for name in (*stand_ins, key, f"{key}.name", f"{key}.family"))
    return next((encodable(str(value)) for value in found if value is not None), None)


def _results(job: Job) -> dict[str, Any]:
    """Return the job's results, and each gap's standard error over its test rows."""
    nll = job.metrics["nll"] if job.metrics else {}
    return (
        {"test NLL": nll.get("test"), VALIDATION: nll.get("validation")}
        | {name: job.gap(rival) for name, rival in GAPS.items()}
        | {"train seconds": job.metrics and job.metrics["seconds"]["train"]}
        | {error_of(name): job.gap(rival, "standard_error") for name, rival in GAPS.items()}
    )


def _numbers_at(path: str, jobs: list[Job]) -> list[float]:
    """Return each job's number at a dotted path of metrics.json, or NaN if it has none.

    Raises `InputError`, with the choices, if no finished job has one.
    """
    numbers = [dict(_numbers(job.metrics)) for job in jobs]
    known = list(dict.fromkeys(name for found in numbers for name in found))
    if known and path not in known:
        # The entries of lists, such as pairs.0.tau.model, would bury the rest.
        choices = [name for name in known if not any(map(str.isdigit, name.split(".")))]
        close = difflib.get_close_matches(path, known, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(
            f"--y {path!r} is no number in these runs' metrics.json.{hint} Choose from "
            f"{', '.join(choices)}, or a list's entry, as in tail_concentration.lower.model.1."
        )
    return [found.get(path, np.nan) for found in numbers]


def _numbers(content: Any, path: str = "") -> Iterator[tuple[str, float]]:
    """Yield every number in nested dicts and lists, with its dotted path."""
    if isinstance(content, dict | list):
        for key, part in content.items() if isinstance(content, dict) else enumerate(content):
            yield from _numbers(part, f"{path}.{key}" if path else str(key))
    elif isinstance(content, int | float):
        yield path, float(content)


def _remarks(jobs: list[Job]) -> dict[str, str | None]:
    """Return what a mean over the jobs would hide: other models, missed trees and failed runs."""
    finished = [job for job in jobs if not job.has_failed]
    models = Counter(job.fitted_kind for job in jobs if job.fitted)
    fitted = ", ".join(f"{model} in {count} of {len(finished)}" for model, count in models.items())
    trees = [job.tree_found for job in jobs if job.tree_found is not None]
    failed = len(jobs) - len(finished)
    return {
        "fitted": fitted or None,
        "tree found": f"{sum(trees)} of {len(trees)}" if trees else None,
        "no result": f"{failed} of {len(jobs)}" if failed else None,
    }
