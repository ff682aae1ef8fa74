"""Margins from a continuous distribution of `scipy.stats`, such as the GEV or Pearson III."""

import difflib
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from genac.errors import InputError
from genac.margins.base import FARTHEST, FittedEnd, Margin, decimals_of
from genac.table.table import ABOVE, BELOW

# Every combination of these is tried for the shapes, as a start.
SHAPE_STARTS = (-1.5, -0.5, -0.2, 0.05, 0.25, 0.6, 1.0, 1.6, 3.0, 8.0, 30.0)
MOST_SHAPES = 3
# A support that ends within this share of the range from a value has run into a singularity.
SINGULAR_GAP = 1e-4
# These are far too slow to evaluate, or describe a statistic and no measurement.
UNFIT = ("kstwo", "ksone", "levy_stable", "studentized_range", "irwinhall", "vonmises")


@dataclass(frozen=True)
class NamedMargin(Margin):
    """The distribution `scipy.stats.NAME(*parameters)`: its shapes, then location and scale."""

    name: str
    parameters: tuple[float, ...]
    values: np.ndarray  # the least and the greatest that were observed
    count: float
    decimals: int | None

    @property
    def support(self) -> tuple[float, float]:
        lower, upper = self._family.support(*self.parameters)
        return float(lower), float(upper)

    @property
    def fitted_ends(self) -> tuple[FittedEnd, FittedEnd]:
        return FittedEnd(self.name, 0.5), FittedEnd(self.name, 0.5)

    @np.errstate(all="ignore")
    def unrounded_cdf(self, x: np.ndarray, inclusive: bool = True) -> np.ndarray:
        return self._family.cdf(x, *self.parameters)

    def unrounded_quantile(self, u: np.ndarray) -> np.ndarray:
        return self._family.ppf(u.clip(FARTHEST, 1 - FARTHEST), *self.parameters)

    @np.errstate(all="ignore")
    def log_density(self, x: np.ndarray) -> np.ndarray:
        return self._held_above_zero(self._family.logpdf(x, *self.parameters), x)

    def stored(self) -> dict[str, Any]:
        return {
            "distribution": self.name,
            "parameters": list(self.parameters),
            "values": self.values.tolist(),
            "count": self.count,
            "decimals": self.decimals,
        }

    def refitted(self, x: np.ndarray, sides: np.ndarray, knots: int) -> "NamedMargin":
        return fit_named(self.name, x, sides, self.parameters[:-2])

    def rescaled(self, location: float, scale: float) -> "NamedMargin":
        *shapes, own_location, own_scale = self.parameters
        parameters = (*shapes, location + scale * own_location, scale * own_scale)
        return NamedMargin(self.name, parameters, location + scale * self.values, self.count, None)

    @cached_property
    def _family(self) -> Any:
        return family_named(self.name)


def family_named(name: str) -> Any:
    """Return the continuous distribution of `scipy.stats` with this name, or raise `InputError`."""
    from scipy import stats  # Slow to import, and most models have no use for it.

    known = {
        key: family
        for key, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous) and key not in UNFIT
        if family.numargs <= MOST_SHAPES
    }
    if not isinstance(name, str) or name not in known:
        usual = {"gev": "genextreme", "gumbel": "gumbel_r", "weibull": "weibull_min"}
        close = difflib.get_close_matches(str(name).lower(), [*known, *usual], n=1)
        hint = f"Did you mean {usual.get(close[0], close[0])!r}?" if close else "Try genextreme."
        raise InputError(
            f"{name!r} is no continuous distribution of scipy.stats that genac can fit. {hint}"
        )
    return known[name]


@np.errstate(all="ignore")
def fit_named(
    name: str, x: np.ndarray, sides: np.ndarray, shapes: Sequence[float] | None = None
) -> NamedMargin:
    """Return the distribution fitted to values without NaN by maximum likelihood, with censoring.

    The search starts from the best probability plot over a grid of shapes, or from `shapes`. Where
    the likelihood is singular at an end of the support, the product of spacings is maximised
    instead (Cheng and Amin, 1983). A distribution of positive values keeps its location at 0, and
    one on [0, 1] its scale at 1 too.
    """
    family = family_named(name)
    grid = (
        [shapes] if shapes is not None else itertools.product(SHAPE_STARTS, repeat=family.numargs)
    )
    grid = [own for own in grid if not np.isnan(family.support(*own)).any()]
    free = _free_parameters(family, x[sides != BELOW], name)
    # In units of the data's own spread, every search is alike.
    centre, unit = (float(np.median(x)) if free == 2 else 0.0), (float(x.std()) if free else 1.0)
    z = (x - centre) / unit
    exact, below, above = (np.sort(z[sides == side]) for side in (0, BELOW, ABOVE))
    distinct, counts = np.unique(exact, return_counts=True)

    def parameters(point: np.ndarray) -> tuple[float, ...]:
        own = point[family.numargs :]
        return (
            *point[: family.numargs],
            own[1] if free == 2 else 0.0,
            np.exp(own[0]) if free else 1.0,
        )

    def censored(theta: tuple[float, ...]) -> float:
        pairs = (family.logcdf, below), (family.logsf, above)
        return sum(log(bounds, *theta).sum() for log, bounds in pairs if len(bounds))

    def log_likelihood(point: np.ndarray) -> float:
        return counts @ family.logpdf(distinct, *parameters(point)) + censored(parameters(point))

    def log_spacings(point: np.ndarray) -> float:
        spacings = np.diff(family.cdf(distinct, *parameters(point)), prepend=0, append=1)
        # Tied values share the spacing below them; the last is unknown if rows lie beyond it.
        weights = np.r_[counts, not len(above)]
        return weights @ np.log(spacings.clip(min=0) + 1e-300) + censored(parameters(point))

    starts = [point for own in grid for point in _starts(family, own, np.sort(z), free)]
    best = _maximum(log_likelihood, starts)
    if best is None or _is_singular(family, parameters(best), exact):
        best = _maximum(log_spacings, starts)
    if best is None or not np.isfinite(log_likelihood(best)):
        raise InputError(f"No {name} distribution has all its values within its support.")
    *fitted, location, scale = map(float, parameters(best))
    theta = (*fitted, centre + unit * location, unit * scale)
    return NamedMargin(name, theta, np.array([x.min(), x.max()]), len(x), decimals_of(x))


def _free_parameters(family: Any, x: np.ndarray, name: str) -> int:
    """Return 2 if location and scale are fitted, 1 for the scale alone, and 0 for neither."""
    if family.a < 0 or name == "uniform":
        return 2
    is_share = family.b == 1
    if len(outside := x[(x <= 0) | (is_share & (x >= 1))]):
        span = "between 0 and 1" if is_share else "above 0"
        raise InputError(
            f"It holds {outside[0]:g}, outside the support of {name}, which lies {span}. Choose "
            "another distribution, such as genextreme or pearson3."
        )
    return 0 if is_share else 1


def _starts(family: Any, shapes: Sequence[float], z: np.ndarray, free: int) -> list[np.ndarray]:
    """Return points (shapes, log scale, location) whose quantiles match those of the sorted z."""
    levels = np.array([0.5 / len(z), 0.25, 0.5, 0.75, 1 - 0.5 / len(z)])
    own, seen = family.ppf(levels, *shapes), np.quantile(z, levels)
    if free < 2:
        scales = [seen[2] / own[2], 0.99 * z[0] / own[0], 1.01 * z[-1] / own[-1]]
        return [np.r_[shapes, np.log(scale)][: family.numargs + free] for scale in scales]
    # By the quartiles; and by the extremes, which puts every value within the support.
    inner, outer = (seen[3] - seen[1]) / (own[3] - own[1]), np.ptp(z) / (own[-1] - own[0])
    pairs = (inner, seen[2] - inner * own[2]), (outer, z[0] - outer * own[0])
    return [np.r_[shapes, np.log(scale), location] for scale, location in pairs]


def _maximum(score: Callable[[np.ndarray], float], starts: list[np.ndarray]) -> np.ndarray | None:
    """Return the local maximum above the best start, by Nelder-Mead; None if none is finite."""
    from scipy.optimize import minimize

    def loss(point: np.ndarray) -> float:
        return -value if np.isfinite(value := score(point)) else np.inf

    start = min(starts, key=loss, default=None)
    if start is None or np.isinf(loss(start)):
        return None
    if not len(start):
        return start
    simplex = np.vstack([start, start + 0.1 * np.diag(np.maximum(np.abs(start), 1))])
    options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-3}
    return minimize(loss, start, method="Nelder-Mead", options=options).x


def _is_singular(family: Any, theta: tuple[float, ...], exact: np.ndarray) -> bool:
    """Return whether an end of the support has closed in on the most extreme value."""
    lower, upper = family.support(*theta)
    gap = min(exact[0] - lower if theta[-2] or lower else np.inf, upper - exact[-1])
    if family.name == "pearson3" and theta[0]:
        # SciPy does not report this bound.
        gap = np.abs(exact[[0, -1]] - (theta[1] - 2 * theta[2] / theta[0])).min()
    return bool(gap < SINGULAR_GAP * np.ptp(exact))
