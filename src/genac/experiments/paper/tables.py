"""The paper's three tables, from finished runs, beside the values that it published."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from genac.experiments.report.page import Block, write_table
from genac.experiments.report.published import published_nll
from genac.experiments.sweeps.jobs import Job, grouped

TITLES = {
    "clayton": "Clayton", "frank": "Frank", "joe": "Joe",
    "boston": "Boston", "intc_msft": "INTC-MSFT", "goog_fb": "GOOG-FB",
    "truth": "truth", "best_fit": "best family",
    "acnet": "ACNet", "mle": "MLE", "cvm": "CvM", "gan": "GAN",
}  # fmt: skip
# The seed with which the paper's authors split the real tables.
AUTHORS_SPLIT = 142857


def known_copulas(folder: Path, jobs: list[Job]) -> list[Block]:
    """Write Table 1 or 3, of test NLL and gap to a known copula over seeds. Returns its blocks."""
    rows = []
    for (name, dim), group in grouped(jobs, lambda j: (_copula(j), j.setting("dim") or 2)).items():
        truth = published_nll(name, dim, "truth")
        for method, runs, scores in _lines(group, "truth", "ground_truth"):
            paper = published_nll(name, dim, method)
            rows.append(
                {"copula": name.capitalize(), "dim": dim, "method": TITLES.get(method, method)}
                | _spread("nll", scores["nll"])
                | _spread("gap", scores["gap"])
                | {"paper_nll": paper, "paper_gap": np.nan if method == "truth" else paper - truth}
                | _counts(runs, scores)
            )
    table = pd.DataFrame(rows)
    shown = table[["copula", "dim", "method"]].assign(**{
        "our NLL": _with_spread(table, "nll", ".3f"),
        "our gap to the truth": _with_spread(table, "gap", "+.4f"),
        "paper's NLL": _as_printed(table, "paper_nll", ""),
        "paper's gap": _as_printed(table, "paper_gap", "+"),
    })  # fmt: skip
    method = (
        "Test NLL in nats a row, as mean ± standard deviation over seeds; each seed draws new "
        "rows. Only the gap, taken on the same rows, can be compared with the paper's."
    )
    return _publish(folder, table, shown, method, jobs)


def real_data(folder: Path, jobs: list[Job]) -> list[Block]:
    """Write Table 2, of test NLL on real data over splits. Returns its blocks."""
    rows = []
    for name, group in grouped(jobs, lambda job: job.setting("data.name")).items():
        for method, runs, scores in _lines(group, "best_fit", "best_fit"):
            rows.append(
                {"data": TITLES.get(name, name), "method": TITLES.get(method, method)}
                | {"authors_split_nll": scores["nll"][scores["split"] == AUTHORS_SPLIT].mean()}
                | _spread("nll", scores["nll"])
                | _spread("gap", scores["gap"])
                | {"paper_nll": published_nll(name, 2, method)}
                | _counts(runs, scores)
            )
    table = pd.DataFrame(rows)
    shown = table[["data", "method"]].assign(**{
        "our NLL, authors' split": _formatted(table["authors_split_nll"], ".3f"),
        "our NLL, all splits": _with_spread(table, "nll", ".3f"),
        "minus the best family's": _with_spread(table, "gap", "+.3f"),
        "paper's NLL": _formatted(table["paper_nll"], ".2f"),
    })  # fmt: skip
    method = "Test NLL in nats a row, as mean ± standard deviation over the splits."
    return _publish(folder, table, shown, method, jobs)


def _copula(job: Job) -> str:
    """Return the truth's name: a family with any parameter, a saved model or a callable."""
    copula = job.setting("copula")
    name = copula.get("_target_") or copula.get("path") or copula["family"]
    if copula.get("path") or copula["theta"] is None:
        return name
    return f"{name} {copula['theta']}".removesuffix(".0")


def _lines(
    jobs: list[Job], title: str, rival: str
) -> Iterator[tuple[str, list[Job], pd.DataFrame]]:
    """Yield (name, jobs, scores) for the baseline `rival`, and then for each method.

    The baseline takes one run for each set of test rows.
    """

    def scores(runs: list[Job], whose: str) -> pd.DataFrame:
        values = [
            (job.metrics["nll"][whose], job.gap(rival), job.setting("data.split"))
            for job in runs
            if job.metrics
        ]
        frame = pd.DataFrame(values, columns=["nll", "gap", "split"], dtype=float)
        return frame if whose == "test" else frame.assign(gap=np.nan)

    by_rows = grouped(jobs, lambda job: (job.setting("seed"), job.setting("data.split")))
    firsts = [min(runs, key=lambda job: job.has_failed) for runs in by_rows.values()]
    yield title, firsts, scores(firsts, rival)
    for method, runs in grouped(jobs, lambda job: job.method).items():
        yield method, runs, scores(runs, "test")


def _spread(name: str, values: pd.Series) -> dict[str, float]:
    return {f"{name}_mean": values.mean(), f"{name}_sd": values.std()}


def _counts(runs: list[Job], scores: pd.DataFrame) -> dict[str, Any]:
    lacking = [job.status.partition(":")[0] for job in runs if job.has_failed]
    note = f"{len(lacking)} of {len(runs)} {lacking[0]}" if lacking else ""
    return {"runs": len(scores), "note": note}


def _formatted(values: pd.Series, style: str) -> list[str]:
    return ["" if np.isnan(value) else format(value, style) for value in values]


def _as_printed(table: pd.DataFrame, name: str, sign: str) -> list[str]:
    """Format a column as the paper does: two decimals in two dimensions, and one in more."""
    two, one = (_formatted(table[name], f"{sign}.{digits}f") for digits in (2, 1))
    return np.where(table["dim"] == 2, two, one).tolist()


def _with_spread(table: pd.DataFrame, name: str, style: str) -> list[str]:
    means, spreads = (
        _formatted(table[f"{name}_mean"], style),
        _formatted(table[f"{name}_sd"], style[-3:]),
    )
    return [" ± ".join(filter(None, pair)) for pair in zip(means, spreads, strict=True)]


def _publish(
    folder: Path, table: pd.DataFrame, shown: pd.DataFrame, method: str, jobs: list[Job]
) -> list[Block]:
    """Add the count of runs, write the table's files, and return the blocks for the report."""
    shown["runs"] = [
        f"{runs} ({note})" if note else runs for runs, note in table[["runs", "note"]].to_numpy()
    ]
    write_table(folder / str(jobs[0].manifest.experiment), table, shown)
    return [method, shown]
