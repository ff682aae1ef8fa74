"""What the benchmarks share: timing, fresh processes, and fits to known copulas."""

import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from scipy.optimize import brentq

import genac
from genac.report.metrics import timed

Row = dict[str, Any]

# The paper's parameters, and Gumbel beside them.
THETAS = {"Clayton": 5.0, "Frank": 15.0, "Joe": 3.0, "Gumbel": 2.0}
TRAIN_ROWS = 2000


def known(family: str, dim: int, theta: float | None = None) -> genac.Copula:
    return getattr(genac, family)(THETAS[family] if theta is None else theta, dim)


def at_tau(family: str, dim: int, tau: float) -> genac.Copula:
    least = 1.0 if family in ("Joe", "Gumbel") else 1e-6
    return known(family, dim, brentq(lambda t: known(family, 2, t).kendall_tau() - tau, least, 200))


def node(family: str, theta: float, *children: Any) -> dict[str, Any]:
    return {"family": family, "theta": theta, "children": list(children)}


HAC_CLAYTON = node("clayton", 1, node("clayton", 3, 0, 1), node("clayton", 8, 2, 3))


def fit_drawn(u: Any, **choices: Any) -> genac.Model:
    """As `genac train` fits drawn rows."""
    return genac.fit(u, margins="uniform", flips="none", **choices)


def cpu_timed(action: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=genac.GenacWarning):
        return action(), time.process_time() - start


def median_seconds(*actions: Callable[[], Any], repeats: int) -> list[float]:
    """The actions take turns, so that a slow spell of the machine hits them all."""
    rounds = [[timed(action)[1] for action in actions] for _ in range(repeats)]
    return [statistics.median(seconds) for seconds in zip(*rounds, strict=True)]


def each_alone(measure: Callable[..., Row], cases: Iterable[tuple]) -> list[Row]:
    """One fresh process for each case, one at a time, with its peak memory."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        return [pool.submit(_with_peak, measure, case).result() for case in cases]


def in_parallel(measure: Callable[..., Row], cases: Iterable[tuple]) -> list[Row]:
    """For results that are no timings."""
    with ProcessPoolExecutor(max_tasks_per_child=1000) as pool:
        return [future.result() for future in [pool.submit(measure, *case) for case in cases]]


def _with_peak(measure: Callable[..., Row], case: tuple) -> Row:
    row, unit = measure(*case), 1 if sys.platform == "darwin" else 1024
    return row | {"peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9}
