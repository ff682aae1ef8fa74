"""Extremes that come in runs: how far apart two independent ones are, and how long runs last."""

import numpy as np

# A value above this quantile of its column counts as extreme, unless the user names a threshold.
USUAL_QUANTILE = 0.98
# Exceedances count as independent at a lag whose autocorrelation is this close to its floor.
FLOOR_TOLERANCE = 0.05
# An autocorrelation below this is weak. The floor is never taken to be higher.
WEAK_CORRELATION = 0.2
# The floor is measured on lags up to this multiple of the first lag with a weak autocorrelation.
FLOOR_LAG_MULTIPLE = 10


def dependence_lag(exceeds: np.ndarray) -> int:
    """Return the first lag, in rows, at which the exceedances' autocorrelation has died away.

    Seasons keep the autocorrelation above 0 long after a storm has ended. So it need only fall to
    a floor, which is its median over many lags. `exceeds` is a mask of the rows.
    """
    from scipy.fft import next_fast_len  # An awkward length is several times slower.

    if len(exceeds) < 2 or exceeds.all() or not exceeds.any():
        return 1
    length = next_fast_len(2 * len(exceeds), real=True)
    spectrum = np.fft.rfft(exceeds - exceeds.mean(), length)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2, length)[: len(exceeds)]
    correlations = covariances[1:] / covariances[0]
    first_weak = 1 + int((correlations < WEAK_CORRELATION).argmax())
    floor = np.clip(np.median(correlations[: FLOOR_LAG_MULTIPLE * first_weak]), 0, WEAK_CORRELATION)
    return 1 + int((correlations < floor + FLOOR_TOLERANCE).argmax())


def run_numbers(times: np.ndarray, gap: float) -> np.ndarray:
    """Return the number of each sorted time's run, from 0. A step longer than `gap` ends a run."""
    return np.cumsum(np.diff(times, prepend=times[:1]) > gap)


def run_sizes(exceeds: np.ndarray) -> np.ndarray:
    """Return the number of exceedances in each run, where `dependence_lag` separates runs."""
    return np.bincount(run_numbers(np.flatnonzero(exceeds), dependence_lag(exceeds)))


def run_dispersion(exceeds: np.ndarray) -> float:
    """Return the variance of a count of exceedances over its mean, if their runs come at random.

    That is E[size²] / E[size] over the runs, as for any compound Poisson count, or 1 without any.
    """
    sizes = run_sizes(exceeds)
    return float((sizes**2).sum() / sizes.sum()) if len(sizes) else 1.0


def spelt_duration(seconds: float) -> str:
    """Return a length of time in the largest unit of which it has at least two."""
    units = {"days": 86_400, "hours": 3600, "minutes": 60}
    unit = next((unit for unit, size in units.items() if seconds >= 2 * size), None)
    return f"{seconds / units[unit]:.3g} {unit}" if unit else f"{seconds:.3g} seconds"
