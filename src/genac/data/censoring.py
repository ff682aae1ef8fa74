"""The distribution of a column of which some cells are only bounds."""

import numpy as np

from genac.reading.observed import ABOVE, BELOW

TURNBULL_STEPS, TURNBULL_TOLERANCE = 10_000, 1e-10


def shares(x: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The chance of lying below all exact values, at each distinct one in order, and above all."""
    exact, below, above = x[sides == 0], x[sides == BELOW], x[sides == ABOVE]
    if len(below) and len(above):
        return _turnbull(exact, below, above)
    return _kaplan_meier(-exact, -below)[::-1] if len(below) else _kaplan_meier(exact, above)


def _kaplan_meier(exact: np.ndarray, above: np.ndarray) -> np.ndarray:
    from scipy import stats  # Slow to import, and a saved model has no use for it.

    cdf = stats.ecdf(stats.CensoredData(exact, right=above)).cdf
    levels = np.append(0.0, cdf.evaluate(np.unique(exact)))
    return np.diff(levels, prepend=0.0, append=1.0)


def _turnbull(exact: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """Kaplan-Meier with bounds on both sides, which SciPy lacks.

    Each censored cell is shared among the values that it allows, in proportion to their chances,
    until those no longer change.
    """
    values, counts = np.unique(exact, return_counts=True)
    counts, size = np.pad(counts, 1), len(values) + 2
    # How many cells allow the places up to each one, and how many allow those from it on.
    up_to = np.bincount(np.searchsorted(values, below, "left"), minlength=size)
    onward = np.bincount(np.searchsorted(values, above, "right") + 1, minlength=size)
    chances = counts.astype(float)
    chances[0], chances[-1] = up_to[0], onward[-1]
    for _ in range(TURNBULL_STEPS):
        lower, upper = chances.cumsum().clip(1e-300), chances[::-1].cumsum()[::-1].clip(1e-300)
        claims = (up_to / lower)[::-1].cumsum()[::-1] + (onward / upper).cumsum()
        before, chances = chances, counts + chances * claims
        if np.abs(chances - before).max() < TURNBULL_TOLERANCE * chances.sum():
            break
    return chances / chances.sum()
