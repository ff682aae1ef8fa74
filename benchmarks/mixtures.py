"""The mixture and model=auto on drawn rows, whose truth SciPy evaluates."""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import genac
from benchmarks.coarse import coarsened
from benchmarks.measuring import (
    TRAIN_ROWS,
    Row,
    cpu_timed,
    each_alone,
    fit_drawn,
    in_parallel,
    known,
    node,
)
from genac.copula.base import USUAL
from genac.copula.boxes import log_boxes
from genac.copula.kendall import kendall_taus
from genac.copula.pseudo_observations import Intervals
from genac.mixture.elliptical import fit_gaussian
from genac.model.model import state_of

FRESH_ROWS, FACTORS = 10_000, 4


class Elliptical:
    """A Gaussian or t copula, whose correlations have both signs and come from a few factors."""

    def __init__(self, dim: int, degrees: float | None, seed: int) -> None:
        loadings = np.random.default_rng(seed).normal(size=(dim, FACTORS))
        scatter = loadings @ loadings.T + FACTORS / 2 * np.eye(dim)
        correlation = scatter / np.sqrt(np.outer(scatter.diagonal(), scatter.diagonal()))
        self.joint: Any = stats.multivariate_normal(cov=correlation)
        self.margin: Any = stats.norm()
        if degrees:
            self.joint = stats.multivariate_t(shape=correlation, df=degrees)
            self.margin = stats.t(degrees)

    def sample(self, rows: int, seed: int) -> np.ndarray:
        return self.margin.cdf(self.joint.rvs(rows, random_state=seed))

    def log_prob(self, u: np.ndarray) -> np.ndarray:
        x = self.margin.ppf(u)
        return self.joint.logpdf(x) - self.margin.logpdf(x).sum(1)


def elliptical_rows() -> list[Row]:
    """model=mixture on Gaussian and t(4) rows: the worst of the seeds, in nats a column"""
    small = [(TRAIN_ROWS, 10, None), (TRAIN_ROWS, 10, 4), (100, 20, None), (100, 20, 4)]
    fits = in_parallel(_elliptical, [(*case, seed) for case, seed in product(small, range(3))])
    groups = pd.DataFrame(fits).groupby(["truth", "rows", "columns"], sort=False)
    table = groups.max().assign(seeds=groups.size()).reset_index().to_dict("records")
    wide = each_alone(_elliptical, [(TRAIN_ROWS, dim, 4, 0) for dim in (100, 500)])
    return table + [row | {"seeds": 1} for row in wide]


def _elliptical(rows: int, dim: int, degrees: float | None, seed: int) -> Row:
    truth = Elliptical(dim, degrees, seed)
    u, fresh = truth.sample(rows, seed), truth.sample(FRESH_ROWS, 10**6 + seed)
    model, seconds = cpu_timed(partial(genac.fit, u, "mixture", seed=seed, margins="uniform"))
    own = model.copula.log_prob(fresh).mean()
    gaussian = fit_gaussian(Intervals.exact(u)).log_prob(fresh).mean()
    return {
        "truth": "t" if degrees else "Gaussian",
        "rows": rows,
        "columns": dim,
        "gap": (truth.log_prob(fresh).mean() - own) / dim,
        "minus the Gaussian baseline": (gaussian - own) / dim,
        "seconds": seconds,
    }


def mixed_columns() -> list[Row]:
    """model=mixture on t(4) rows made 0/1, counts, 80% zeros and capped, beside two continuous"""
    errors = [row["error"] for row in in_parallel(_mixed, [(seed,) for seed in range(4)])]
    return [{"seeds": len(errors), "worst error in a pair's tau-b": max(errors)}]


def _mixed(seed: int) -> Row:
    truth = Elliptical(6, 4, seed)
    kinds = ["0/1", "Poisson(1)", "80% zeros", "capped", "continuous", "continuous"]
    model = genac.fit(coarsened(truth.sample(TRAIN_ROWS, seed), kinds).middle, "mixture", seed=seed)
    true = kendall_taus(coarsened(truth.sample(40_000, 10**6), kinds).middle)
    return {"error": np.abs(kendall_taus(model.sample(40_000, 0).to_numpy(float)) - true).max()}


def choices() -> list[Row]:
    """model=auto on six columns: the seeds, of ten, in which it picks the right model"""
    cases = product(("flat", "nested"), ("clayton", "gumbel"), range(10))
    groups = pd.DataFrame(in_parallel(_choice, cases)).groupby("truth", sort=False)
    return groups.sum().reset_index().to_dict("records")


def _choice(shape: str, family: str, seed: int) -> Row:
    groups = [node(family, 2.5, 0, 1, 2), node(family, 4, 3, 4, 5)]
    nested = shape == "nested"
    truth = genac.Nested(family, 1.5, groups) if nested else known(family.title(), 6, 2.0)
    model = fit_drawn(truth.sample(TRAIN_ROWS, seed), model="auto", seed=seed)
    right = state_of(model).kind != "mixture" and (len(model.tree) < 6) == nested
    return {"truth": f"{shape} {family.title()}", "right": right}


def mixture_error() -> list[Row]:
    """The log cdf of a mixture fitted to t(4) rows, minus that from 8,192 paths, at 100 rows"""
    return in_parallel(_mixture_error, [(4,), (10,), (50,)])


def _mixture_error(dim: int) -> Row:
    truth = Elliptical(dim, 4, seed=0)
    copula = fit_drawn(truth.sample(TRAIN_ROWS, seed=0), model="mixture").copula
    u = truth.sample(100, seed=1)
    finer = log_boxes(copula, Intervals(np.zeros_like(u), u), replace(USUAL, draws=8192, seed=1))
    errors = np.log(copula.cdf(u)) - finer
    sizes = {"root mean square": np.sqrt(np.mean(errors**2)), "worst": np.abs(errors).max()}
    return {"columns": dim, "median probability": np.exp(np.median(finer))} | sizes


ACCURACY = [elliptical_rows, mixed_columns, choices, mixture_error]
