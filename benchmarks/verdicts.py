"""How often the goodness of fit rejects, and what it costs."""

import time
import warnings
from itertools import product

import numpy as np
import pandas as pd

import genac
from benchmarks.measuring import (
    HAC_CLAYTON,
    TRAIN_ROWS,
    Row,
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
    elif recording == "a fifth missing":
        u[noise < 0.2] = np.nan
    return Table(pd.DataFrame(u), sides)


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


ACCURACY, SPEED = [rejections], [goodness_cost]
