"""Contours: the pairs of values whose joint exceedance has a given probability.

The curve is traced along rays in the plane of the two marginal exceedance probabilities, on which
the joint probability is monotone. Its likeliest point is the design event (Salvadori, De Michele
and Durante, 2011).
"""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from genac.answers.intervals import interval
from genac.answers.probability import HOWS, warn_below_threshold
from genac.answers.return_periods import Rated
from genac.copula.base import ROUGH, USUAL
from genac.copula.boxes import log_boxes
from genac.copula.pseudo_observations import Intervals
from genac.errors import InputError, check_choice, warn
from genac.joint.distribution import Joint
from genac.numerics.roots import regula_falsi

# Each ray is the log of the ratio of its two steps. They crowd at the corner of the curve.
RAYS = np.sinh(np.linspace(-4.5, 4.5, 101)) / 10
BAND_RAYS = RAYS[::5]
# How far a point's probability may be from the one asked for, as a share of it.
TOLERANCE = 0.01
SECANT_TOLERANCE, ROUGH_SECANT_TOLERANCE = 1e-4, 3e-3
LEAST_PROBABILITY = 1e-9


def contour(
    model: Rated,
    resamples: Sequence[Rated],
    names: tuple[Any, Any],
    how: str,
    probability: float | None,
    period: float | None,
) -> pd.DataFrame:
    """Return the frame that `Model.contour` describes, for a probability or else for a period."""

    def probability_under(rated: Rated) -> Any:
        if period is None:
            return probability
        if not 1 < (rows := period * rated.rate) < math.inf:
            raise InputError(
                f"--period must be longer than one of the model's {rated.noun}, got {period:g}."
            )
        return 1 / rows

    joint, level = model.joint, probability_under(model)
    check_choice("how", how, HOWS)
    if not isinstance(level, numbers.Real) or not LEAST_PROBABILITY <= float(level) < 1:
        raise InputError(
            f"A contour's probability must lie between {LEAST_PROBABILITY:g} and 1, got "
            f"{level!r}. It is one over the return period in rows."
        )
    columns = joint.positions(names, "The contour")
    if columns[0] == columns[1]:
        raise InputError(f"A contour needs two different columns, got {names[0]!r} twice.")
    pair = _Pair(joint, columns, float(level), how)
    x = pair.settled(pair.values(pair.trace(RAYS)))
    actual = pair.probabilities(pair.exceedances(x))
    kept = _usable(pair, x, actual)
    if joint.thresholds and not _stays_in_storms(pair, x[kept]):
        warn_below_threshold(joint, "Part of the contour")
    labels = [joint.columns[j] for j in columns]
    density = pair.log_density(x[kept])
    extras = {"probability": actual[kept], "design_event": np.arange(len(kept)) == density.argmax()}
    if resamples:

        def curve(resample: Rated) -> np.ndarray:
            other = _Pair(resample.joint, columns, probability_under(resample), how)
            traced = other.trace(BAND_RAYS).T
            finer = [np.interp(RAYS[kept], BAND_RAYS, np.log(s)) for s in traced]
            return other.values(np.exp(finer).T)

        ends = dict(zip(("low", "high"), interval(resamples, curve), strict=True))
        extras |= {f"{end}:{n}": ends[end][:, i] for end in ends for i, n in enumerate(labels)}
    frame = pd.concat([pd.DataFrame(x[kept], columns=labels), pd.DataFrame(extras)], axis=1)
    frame.attrs = {"unit": model.unit, "rows_per_year": model.rows_per_year}
    return frame


class _Pair:
    """Two columns of a model. Points are arrays (n, 2): x in the table's units, s = P(X > x)."""

    def __init__(self, joint: Joint, columns: list[int], probability: float, how: str) -> None:
        self.joint, self.columns, self.probability, self.how = joint, columns, probability, how
        self.margins = [joint.margins[j] for j in columns]

    def probabilities(self, s: np.ndarray) -> np.ndarray:
        """Return the probability that both columns exceed their values, or that either does."""
        lower = self._rows(1 - s.clip(1e-15, 1))
        accuracy = ROUGH if self.joint.is_rough else USUAL
        both = np.exp(log_boxes(self.joint.copula, Intervals(lower, 0 * lower + 1), accuracy))
        return both if self.how == "all" else s.sum(1) - both

    def trace(self, rays: np.ndarray) -> np.ndarray:
        """Return the s of the contour on each ray."""
        steps, p = np.exp(np.minimum(0, np.outer(rays, [-1, 1]))), self.probability

        def on_ray(t: np.ndarray) -> np.ndarray:
            # At t = 0 the larger s is p, for "any", and the smaller one for "all".
            if self.how == "any":
                return p * steps * 2 ** t[:, None]
            return p ** (steps * (1 - t[:, None]))

        low, high = (-1.0, 0.0) if self.how == "any" else (0.0, 1.0)
        return on_ray(self._solve(on_ray, np.full(len(rays), low), np.full(len(rays), high)))

    def settled(self, x: np.ndarray) -> np.ndarray:
        """Return the points put back on the contour where ties or rounding moved them off it.

        The value that moved further stays, and the other is solved for again.
        """
        s = self.exceedances(x)
        off = np.flatnonzero(np.abs(self.probabilities(s) / self.probability - 1) > TOLERANCE / 3)
        if not len(off):
            return x
        trials = [x[off]]
        for free in np.eye(2, dtype=bool):

            def with_other(t: np.ndarray, free: np.ndarray = free) -> np.ndarray:
                return np.where(free, np.exp(t)[:, None], s[off])

            ends = np.full(len(off), np.log(self.probability / 1000)), np.zeros(len(off))
            solved = self.values(with_other(self._solve(with_other, *ends)))
            trials.append(np.where(free, solved, x[off]))
        misses = [
            np.abs(self.probabilities(self.exceedances(own)) - self.probability) for own in trials
        ]
        x = x.copy()
        x[off] = np.array(trials)[np.argmin(misses, 0), np.arange(len(off))]
        return x

    def values(self, s: np.ndarray) -> np.ndarray:
        """Return the x that are exceeded with the probabilities s."""
        own = [margin.from_uniform(1 - s[:, i]) for i, margin in enumerate(self.margins)]
        return np.column_stack(own).astype(float)

    def exceedances(self, x: np.ndarray) -> np.ndarray:
        """Return the s of the values x."""
        own = [margin.true_cdf(x[:, i]) for i, margin in enumerate(self.margins)]
        return 1 - np.column_stack(own)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return the pair's joint log density, of shape (n,)."""
        own = [margin.to_uniform(x[:, i]) for i, margin in enumerate(self.margins)]
        of_margins = sum(margin.log_density(x[:, i]) for i, margin in enumerate(self.margins))
        u = np.column_stack(own)
        return self.joint.copula.log_prob(self._rows(u)) + of_margins

    def _rows(self, u: np.ndarray) -> np.ndarray:
        rows = np.full((len(u), len(self.joint.columns)), np.nan)
        rows[:, self.columns] = u
        return rows

    def _solve(
        self, point: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
    ) -> np.ndarray:
        """Return the t at which `point` is on the contour, or else the nearer end."""

        def miss(t: np.ndarray) -> np.ndarray:
            return np.log(self.probabilities(point(t)).clip(min=1e-30) / self.probability)

        tolerance = ROUGH_SECANT_TOLERANCE if self.joint.is_rough else SECANT_TOLERANCE
        return regula_falsi(miss, low, high, tolerance)


def _stays_in_storms(pair: _Pair, x: np.ndarray) -> bool:
    """Return whether every point can be exceeded only above some threshold."""
    is_above = x >= [pair.joint.thresholds.get(j, math.inf) for j in pair.columns]
    return bool((is_above.any(1) if pair.how == "all" else is_above).all())


def _usable(pair: _Pair, x: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """Return the numbers of the distinct points that lie on the contour."""
    distinct = np.sort(np.unique(x, axis=0, return_index=True)[1])
    misses = np.abs(actual[distinct] / pair.probability - 1)
    if (misses <= TOLERANCE).sum() >= 3:
        return distinct[misses <= TOLERANCE]
    for j, margin in zip(pair.columns, pair.margins, strict=False):
        if np.isfinite(margin.reach[1]) and pair.probability < 1 - margin.edges[1]:
            raise InputError(
                f"A probability of {pair.probability:.3g} lies past the end of "
                f"{pair.joint.columns[j]!r}; {margin.advice_beyond}."
            )
    warn(
        "The columns have too few different values for pairs of just this probability. The "
        "contour has the nearest ones, each with its own probability."
    )
    return distinct[(actual[distinct] > 0) | (misses == misses.min())]
