"""How often the 90% intervals of resamples hold the truth."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import genac
from benchmarks.measuring import Row, at_tau, in_parallel

SEEDS, RESAMPLES = 100, 50
MARGINS = stats.genextreme(-0.1, 100, 30), stats.genextreme(0.1, 1.2, 0.25)
# Each event is that both columns exceed this quantile of theirs.
LEVELS = (0.9, 0.98)
CORRELATION = (np.eye(4) + 1) / 2
ELLIPTICAL = {
    "normal": (genac.Gaussian(CORRELATION), stats.norm()),
    "t(4)": (genac.StudentT(CORRELATION, 4), stats.t(4)),
}


def _exceedances(family: str, rows: int, seed: int) -> list[Row]:
    truth = at_tau(family, 2, 0.5)
    u = truth.sample(rows, seed)
    x = np.column_stack([margin.ppf(column) for margin, column in zip(MARGINS, u.T, strict=True)])
    model, results = genac.fit(x, "auto", seed=seed, tails="pareto", resamples=RESAMPLES), []
    for level in LEVELS:
        event = {j: (margin.ppf(level), None) for j, margin in enumerate(MARGINS)}
        low, high = model.interval(partial(genac.Model.probability, event=event))
        holds = low <= truth.survival([level, level]) <= high
        results.append({"truth": family, "rows": rows, "level": level, "holds": holds})
    return results


def exceedance_coverage() -> list[Row]:
    """Joint exceedances under model=auto: the share of seeds whose 90% interval holds the truth"""
    cases = product(("Gumbel", "Frank", "Clayton"), (40, 500), range(SEEDS))
    results = pd.DataFrame([row for rows in in_parallel(_exceedances, cases) for row in rows])
    shares = results.pivot_table("holds", ["level", "rows"], "truth")
    return shares.reset_index().to_dict("records")


def _risk(name: str, rows: int, seed: int) -> Row:
    truth, margin = ELLIPTICAL[name]
    # The total has the margins' own distribution, but for its scale.
    value_at_risk = margin.ppf(0.99) * 10**0.5
    x = margin.ppf(truth.sample(rows, seed))
    model = genac.fit(x, "mixture", seed=seed, tails="pareto", resamples=RESAMPLES)
    low, high = model.interval(lambda resample: resample.risk(tail="upper").value_at_risk)
    return {"truth": name, "rows": rows, "covered": low <= value_at_risk <= high}


def risk_coverage() -> list[Row]:
    """The 99% value at risk of a total: the share of seeds whose 90% interval holds the truth"""
    results = pd.DataFrame(in_parallel(_risk, product(ELLIPTICAL, (40, 500), range(SEEDS))))
    return results.groupby(["truth", "rows"]).mean().reset_index().to_dict("records")
