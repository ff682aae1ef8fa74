"""The intervals that resamples give: how often they hold the truth, and what they cost."""

import subprocess
import sys
import tempfile
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import genac
from benchmarks.measuring import Row, at_tau, cpu_timed, in_parallel, median_seconds
from benchmarks.real_tables import TABLES, split_rows

SEEDS, RESAMPLES = 100, 50
MARGINS = stats.genextreme(-0.1, 100, 30), stats.genextreme(0.1, 1.2, 0.25)
# Each event is that both columns exceed this quantile of theirs.
LEVELS = (0.9, 0.98)


def _fitted(x: np.ndarray, model: str, seed: int) -> genac.Model:
    with warnings.catch_warnings(action="ignore", category=genac.GenacWarning):
        return genac.fit(x, model, seed=seed, tails="pareto", resamples=RESAMPLES)


def _maxima(copula: genac.Copula, rows: int, seed: int) -> np.ndarray:
    u = copula.sample(rows, seed)
    return np.column_stack([margin.ppf(own) for margin, own in zip(MARGINS, u.T, strict=True)])


def _exceedance(family: str, rows: int, seed: int) -> list[Row]:
    truth = at_tau(family, 2, 0.5)
    model, results = _fitted(_maxima(truth, rows, seed), "auto", seed), []
    for level in LEVELS:
        event = {j: (margin.ppf(level), None) for j, margin in enumerate(MARGINS)}
        low, high = model.interval(partial(genac.Model.probability, event=event))
        holds, ratio = low <= truth.survival([level, level]) <= high, high / max(low, 1e-300)
        results.append(
            {"truth": family, "rows": rows, "level": level, "holds": holds, "ratio": ratio}
        )
    return results


def exceedance_coverage() -> list[Row]:
    """90% intervals of a joint exceedance under model=auto: share of seeds covered, and width"""
    cases = product(("Gumbel", "Frank", "Clayton"), (40, 500), range(SEEDS))
    results = pd.DataFrame([row for rows in in_parallel(_exceedance, cases) for row in rows])
    groups = results.groupby(["level", "rows", "truth"])
    table = groups.agg(**{"covered": ("holds", "mean"), "median high ÷ low": ("ratio", "median")})
    return table.reset_index().to_dict("records")


def _risk(rows: int, seed: int) -> Row:
    truth, margin = genac.StudentT((np.eye(4) + 1) / 2, 4), stats.t(4)
    # With t margins of the same df the total is a t variable too.
    value = margin.ppf(0.99) * 10**0.5
    model = _fitted(margin.ppf(truth.sample(rows, seed)), "mixture", seed)
    low, high = model.interval(lambda own: own.risk(tail="upper").value_at_risk)
    return {"rows": rows, "covered": low <= value <= high, "width ÷ truth": (high - low) / value}


def risk_coverage() -> list[Row]:
    """90% intervals of the 99% value at risk of a t copula of four columns, under the mixture"""
    results = pd.DataFrame(in_parallel(_risk, product((40, 500), range(SEEDS))))
    return results.groupby("rows").mean().reset_index().to_dict("records")


def _split(split: int) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        table = pd.DataFrame(_maxima(genac.Gumbel(1.6), 33, seed=0), columns=["rain", "level"])
        table.to_csv(Path(folder, "table.csv"), index=False)
        keys = [f"data.split={split}", "plots=false", "hydra.run.dir=run"]
        line = [sys.executable, "-m", "genac", "fit", "table.csv", *keys]
        subprocess.run(line, cwd=folder, check=True, capture_output=True)
        model = genac.load(Path(folder, "run"))
    event = {name: (margin.ppf(0.95), None) for name, margin in zip(table, MARGINS, strict=True)}
    low, high = model.interval(partial(genac.Model.probability, event=event))
    with warnings.catch_warnings(action="ignore"), np.errstate(divide="ignore"):
        periods = 1 / np.array([model.probability(event), high, low])
    return dict(zip(("return period", "from", "to"), periods.tolist(), strict=True))


def splits() -> list[Row]:
    """A joint return period from `genac fit` on the same 33 rows, under 8 values of data.split"""
    results = pd.DataFrame(in_parallel(_split, [(split,) for split in range(8)]))
    return results.agg(["min", "max"]).reset_index(names="over the splits").to_dict("records")


def _resample_time(name: str) -> Row:
    fit = partial(genac.fit, split_rows(name, TABLES[name], 0)[0], "auto", tails="pareto")
    both, alone = (cpu_timed(partial(fit, resamples=count))[1] for count in (RESAMPLES, 0))
    return {"table": name, "fit": alone, "50 resamples ÷ fit": (both - alone) / alone}


def resample_times() -> list[Row]:
    """CPU seconds of model=auto on the real tables, and of fifty resamples over that"""
    return in_parallel(_resample_time, [(name,) for name in TABLES])


def interval_times() -> list[Row]:
    """Whole commands, each over the one that it is set beside"""
    with tempfile.TemporaryDirectory() as folder:

        def command(*arguments: str) -> partial:
            line = [sys.executable, "-m", "genac", *arguments]
            return partial(subprocess.run, line, cwd=folder, check=True, capture_output=True)

        small = pd.DataFrame(_maxima(genac.Gumbel(2), 40, seed=0), columns=["rain", "level"])
        small.to_csv(Path(folder, "small.csv"), index=False)
        pairs = {
            "genac fit on 40 rows ÷ genac train": (command("fit", "small.csv"), command("train"))
        }
        name = "datasets::quakes"
        table = pd.DataFrame(split_rows(name, TABLES[name], 0)[0], columns=TABLES[name].split())
        for file, count in ("with.json", RESAMPLES), ("without.json", 0):
            genac.fit(table, "mixture", resamples=count).save(Path(folder, file))
        questions = (
            ("probability", "mag>0.9", "stations>0.9", "depth>0.5"),
            ("risk",),
        )
        for question, *rest in questions:
            both = (command(question, file, *rest) for file in ("with.json", "without.json"))
            pairs[f"{question}, with its interval ÷ without"] = tuple(both)
        seconds = {what: median_seconds(*pair, repeats=3) for what, pair in pairs.items()}
    return [{"commands": what, "seconds": a, "ratio": a / b} for what, (a, b) in seconds.items()]


ACCURACY, SPEED = [exceedance_coverage, risk_coverage, splits], [resample_times, interval_times]
