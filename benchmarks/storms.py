"""Return periods of storms, on drawn series whose rate is known."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtr

import genac
from benchmarks.measuring import Row, in_parallel

SEEDS, YEARS, LONG_YEARS, RESAMPLES = 50, 30, 20_000, 50
# Of the latent daily series: each column's autocorrelation, and their correlation.
MEMORY, CORRELATION = 0.7, 0.6
# The event is that a storm exceeds this quantile of the days, in both columns.
QUANTILE = 0.997
THRESHOLD_QUANTILE, GAP_DAYS = 0.98, 4


def _uniform_days(years: int, seed: int) -> np.ndarray:
    covariance = np.array([[1, CORRELATION], [CORRELATION, 1]]) * (1 - MEMORY**2)
    steps = np.random.default_rng(seed).multivariate_normal([0, 0], covariance, int(years * 365.25))
    return ndtr(lfilter([1], [1, -MEMORY], steps, axis=0))


def _in_units(u: np.ndarray) -> np.ndarray:
    """Return rain with a Pareto tail, and a surge with an exponential one."""
    return np.stack([50 * ((1 - u[..., 0]) ** -0.1 - 1), -0.1 * np.log1p(-u[..., 1])], axis=-1)


@cache
def _true_rate(peaks: int) -> float:
    """Return the storms a year that are in the event, counted in a very long series."""
    u = _uniform_days(LONG_YEARS, seed=10**6)
    days = np.flatnonzero((u[:, :peaks] > THRESHOLD_QUANTILE).any(1))
    storms = pd.DataFrame(u[days]).groupby(np.cumsum(np.diff(days, prepend=0) > GAP_DAYS))
    tops = storms.max().to_numpy() if peaks == 2 else u[days[storms[0].idxmax()]]
    return float((tops > QUANTILE).all(1).sum() / LONG_YEARS)


def _storm_rate(peaks: int, seed: int) -> Row:
    x, names = _in_units(_uniform_days(YEARS, seed)), ["rain", "surge"]
    series = pd.DataFrame(x, pd.date_range("1990", periods=len(x)), names)
    events = {"peaks": names[:peaks], "gap": f"{GAP_DAYS}d"}
    limits = zip(names, _in_units(np.full(2, QUANTILE)), strict=True)
    model = genac.fit(series, "auto", seed=seed, tails="pareto", events=events, resamples=RESAMPLES)
    found = model.return_period({name: (limit, None) for name, limit in limits})
    (low, high), truth = found.return_period_interval, _true_rate(peaks)
    ratio = found.probability * model.rows_per_year / truth
    return {"peaks": peaks, "years": 1 / truth, "ratio": ratio, "holds": low <= 1 / truth <= high}


def storm_rates() -> list[Row]:
    """The rate of a joint extreme from 30 years of days, over the true one; and its 90% interval"""
    results = pd.DataFrame(in_parallel(_storm_rate, product((1, 2), range(SEEDS))))
    figures = {
        "true period, years": ("years", "first"),
        "median ÷ truth": ("ratio", "median"),
        "covered": ("holds", "mean"),
    }
    return results.groupby("peaks").agg(**figures).reset_index().to_dict("records")
