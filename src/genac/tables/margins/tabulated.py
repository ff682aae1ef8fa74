"""A density's cdf and quantiles as cubic splines, for families that SciPy evaluates slowly."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

# A table starts with this many evenly spaced knots.
KNOTS = 1000
# The knots are in y, about the log of the distance from 0 or an end of the support, within ± this.
FARTHEST_Y = 100.0
# A table ends where the density of y is this many nats below its peak.
DEPTH = 55.0
# Its range is narrowed at most this many times, and its steps are then divided at most as often.
REFINEMENTS = 5
# More knots are added until no step between two holds more probability than this.
STEP_MASS = 0.004
# A table whose total probability is further from 1 has missed something.
MASS_TOLERANCE = 1e-6

Curve = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class _Axis:
    """A smooth map between the support (low, high) of x and the whole line of y."""

    low: float
    high: float

    def x(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return x, and dx/dy."""
        if np.isinf(self.low) and np.isinf(self.high):
            return np.sinh(y), np.cosh(y)
        if np.isinf(self.high):
            return self.low + np.exp(y), np.exp(y)
        if np.isinf(self.low):
            return self.high - np.exp(-y), np.exp(-y)
        part = (self.high - self.low) / (1 + np.exp(-y))
        return self.low + part, part / (1 + np.exp(y))

    def y(self, x: np.ndarray) -> np.ndarray:
        """Return y, which is infinite at and beyond an end of the support."""
        if np.isinf(self.low) and np.isinf(self.high):
            return np.arcsinh(x)
        x = x.clip(self.low, self.high)
        from_low = 0.0 if np.isinf(self.low) else np.log(x - self.low)
        return from_low - (np.zeros_like(x) if np.isinf(self.high) else np.log(self.high - x))


@dataclass(frozen=True)
class Tabulated:
    """Hermite splines, both ways, between y and the logit of the cdf."""

    axis: _Axis
    logit_at: Any
    y_at: Any

    @np.errstate(all="ignore")
    def cdf(self, x: np.ndarray) -> np.ndarray:
        """Return P(X <= x), which is 0 or 1 beyond the table."""
        y, (first, last) = self.axis.y(x), self.logit_at.x[[0, -1]]
        inside = 1 / (1 + np.exp(-self.logit_at(y.clip(first, last))))
        return np.where(y < first, 0.0, np.where(y > last, 1.0, inside))

    @np.errstate(all="ignore")
    def quantile(self, u: np.ndarray) -> np.ndarray:
        """Return the inverse of `cdf`."""
        logits = (np.log(u) - np.log1p(-u)).clip(*self.y_at.x[[0, -1]])
        x, _ = self.axis.x(self.y_at(logits))
        return x


@np.errstate(all="ignore")
def tabulate(log_density: Curve, support: tuple[float, float]) -> Tabulated | None:
    """Return the table of a density, by Gauss-Legendre quadrature; None if it does not sum to 1."""
    from scipy.interpolate import CubicHermiteSpline

    axis, y = _Axis(*support), np.linspace(-FARTHEST_Y, FARTHEST_Y, KNOTS)

    def log_density_of(y: np.ndarray) -> np.ndarray:
        x, slope = axis.x(y)
        logs = log_density(x) + np.log(slope)
        return np.where(logs < np.inf, logs, -np.inf)

    def density_of(y: np.ndarray) -> np.ndarray:
        return np.exp(log_density_of(y))

    for _ in range(REFINEMENTS):
        heights = log_density_of(y)
        first, last = np.flatnonzero(heights >= heights.max() - DEPTH)[[0, -1]]
        y = np.linspace(y[max(first - 1, 0)], y[min(last + 1, KNOTS - 1)], KNOTS)
        if last - first > KNOTS / 20:  # Enough knots saw the density to trust these ends.
            break
    masses = _integrals(density_of, y)
    for _ in range(REFINEMENTS):
        if not STEP_MASS < masses.max() < np.inf:
            break
        # A sharp peak needs its flanks divided too, so a step is divided by the probability that
        # lies within four steps of it.
        nearby = np.convolve(masses, np.ones(9), "same").clip(max=1)
        steps = np.append(0, np.ceil(nearby / STEP_MASS / 4).clip(min=1).cumsum())
        y = np.interp(np.arange(steps[-1] + 1), steps, y)
        masses = _integrals(density_of, y)
    if not abs(masses.sum() - 1) < MASS_TOLERANCE:
        return None
    # Each tail is summed from its own end, which keeps its precision.
    y, below, above = y[1:-1], masses.cumsum()[:-1], masses[::-1].cumsum()[::-1][1:]
    logits, slopes = np.log(below / above), density_of(y) * (1 / below + 1 / above)
    kept = np.isfinite(logits + slopes + 1 / slopes) & (np.diff(logits, prepend=-np.inf) > 0)
    y, logits, slopes = y[kept], logits[kept], slopes[kept]
    return Tabulated(
        axis, CubicHermiteSpline(y, logits, slopes), CubicHermiteSpline(logits, y, 1 / slopes)
    )


def _integrals(curve: Curve, knots: np.ndarray) -> np.ndarray:
    """Return the integral from each knot to the next."""
    (nodes, weights), half = np.polynomial.legendre.leggauss(3), np.diff(knots) / 2
    return curve(knots[:-1, None] + np.outer(half, 1 + nodes)) @ weights * half
