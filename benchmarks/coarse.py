"""Ties, censoring and few rows: how close fits come to the truth."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import stats

import genac
from benchmarks.measuring import (
    THETAS,
    TRAIN_ROWS,
    Row,
    at_tau,
    cpu_timed,
    in_parallel,
    known,
    node,
)
from genac.archimedean.lattice import Lattice
from genac.archimedean.parametric import Parametric
from genac.archimedean.training.best_family import best_family
from genac.copula.boxes import log_likelihood
from genac.copula.kendall import kendall_taus
from genac.copula.pseudo_observations import Intervals, ranks
from genac.model.model import state_of

FRESH_ROWS = 10_000
TRUTHS = {"independent": ("Gumbel", 1.0), "Clayton": ("Clayton", 2.0), "Gumbel": ("Gumbel", 2.0)}

Coarsening = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def _binned(edges: np.ndarray) -> Coarsening:
    def ends(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cell = np.searchsorted(edges, u).clip(1, len(edges) - 1)
        return edges[cell - 1], edges[cell]

    return ends


# Each gives the interval that is all that a table keeps of a true u.
KINDS: dict[str, Coarsening] = {
    "80% zeros": lambda u: (np.where(u < 0.8, 0, u), np.maximum(u, 0.8)),
    "0/1": _binned(np.array([0, 0.6, 1])),
    "Poisson(1)": _binned(np.r_[stats.poisson(1).cdf(np.arange(-1, 9)), 1]),
    "one digit": _binned(stats.norm.cdf(np.r_[-np.inf, np.arange(-4.95, 5, 0.1), np.inf])),
    "capped": lambda u: (np.minimum(u, 0.7), np.where(u > 0.7, 1, u)),
    "continuous": lambda u: (u, u),
}


def coarsened(u: np.ndarray, kinds: list[str]) -> Intervals:
    ends = np.array([KINDS[kind](column) for kind, column in zip(kinds, u.T, strict=True)])
    return Intervals(ends[:, 0].T, ends[:, 1].T)


def _fit(table: Any, **choices: Any) -> tuple[genac.Model, float]:
    return cpu_timed(lambda: genac.fit(table, **choices))


def tied_columns() -> list[Row]:
    """The gap in the interval likelihood, and the time beside the same rows' uncoarsened"""
    rows = pd.DataFrame(
        [row for part in in_parallel(_tied, product(TRUTHS, range(2))) for row in part]
    )
    worst = {
        "fits": ("gap", "size"),
        "worst gap": ("gap", "max"),
        "worst time ratio": ("ratio", "max"),
    }
    return rows.groupby("columns", sort=False).agg(**worst).reset_index().to_dict("records")


def _tied(name: str, seed: int) -> list[Row]:
    family, theta = TRUTHS[name]
    cases = {kind: [kind] * 2 for kind in list(KINDS)[:-1]} | {"ten, mixed": (list(KINDS) * 2)[:10]}
    rows = []
    _fit(coarsened(known("Joe", 2).sample(50, 0), ["0/1"] * 2).middle)
    for label, kinds in cases.items():
        truth = known(family, len(kinds), theta)
        u = truth.sample(TRAIN_ROWS, seed)
        table = coarsened(u, kinds).middle
        # A fit takes a fraction of a second, so one timing would be mostly noise.
        ratio = np.median([_fit(table)[1] / _fit(u)[1] for _ in range(3)])
        model = _fit(table)[0]
        fresh = coarsened(truth.sample(FRESH_ROWS, 10**6 + seed), kinds)
        gap = (log_likelihood(truth, fresh) - log_likelihood(model.copula, fresh)).mean()
        rows.append({"columns": label, "gap": gap, "ratio": ratio})
    return rows


def tied_trees() -> list[Row]:
    """Six columns in two groups, half of them coarse, over ten seeds"""
    rows = pd.DataFrame(in_parallel(_tied_tree, product(("clayton", "gumbel"), range(10))))
    summary = {"trees found": ("found", "sum"), "worst error in tau-b": ("error", "max")}
    return rows.groupby("truth").agg(**summary).reset_index().to_dict("records")


def _tied_tree(family: str, seed: int) -> Row:
    def level(tau: float, *children: object) -> dict:
        return node(family, 1 / (1 - tau) if family == "gumbel" else 2 * tau / (1 - tau), *children)

    truth = genac.Nested(**level(0.25, level(0.5, 0, 1, 2), level(0.65, 3, 4, 5)))
    kinds = ["80% zeros", "0/1", "Poisson(1)", *["continuous"] * 3]
    kinds = np.random.default_rng(seed).permutation(kinds).tolist()
    model = _fit(coarsened(truth.sample(TRAIN_ROWS, seed), kinds).middle, model="hac")[0]
    true = kendall_taus(coarsened(truth.sample(40_000, 10**6), kinds).middle)
    error = np.abs(kendall_taus(model.sample(40_000, seed=0).to_numpy(float)) - true).max()
    return {"truth": family, "found": model.tree == [[0, 1, 2], [3, 4, 5]], "error": error}


def censored_columns() -> list[Row]:
    """A third of each of two columns censored at random, at tau 0.5, over five seeds"""
    rows = pd.DataFrame(in_parallel(_censored, product(("Clayton", "Gumbel"), range(5))))
    return rows.groupby("truth").max().reset_index().to_dict("records")


def _censored(family: str, seed: int) -> Row:
    lives = -np.log1p(-known(family, 2, 2.0).sample(TRAIN_ROWS, seed))
    ends = np.random.default_rng(10**6 + seed).exponential(2, lives.shape)
    table = pd.DataFrame(np.c_[np.minimum(lives, ends), lives > ends], columns=list("abAB"))
    model = _fit(table, censored={"a": "A", "b": "B"})[0]
    return {"truth": family, "worst error in tau": abs(model.copula.kendall_tau() - 0.5)}


def small_tables() -> list[Row]:
    """200 tables of 10 to 100 rows: the NLL a column behind the best family's, on fresh rows"""
    rows = pd.DataFrame(in_parallel(_small_table, [(seed,) for seed in range(200)]))
    behind = rows["behind"]
    summary = {"mean": behind.mean(), "median": behind.median(), "worst": behind.max()}
    return [summary | {"tables that keep a learned generator": int(rows["learned"].sum())}]


def _small_table(seed: int) -> Row:
    rng = np.random.default_rng(seed)
    family, tau = list(THETAS)[seed % 4], rng.uniform(1e-3, 0.95)
    count, dim = round(10 ** rng.uniform(1, 2)), int(rng.integers(2, 31))
    truth = at_tau(family, dim, tau)
    u, fresh = truth.sample(count, seed), Intervals.exact(truth.sample(2000, 10**6 + seed))
    model, both = _fit(u)[0], [np.zeros(dim, bool), np.ones(dim, bool)]
    best = best_family(Intervals.exact(ranks(u)), both)
    behind = (best.log_likelihood(fresh) - log_likelihood(model.copula, fresh)).mean() / dim
    return {"behind": behind, "learned": not isinstance(state_of(model).joint.fitted, Parametric)}


def lattice_error() -> list[Row]:
    """The estimate for many interval cells minus the exact log chance, on 500 rows of 8 counts"""
    groups = node("gumbel", 2, *range(4)), node("gumbel", 4, *range(4, 8))
    copulas = {
        f"{f} {theta:g}": known(f, 8, theta) for f, theta in [*THETAS.items(), ("Gumbel", 1)]
    }
    rows = []
    for name, copula in (
        copulas | {"nested": genac.Nested(**node("gumbel", 1.5, *groups))}
    ).items():
        cells, root = coarsened(copula.sample(500, seed=0), ["Poisson(1)"] * 8), copula._root
        assert root is not None
        estimate = Lattice.of(root).log_probability(
            torch.tensor(cells.lower), torch.tensor(cells.upper)
        )
        errors = estimate.numpy() - copula.log_interval_prob(cells.lower, cells.upper)
        sizes = {"root mean square": np.sqrt(np.mean(errors**2)), "worst": np.abs(errors).max()}
        rows.append({"copula": name, "mean error": errors.mean()} | sizes)
    return rows


ACCURACY = [tied_columns, tied_trees, censored_columns, small_tables, lattice_error]
