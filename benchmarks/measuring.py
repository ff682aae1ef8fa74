"""What the benchmarks share: known copulas, timing, and fresh processes."""

import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import brentq

import genac

Row = dict[str, Any]

# The paper's parameters, and Gumbel beside them.
THETAS = {"Clayton": 5.0, "Frank": 15.0, "Joe": 3.0, "Gumbel": 2.0}
# The paper's number of training rows.
TRAIN_ROWS = 2000
# The correlations of `student_rows` come from this many factors.
FACTORS = 4


def known(family: str, dim: int, theta: float | None = None) -> genac.Copula:
    """Return a family's copula, by default at its parameter in `THETAS`."""
    return getattr(genac, family)(THETAS[family] if theta is None else theta, dim)


def at_tau(family: str, dim: int, tau: float) -> genac.Copula:
    """Return the family's copula that has this Kendall's tau, by root finding."""
    least = 1.0 if family in ("Joe", "Gumbel") else 1e-6
    return known(family, dim, brentq(lambda t: known(family, 2, t).kendall_tau() - tau, least, 200))


def student_rows(rows: int, dim: int, seed: int) -> np.ndarray:
    """Return SciPy's sample of a t(4) copula whose correlations have both signs."""
    loadings = np.random.default_rng(0).normal(size=(dim, FACTORS))
    scatter = loadings @ loadings.T + FACTORS / 2 * np.eye(dim)
    correlation = scatter / np.sqrt(np.outer(scatter.diagonal(), scatter.diagonal()))
    x = stats.multivariate_t(shape=correlation, df=4).rvs(rows, random_state=seed)
    return stats.t(4).cdf(x)


def ranked_split(x: np.ndarray, train_rows: int, seed: int) -> list[np.ndarray]:
    """Return random training and test rows, each ranked on its own, with ties broken at random."""
    rng, parts = np.random.default_rng(seed), []
    for part in np.split(rng.permutation(x), [train_rows]):
        order = np.lexsort((rng.random(part.shape), part), axis=0)
        parts.append((order.argsort(0) + 1) / (len(part) + 1))
    return parts


def fit_drawn(u: Any, **choices: Any) -> genac.Model:
    """Return the model of pseudo-observations, fitted as `genac train` fits drawn rows."""
    return genac.fit(u, margins="uniform", flips="none", **choices)


def timed(
    action: Callable[[], Any], clock: Callable[[], float] = time.perf_counter
) -> tuple[Any, float]:
    """Return the action's result, and its seconds on the clock."""
    start = clock()
    return action(), clock() - start


def median_seconds(*actions: Callable[[], Any], repeats: int) -> list[float]:
    """Return each action's median seconds. They take turns, so a slow spell hits them all."""
    rounds = [[timed(action)[1] for action in actions] for _ in range(repeats)]
    return [statistics.median(seconds) for seconds in zip(*rounds, strict=True)]


def each_alone(measure: Callable[..., Row], cases: Iterable[tuple]) -> list[Row]:
    """Return each case's row and peak memory, from fresh processes that run one at a time."""
    with ProcessPoolExecutor(1, initializer=_hide_warnings, max_tasks_per_child=1) as pool:
        return [pool.submit(_with_peak, measure, case).result() for case in cases]


def in_parallel(measure: Callable[..., Any], cases: Iterable[tuple]) -> list[Any]:
    """Return each case's result, from processes on all cores. Not for times by the wall clock."""
    with ProcessPoolExecutor(initializer=_hide_warnings, max_tasks_per_child=1000) as pool:
        return [future.result() for future in [pool.submit(measure, *case) for case in cases]]


def _hide_warnings() -> None:
    """Every fit counts, warned of or not, so its warnings would only bury the tables."""
    warnings.simplefilter("ignore", genac.GenacWarning)


def _with_peak(measure: Callable[..., Row], case: tuple) -> Row:
    row, unit = measure(*case), 1 if sys.platform == "darwin" else 1024
    return row | {"peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9}
