"""How often the goodness of fit rejects and a corner fails, and what they cost."""

import time
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import signal, stats

import genac
from benchmarks.measuring import (
    HAC_CLAYTON,
    TRAIN_ROWS,
    Row,
    cpu_timed,
    each_alone,
    fit_drawn,
    in_parallel,
    known,
)
from genac.copula.pseudo_observations import Intervals, pseudo_observations
from genac.model.fitting import fit_rows
from genac.model.options import Options
from genac.model.rows import Rows
from genac.optimise.protocol import load_protocol
from genac.optimise.stages import Training
from genac.report.corners import corner_test
from genac.report.goodness import goodness_of_fit, simulated
from genac.report.verdict import SIGNIFICANCE
from genac.table.table import ABOVE, Table

SEEDS, TEST_ROWS = 100, 1000
# The truth, how its rows are recorded, and the model.
CASES = [
    ("Clayton", "as drawn", "ac"),
    ("Gumbel", "ranked", "ac"),
    ("Gumbel", "60% zeros", "ac"),
    ("Gumbel", "a third censored", "ac"),
    ("Gumbel", "a fifth missing", "ac"),
    ("hac_clayton", "as drawn", "hac"),
    ("hac_clayton", "as drawn", "ac"),
]
CORNER_SEEDS, CORNER_ROWS = 60, 4000
# The truth, its columns, how its rows are ordered or recorded, and the model: the truth itself, or
# one that is fitted to three quarters of the rows.
CORNER_CASES = [
    *(("t(4)", dim, "as drawn", "the truth") for dim in (2, 10, 50)),
    ("Clayton", 5, "100 values", "the truth"),
    ("Gumbel", 5, "60% zeros", "the truth"),
    ("Gumbel", 5, "a fifth missing", "the truth"),
    ("Gumbel", 5, "a third censored", "the truth"),
    ("Gumbel", 5, "censored together", "the truth"),
    ("Gumbel", 5, "each row held for about 10", "the truth"),
    ("t(4)", 5, "autocorrelation 0.95", "the truth"),
    ("t(4)", 5, "clustered volatility", "the truth"),
    ("Gumbel", 2, "as drawn", "ac"),
    ("Gumbel", 2, "each row held for about 10", "gumbel"),
    ("t(4)", 2, "as drawn", "gaussian"),
    ("t(4)", 10, "as drawn", "gaussian"),
    ("Gumbel", 2, "as drawn", "gaussian"),
    ("Gumbel", 2, "a fifth missing", "gaussian"),
    ("Gumbel", 2, "each row held for about 10", "clayton"),
]


def rejections() -> list[Row]:
    """Goodness of fit: seeds rejected at the 5% level. Only the last model is wrong"""
    runs = [(*case, seed) for case, seed in product(CASES, range(SEEDS))]
    groups = pd.DataFrame(in_parallel(_p_value, runs)).groupby(
        ["truth", "rows", "model"], sort=False
    )
    rejected = {"seeds": "size", "rejected": lambda p: (p <= SIGNIFICANCE).sum()}
    return groups["p"].agg(**rejected).reset_index().to_dict("records")


def _p_value(name: str, recording: str, model: str, seed: int) -> Row:
    """On the rows that `genac train` draws."""
    truth = genac.Nested(**HAC_CLAYTON) if name == "hac_clayton" else known(name, 2)
    train, test = (
        _recorded(truth.sample(count, 2 * seed + part), recording, [seed, part])
        for part, count in enumerate((TRAIN_ROWS, TEST_ROWS))
    )
    margins = "uniform" if recording == "as drawn" else "ranks"
    options = Options(model, flips="none", margins=margins)
    with warnings.catch_warnings(action="ignore", category=genac.GenacWarning):
        rows = Rows.of(train, options)
    fitted = fit_rows(rows, options.recipe(train), Training(load_protocol("tuned"), seed))
    copula = fitted.state.joint.copula
    held_out, no_suspects = pseudo_observations(test, margins, "intervals"), np.eye(truth.dim)
    p_value, _ = goodness_of_fit(held_out, simulated(copula), TRAIN_ROWS, no_suspects)
    return {"truth": name, "rows": recording, "model": model, "p": p_value}


def _recorded(u: np.ndarray, recording: str, seed: list[int]) -> Table:
    noise, sides = np.random.default_rng(seed).random(u.shape), np.zeros(u.shape, np.int8)
    if recording == "60% zeros":
        u = (u - 0.6).clip(min=0)
    elif recording == "a third censored":
        sides[u > noise**0.5] = ABOVE
        u = np.minimum(u, noise**0.5)
    elif recording == "censored together":
        sides[u > noise[:, :1] ** 0.2] = ABOVE
        u = np.minimum(u, noise[:, :1] ** 0.2)
    elif recording == "100 values":
        u = np.ceil(100 * u)
    elif recording == "a fifth missing":
        u[noise < 0.2] = np.nan
    return Table(pd.DataFrame(u), sides)


def failed_corners() -> list[Row]:
    """Corners: seeds in which one fails, or is left unsettled. The last five models are wrong"""
    return in_parallel(_failed_corners, [(*case, CORNER_SEEDS) for case in CORNER_CASES])


def _failed_corners(name: str, dim: int, recording: str, model: str, seeds: int) -> Row:
    truth = genac.StudentT((1 + np.eye(dim)) / 2, 4) if name == "t(4)" else known(name, dim)
    copula, pool, tests, seconds = truth, simulated(truth), [], 0.0
    train_rows = CORNER_ROWS * 3 // 4
    for seed in range(seeds):
        table = _recorded(_series(truth, recording, seed), recording, [seed, 0])
        if model != "the truth":
            train = table.values.sample(train_rows, random_state=seed)
            with warnings.catch_warnings(action="ignore", category=genac.GenacWarning):
                copula = genac.fit(train, model=model, flips="none").copula
            pool = simulated(copula)
        test, spent = cpu_timed(
            partial(corner_test, table, np.arange(dim), copula, pool, train_rows)
        )
        tests.append(test)
        seconds += spent / seeds
    case = {"truth": name, "d": dim, "rows": recording, "model": model, "seeds": seeds}
    failed, unsettled = sum(bool(t.failed) for t in tests), sum(bool(t.unsettled) for t in tests)
    return case | {"failed": failed, "unsettled": unsettled, "CPU seconds": seconds}


def _series(truth: genac.Copula, order: str, seed: int) -> np.ndarray:
    """Rows that each have the copula `truth`, and may depend on those before them."""
    rng = np.random.default_rng([seed, 1])
    if order == "each row held for about 10":
        return truth.sample(CORNER_ROWS, seed + 2)[np.cumsum(rng.random(CORNER_ROWS) < 0.1)]
    if order not in ("autocorrelation 0.95", "clustered volatility"):
        return truth.sample(CORNER_ROWS, seed + 2)

    def autoregressive(memory: float, columns: int) -> np.ndarray:
        shocks = rng.normal(size=(2 * CORNER_ROWS, columns)) * (1 - memory**2) ** 0.5
        return signal.lfilter([1], [1, -memory], shocks, axis=0)[CORNER_ROWS:]

    memory, scale_memory = (0.95, 0.95) if order == "autocorrelation 0.95" else (0, 0.98)
    z = autoregressive(memory, truth.dim + 1)
    scale = np.sqrt((autoregressive(scale_memory, 4) ** 2).mean(1, keepdims=True))
    return stats.t.cdf((z[:, 1:] + z[:, :1]) / 2**0.5 / scale, 4)


def goodness_cost() -> list[Row]:
    """Goodness of fit: its CPU seconds, with the simulation, beside those of the fit"""
    return each_alone(_cost, [(2, TEST_ROWS), (20, TEST_ROWS), (20, 100_000), (1000, TEST_ROWS)])


def _cost(dim: int, test_rows: int) -> Row:
    truth = known("Clayton", dim)
    train, test = truth.sample(2 * test_rows, seed=0), truth.sample(test_rows, seed=1)
    start = time.process_time()
    copula = fit_drawn(train).copula
    fitted = time.process_time()
    goodness_of_fit(Intervals.exact(test), simulated(copula), len(train), np.eye(dim))
    seconds = {"fit": fitted - start, "goodness of fit": time.process_time() - fitted}
    return {"d": dim, "test rows": test_rows, **seconds}


ACCURACY, SPEED = [rejections, failed_corners], [goodness_cost]
