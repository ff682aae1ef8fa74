"""The search for a named distribution's parameters, under censoring and truncation.

The likelihood is maximised by Nelder-Mead. Where it is singular at an end of the support, the
product of spacings is maximised instead (Cheng and Amin, 1983).
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from genac.tables.margins.distributions import Distribution, family_named, is_tabulated
from genac.tables.table import ABOVE, BELOW

# Every combination of these is tried for the shapes, as a start.
SHAPE_STARTS = (-1.5, -0.5, -0.2, 0.05, 0.25, 0.6, 1.0, 1.6, 3.0, 8.0, 30.0)
# A fit is singular if the gap between an end of its support and the outermost value is below this
# share of that value's distance from the median.
SINGULAR_GAP = 1e-4
# A truncated distribution keeps at least this probability, or its cdf would lose its digits.
LEAST_KEPT = 0.01
# A search has converged when a fresh simplex gains less than this many nats for each 1,000 rows.
SETTLED = 0.05
# It has failed if that has not happened after this many simplexes.
RESTARTS = 8

Score = Callable[[Distribution], float]


@dataclass(frozen=True)
class Sample:
    """The values that a distribution is fitted to, which can be seen only within `cut`."""

    exact: np.ndarray  # distinct, and rising
    counts: np.ndarray
    tops: np.ndarray  # the upper end of each exact value's rounding interval
    below: np.ndarray  # the bounds of the left-censored cells
    above: np.ndarray  # the bounds of the right-censored cells
    cut: np.ndarray  # the lower and the upper point of truncation, which may be infinite

    @classmethod
    def of(cls, x: np.ndarray, sides: np.ndarray, step: float, cut: tuple[float, float]) -> Self:
        """Return the sample of values that are rounded to `step`, which may be 0."""
        exact, counts = np.unique(x[sides == 0], return_counts=True)
        bounds = x[sides == BELOW], x[sides == ABOVE]
        return cls(exact, counts, exact + step / 2, *bounds, np.array(cut))

    def mapped(self, rising: Callable[[np.ndarray], np.ndarray]) -> "Sample":
        """Return the sample of a rising function of the values."""
        others = map(rising, (self.tops, self.below, self.above, self.cut))
        return Sample(rising(self.exact), self.counts, *others)

    @cached_property
    def rows(self) -> np.ndarray:
        """Every row's value or bound, rising."""
        return np.sort(np.r_[self.exact.repeat(self.counts), self.below, self.above])

    def log_likelihood(self, fit: Distribution) -> float:
        """Return the log-likelihood of all rows."""
        of_exact = self.counts @ fit.log_density(self.exact)
        return of_exact + self._censoring_and_truncation(fit, *self._cdf_at_cut(fit))

    def log_spacings(self, fit: Distribution) -> float:
        """Return the log product of spacings, or -inf if a value lies outside the support."""
        if not fit.support[0] < self.exact[0] <= self.exact[-1] < fit.support[1]:
            return -math.inf
        start, end = self._cdf_at_cut(fit)
        spacings = np.diff(fit.cdf(self.tops), prepend=start, append=end)
        # Tied values share a spacing. The one above the greatest value counts once, unless
        # censored rows lie in it or the cut leaves it no room.
        has_last_spacing = not len(self.above) and self.tops[-1] < self.cut[1]
        weights = np.r_[self.counts, int(has_last_spacing)]
        of_exact = weights @ np.log(spacings.clip(min=1e-300))
        return of_exact + self._censoring_and_truncation(fit, start, end)

    def _cdf_at_cut(self, fit: Distribution) -> tuple[float, float]:
        """Return the cdf at both ends of the cut."""
        start, end = fit.cdf(self.cut) if np.isfinite(self.cut).any() else (0.0, 1.0)
        return start, end

    def _censoring_and_truncation(self, fit: Distribution, start: float, end: float) -> float:
        """Return the censored rows' log-likelihood, with every row's term for the truncation."""
        if not end - start >= LEAST_KEPT:
            return -math.inf
        total = -len(self.rows) * math.log(end - start)
        if len(self.below):
            total += np.log(fit.cdf(self.below) - start).sum()
        if len(self.above):
            total += np.log(fit.survival(self.above) - (1 - end)).sum()
        return total


@dataclass(frozen=True)
class Search:
    """The search in one family. A `location` or a `scale` that is given is not searched for.

    A point of the simplex holds the shapes, and the fit's median and spread in place of its
    location and scale. Those hardly move with the shapes, which avoids a long, narrow ridge.
    """

    name: str
    sample: Sample
    location: float | None = None
    scale: float | None = None
    floor: float = -math.inf  # below which the support must not reach

    @np.errstate(all="ignore")
    def best(self, near: Distribution | None = None) -> Distribution | None:
        """Return the best fit from a grid of shapes, or from `near`; None if the search fails."""
        grid = [near.parameters[:-2]] if near else self._grid
        starts = [start for shapes in grid for start in self._starts(shapes)]
        if near:
            starts.append(near)
        fit = self._maximum(self.sample.log_likelihood, starts, refuse_singular=True)
        if fit is None:
            fit = self._maximum(self.sample.log_spacings, starts, refuse_singular=False)
        return fit if fit and self._is_sound(fit) else None

    def _maximum(
        self, score: Score, starts: list[Distribution], refuse_singular: bool
    ) -> Distribution | None:
        """Return the local maximum of `score` that Nelder-Mead reaches from the best start.

        Returns None if the search never settles, or comes to a singular fit that it must refuse.
        """
        from scipy.optimize import minimize

        def loss(fit: Distribution) -> float:
            if self.floor > -math.inf and not fit.support[0] >= self.floor:
                return math.inf
            value = score(fit)
            return -value if np.isfinite(value) else math.inf

        def loss_at(point: np.ndarray) -> float:
            try:
                return loss(self._fit_at(point))
            except (ArithmeticError, RuntimeError, ValueError):  # SciPy's, at absurd shapes
                return math.inf

        start = min(starts, key=loss, default=None)
        if start is None or math.isinf(least := loss(start)):
            return None
        point = self._point_of(start)
        if not len(point):  # Every parameter is fixed.
            return start
        for restart in range(RESTARTS):
            simplex = np.vstack([point, point + 0.1 * np.eye(len(point))])
            options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-3}
            found = minimize(loss_at, point, method="Nelder-Mead", options=options)
            gain, least, point = least - found.fun, found.fun, found.x
            if math.isinf(least):
                return None
            fit = self._fit_at(point)
            if refuse_singular and self._is_singular(fit):
                return None
            if restart and gain < SETTLED * max(len(self.sample.rows) / 1000, 1):
                return fit
        return None

    @cached_property
    def _grid(self) -> list[tuple[float, ...]]:
        """The shapes to start from."""
        family = family_named(self.name)
        # Each start of a tabulated family costs a table, so its grid is coarser.
        stride = max(family.numargs, 1) if is_tabulated(self.name) else 1
        grid = itertools.product(SHAPE_STARTS[::stride], repeat=family.numargs)
        return [shapes for shapes in grid if not np.isnan(family.support(*shapes)).any()]

    @cached_property
    def _is_positive(self) -> np.ndarray:
        """Which of the shapes can only be positive, and so are searched for by their log."""
        return np.array(self._grid).min(0) > 0

    @cached_property
    def _units(self) -> tuple[float, float]:
        """The sample's median and interquartile range, or standard deviation if that is 0."""
        low, median, high = np.quantile(self.sample.rows, [0.25, 0.5, 0.75])
        return median, (high - low) or self.sample.rows.std()

    def _starts(self, shapes: tuple[float, ...]) -> Iterator[Distribution]:
        """Yield fits with these shapes whose quantiles match the sample's."""
        x, standard = self.sample.rows, Distribution(self.name, (*shapes, 0.0, 1.0))
        levels = np.array([0.5 / len(x), 0.25, 0.5, 0.75, 1 - 0.5 / len(x)])
        if is_tabulated(self.name) and not standard.table:
            return
        try:
            least, low, middle, high, greatest = standard.quantile(levels)
        except (ArithmeticError, RuntimeError, ValueError):
            return
        median, spread = self._units
        if self.location is None:
            # One start matches the quartiles. The other matches the extremes, which puts every
            # value within the support.
            inner, outer = spread / (high - low), np.ptp(x) / (greatest - least)
            pairs = [(median - inner * middle, inner), (x[0] - outer * least, outer)]
        else:
            # A scale matches the median, or either extreme with 1% to spare.
            distances = (np.array([x[0], median, x[-1]]) - self.location) * [0.99, 1, 1.01]
            scales = distances / [least, middle, greatest]
            pairs = [(self.location, self.scale or scale) for scale in scales]
        for location, scale in pairs:
            if np.isfinite(location) and 0 < scale < math.inf:
                yield Distribution(self.name, (*shapes, float(location), float(scale)))

    def _standard_units(self, shapes: tuple[float, ...]) -> tuple[float, float]:
        """Return the median and the spread at location 0 and scale 1, where that is cheap."""
        if not shapes or is_tabulated(self.name):
            return 0.0, 1.0
        low, median, high = family_named(self.name).ppf([0.25, 0.5, 0.75], *shapes)
        # Under a fixed location, it is the median that the rows pin down.
        return median, high - low if self.location is None else median

    def _point_of(self, fit: Distribution) -> np.ndarray:
        """Return a fit's unbounded coordinates: its shapes, then any free log spread and median.

        The last two are in the sample's `_units`.
        """
        *shapes, location, scale = fit.parameters
        point = np.where(self._is_positive, np.log(shapes), np.arcsinh(shapes)).tolist()
        (median, spread), (centre, unit) = self._standard_units(tuple(shapes)), self._units
        if self.scale is None:
            point.append(np.log(scale * spread / unit))
        if self.location is None:
            point.append((location + scale * median - centre) / unit)
        return np.array(point)

    def _fit_at(self, point: np.ndarray) -> Distribution:
        """Return the inverse of `_point_of`."""
        head, rest = np.split(point, [len(self._is_positive)])
        shapes = tuple(np.where(self._is_positive, np.exp(head), np.sinh(head)).tolist())
        (median, spread), (centre, unit) = self._standard_units(shapes), self._units
        scale = self.scale or np.exp(rest[0]) * unit / spread
        location = self.location
        if location is None:
            location = centre + unit * rest[1] - scale * median
        return Distribution(self.name, (*shapes, float(location), float(scale)))

    def _is_sound(self, fit: Distribution) -> bool:
        """Return whether a fit holds all rows, and is not so far out that SciPy's formulas fail."""
        if is_tabulated(self.name) and not fit.table:
            return False
        levels = np.array([0.001, 0.1, 0.5, 0.9, 0.999])
        is_invertible = np.allclose(fit.cdf(fit.quantile(levels)), levels, atol=1e-3)
        return is_invertible and bool(np.isfinite(self.sample.log_likelihood(fit)))

    def _is_singular(self, fit: Distribution) -> bool:
        """Return whether an end of the support has closed in on the most extreme value."""
        exact, (lower, upper) = self.sample.exact, fit.support
        # An end at a fixed location cannot close in.
        lower_gap = math.inf if lower == self.location else exact[0] - lower
        gaps = np.array([lower_gap, upper - exact[-1]])
        from_median = np.abs(exact[[0, -1]] - np.median(exact))
        return bool((gaps < SINGULAR_GAP * from_median).any())
