"""Contours: the pairs of values whose joint exceedance has a given probability.

The curve is traced along rays in the plane of the two marginal exceedance probabilities, on which
the joint probability is monotone. Its likeliest point is the design event (Salvadori, De Michele
and Durante, 2011).
"""

import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from genac.copula.base import ROUGH, USUAL, Condition
from genac.copula.boxes import log_boxes
from genac.copula.intervals import Intervals
from genac.errors import InputError, check_choice, warn
from genac.model.answers.intervals import interval
from genac.model.answers.probability import HOWS, stays_in_storms, warn_below_threshold
from genac.model.answers.return_periods import Rated
from genac.model.joint.distribution import Joint
from genac.numerics.roots import regula_falsi
from genac.tables.margins.base import MIN_TAIL_PROBABILITY, NARROW_TIE_SHARE, Margin

# A ray is named by the log of its slope. Rays crowd near the diagonal, where the curve bends most.
RAYS = np.sinh(np.linspace(-4.5, 4.5, 101)) / 10
# A resample's curve is traced on these rays alone, and interpolated between them.
BAND_RAYS = RAYS[::5]
# How far a point's probability may be from the one asked for, as a share of it.
TOLERANCE = 0.01
# The error allowed to the log probability of a point on the model's own curve.
SECANT_TOLERANCE = 1e-4
# The error allowed to it on a resample's curve, and where the point's values are rounded anyway.
ROUGH_SECANT_TOLERANCE = 3e-3
# The smallest probability for which a contour is traced.
LEAST_PROBABILITY = 1e-9
# A value that is exceeded with more than this probability is not extreme.
ORDINARY_EXCEEDANCE = 0.25
# On a flat arm of the curve, one column's value is at least this many times as rare as the other's.
ARM_RATIO = 5
# A value counts as a grade or a count if more rows than this share it. Fewer may do so by rounding.
HEAP_ROWS = 8


def contour(
    model: Rated,
    resamples: Sequence[Rated],
    names: tuple[Any, Any],
    how: str,
    probability: float | None,
    period: float | None,
    progress: bool,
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
    joint.check_ordered(columns, "contour")
    if columns[0] == columns[1]:
        raise InputError(f"A contour needs two different columns, got {names[0]!r} twice.")
    pair = _Pair(joint, columns, float(level), how)
    labels = [joint.columns[j] for j in columns]
    with tqdm(desc="contour", total=1 + len(resamples), leave=False, disable=not progress) as bar:
        x, actual = pair.settled(pair.values(pair.on_rays(RAYS, pair.trace(RAYS))))
        if not actual.any():
            # As with two True/False columns, each point has a value that nothing exceeds.
            x = np.where(pair.exceedances(x) > 0, x, pair.next_lower(x))
            actual = pair.probabilities(pair.exceedances(x))
        kept = _usable(pair, x, actual)
        x, actual, s = x[kept], actual[kept], pair.exceedances(x[kept])
        design = pair.log_density(x).argmax()
        extras = {"probability": actual, "design_event": np.arange(len(x)) == design}
        bar.update()
        if resamples:
            edges = _band(pair, x, resamples, probability_under, bar)
            for end, edge in zip(("low", "high"), edges, strict=True):
                extras |= {f"{end}:{name}": edge[:, i] for i, name in enumerate(labels)}
    if not all(stays_in_storms(joint, pair.event(point), {}, how) for point in x):
        warn_below_threshold(joint, "Part of the contour")
    frame = pd.concat([pd.DataFrame(x, columns=labels), pd.DataFrame(extras)], axis=1)
    is_on_arm = how == "all" and s[design].max() > max(
        ORDINARY_EXCEEDANCE, ARM_RATIO * s[design].min()
    )
    frame.attrs = {
        "unit": model.unit,
        "rows_per_year": model.rows_per_year,
        "design_exceedances": s[design].tolist(),
        "flat_arm": labels[s[design].argmax()] if is_on_arm else None,
        "own_levels": _own_levels(model, resamples, columns, probability_under),
        **_meanings(joint, labels),
    }
    return frame


def _own_levels(
    model: Rated,
    resamples: Sequence[Rated],
    columns: list[int],
    probability_under: Callable[[Rated], float],
) -> dict[Any, list[float]]:
    """Return the level that each column alone exceeds that often, then any ends of its interval."""

    def levels(rated: Rated) -> list[float]:
        u = np.array([1 - probability_under(rated)])
        return [float(rated.joint.margins[j].from_uniform(u)[0]) for j in columns]

    figures = [levels(model)]
    if resamples:
        low, high = interval(resamples, levels)
        figures += [np.minimum(low, figures[0]), np.maximum(high, figures[0])]
    names = [model.joint.columns[j] for j in columns]
    return dict(zip(names, np.transpose(figures).tolist(), strict=True))


def _meanings(joint: Joint, names: list) -> dict[str, Any]:
    """Return what the numbers of typed columns stand for: `labels` from 0 up, or seconds."""
    types = {name: joint.types[name] for name in names if name in joint.types}
    durations = [name for name, column in types.items() if column.kind == "duration"]
    labels = {name: types[name].labels or ["False", "True"] for name in types.keys() - durations}
    return {"labels": labels, "durations": durations}


class _Pair:
    """Two columns of a model. Points are arrays (n, 2): x in the table's units, s = P(X > x)."""

    def __init__(self, joint: Joint, columns: list[int], probability: float, how: str) -> None:
        self.joint, self.columns, self.probability, self.how = joint, columns, probability, how
        self.margins = [joint.margins[j] for j in columns]

    def event(self, point: np.ndarray) -> list[tuple[int, Condition]]:
        """Return the conditions, by column number, that each value of one point is exceeded."""
        return [(j, (x, math.inf)) for j, x in zip(self.columns, point, strict=True)]

    def probabilities(self, s: np.ndarray) -> np.ndarray:
        """Return the probability that both columns exceed their values, or that either does."""
        lower = self._rows(1 - s.clip(MIN_TAIL_PROBABILITY, 1))
        accuracy = ROUGH if self.joint.is_rough else USUAL
        upper = np.where(np.isnan(lower), np.nan, 1.0)
        both = np.exp(log_boxes(self.joint.copula, Intervals(lower, upper), accuracy))
        both[s.min(1) <= 0] = 0  # Nothing exceeds the highest grade.
        return both if self.how == "all" else s.sum(1) - both

    def on_rays(self, rays: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Return the s at the fraction t of the stretch of each ray where the contour can lie.

        For "all", the rays are straight in log s, and the smaller s runs from p to 1. For "any",
        they are straight in s, and the larger s runs from p / 2 to p.
        """
        steps = np.exp(np.minimum(0, np.outer(rays, [-1, 1])))
        if self.how == "any":
            return self.probability * steps * 2 ** (t[:, None] - 1)
        return self.probability ** (steps * (1 - t[:, None]))

    def rays_through(self, s: np.ndarray) -> np.ndarray:
        """Return the ray on which each s lies."""
        s = s.clip(MIN_TAIL_PROBABILITY, 1 - MIN_TAIL_PROBABILITY)
        steps = s if self.how == "any" else np.log(s)
        return np.log(steps[:, 1] / steps[:, 0])

    def trace(self, rays: np.ndarray) -> np.ndarray:
        """Return the t at which each ray crosses the contour."""
        tolerance = ROUGH_SECANT_TOLERANCE if self.joint.is_rough else SECANT_TOLERANCE
        ends = np.zeros(len(rays)), np.ones(len(rays))
        return self._solve(partial(self.on_rays, rays), ends, tolerance)

    def settled(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the points, put back where ties or rounding moved them, and their probabilities.

        Each value in turn stays while the other is solved for again, and the best trial is kept.
        """
        x, actual = x.copy(), self.probabilities(self.exceedances(x))
        off = np.flatnonzero(np.abs(actual / self.probability - 1) > TOLERANCE / 3)
        if not len(off):
            return x, actual
        trials = [x[off], *(self.solved_for(free, x[off], actual[off]) for free in range(2))]
        found = [
            actual[off],
            *(self.probabilities(self.exceedances(trial)) for trial in trials[1:]),
        ]
        best = np.abs(np.array(found) - self.probability).argmin(0), np.arange(len(off))
        x[off], actual[off] = np.array(trials)[best], np.array(found)[best]
        return x, actual

    def solved_for(self, free: int, x: np.ndarray, actual: np.ndarray | None = None) -> np.ndarray:
        """Return the points with the value in column `free`, 0 or 1, moved onto the contour.

        Their `actual` probabilities, if known, tell which way to search.
        """
        s, is_free, p = self.exceedances(x), np.arange(2) == free, self.probability

        def point(t: np.ndarray) -> np.ndarray:
            return np.where(is_free, np.exp(t)[:, None], s)

        # One column's s is at least the probability of "all", and at most that of "any".
        ends = (p, 1.0) if self.how == "all" else (p / 1000, p)
        low, high = (np.full(len(x), math.log(end)) for end in ends)
        if actual is not None:
            now = np.log(s[:, free].clip(MIN_TAIL_PROBABILITY)).clip(low, high)
            low, high = np.where(actual > p, [low, now], [now, high])
        solved = self.values(point(self._solve(point, (low, high), ROUGH_SECANT_TOLERANCE)))
        return np.where(is_free, solved, x)

    def wide_ties(self, x: np.ndarray) -> np.ndarray:
        """Return a mask, (n, 2), of each point's more common value, if many rows share it."""
        widths = np.column_stack([margin.tie_width(column) for margin, column in self._columns(x)])
        least = [max(NARROW_TIE_SHARE, HEAP_ROWS / margin.count) for margin in self.margins]
        return (widths > least) & (np.arange(2) == widths.argmax(1)[:, None])

    def next_lower(self, x: np.ndarray) -> np.ndarray:
        """Return the values just below the tied values x."""
        below = [
            margin.unrounded_cdf(column, inclusive=False) for margin, column in self._columns(x)
        ]
        return self.values(1 - np.column_stack(below) * (1 - LEAST_PROBABILITY))

    def values(self, s: np.ndarray) -> np.ndarray:
        """Return the x that are exceeded with the probabilities s."""
        x = [margin.from_uniform(1 - column) for margin, column in self._columns(s)]
        return np.column_stack(x).astype(float)

    def exceedances(self, x: np.ndarray) -> np.ndarray:
        """Return the probabilities s with which the values x are exceeded."""
        return 1 - np.column_stack([margin.true_cdf(column) for margin, column in self._columns(x)])

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return the pair's joint log density, of shape (n,)."""
        u = np.column_stack([margin.to_uniform(column) for margin, column in self._columns(x)])
        of_margins = sum(margin.log_density(column) for margin, column in self._columns(x))
        return self.joint.copula.log_prob(self._rows(u)) + of_margins

    def _columns(self, points: np.ndarray) -> Iterator[tuple[Margin, np.ndarray]]:
        """Yield each of the two margins with its column of the points."""
        return zip(self.margins, points.T, strict=True)

    def _rows(self, u: np.ndarray) -> np.ndarray:
        """Return the points as rows of the whole copula, with NaN in its other columns."""
        rows = np.full((len(u), len(self.joint.columns)), np.nan)
        rows[:, self.columns] = u
        return rows

    def _solve(
        self,
        point: Callable[[np.ndarray], np.ndarray],
        ends: tuple[np.ndarray, np.ndarray],
        tolerance: float,
    ) -> np.ndarray:
        """Return the t at which `point` is on the contour, or else the nearer end."""

        def miss(t: np.ndarray, is_open: np.ndarray) -> np.ndarray:
            found = self.probabilities(point(t)[is_open])
            return np.log(found.clip(min=1e-30) / self.probability)

        return regula_falsi(miss, *ends, tolerance)


def _band(
    pair: _Pair,
    x: np.ndarray,
    resamples: Sequence[Rated],
    probability_under: Callable[[Rated], float],
    bar: tqdm,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the low and the high edge, each (n, 2), of the 90% band about the points x.

    Each point is compared with those of the resamples' contours that lie on the same ray.
    """
    # `settled` has moved some points to other rays, and the band must follow them.
    rays, is_tied = pair.rays_through(pair.exceedances(x)), pair.wide_ties(x)

    def curve(resample: Rated) -> np.ndarray:
        bar.update()
        other = _Pair(resample.joint, pair.columns, probability_under(resample), pair.how)
        t = np.interp(rays, BAND_RAYS, other.trace(BAND_RAYS))
        points = other.values(other.on_rays(rays, t))
        # A grade or a count stays, so that the band is that of the other value beside it.
        for free in range(2):
            if (rows := is_tied[:, 1 - free]).any():
                points[rows] = other.solved_for(free, x[rows])
        return points

    low, high = interval(resamples, curve)
    # Where most resamples fall on one side, as at the largest row, the band is widened.
    return np.minimum(low, x), np.maximum(high, x)


def _usable(pair: _Pair, x: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """Return the numbers of the distinct points that lie on the contour, in order along it."""
    distinct = np.sort(np.unique(x, axis=0, return_index=True)[1])
    distinct = distinct[pair.rays_through(pair.exceedances(x[distinct])).argsort(kind="stable")]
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
    return distinct[actual[distinct] > 0] if actual.any() else distinct
