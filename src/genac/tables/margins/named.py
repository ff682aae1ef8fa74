"""Margins from a named distribution, such as the GEV or Pearson III."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from genac.errors import InputError
from genac.tables.margins.base import MIN_TAIL_PROBABILITY, FittedEnd, Formula, Margin, decimals_of
from genac.tables.margins.distributions import (
    LOG_PEARSON,
    Distribution,
    distribution,
    family_named,
    log10,
)
from genac.tables.margins.likelihood import Sample, Search
from genac.tables.table import ABOVE, BELOW

# A fitted location must gain this many nats over a location of 0. By the likelihood-ratio test,
# with χ² = 8 on one degree of freedom, chance gives that about once in 200.
LOCATION_EVIDENCE = 4.0
# If the least value is below this share of the median, the location stays at 0 without a search.
NEAR_ZERO = 0.01
# These are distributions of a value's logarithm, so a negative value is a mistake.
OF_LOGS = ("lognorm", LOG_PEARSON)
# Zeros amid other values are a heap if they outnumber twice the ties beside them by this many
# Poisson standard deviations.
HEAP_DEVIATIONS = 3
# The `cut` of a distribution that is not truncated.
UNCUT = (-math.inf, math.inf)


class PointMass(NamedTuple):
    """A value with a probability of its own, such as the zero of a dry day."""

    value: float
    share: float


@dataclass(frozen=True)
class NamedMargin(Margin):
    """A named distribution, truncated to `cut`, beside any point mass."""

    name: str
    parameters: tuple[float, ...]  # its shapes, then location and scale
    values: np.ndarray  # the least and the greatest that were observed
    count: float
    decimals: int | None
    cut: tuple[float, float] = UNCUT
    point_mass: PointMass | None = None

    advice_beyond = "its named distribution ends there"

    @property
    def support(self) -> tuple[float, float]:
        ends = np.clip(self._distribution.support, *self.cut).tolist()
        if self.point_mass:
            ends.append(self.point_mass.value)
        return min(ends), max(ends)

    @property
    def fitted_ends(self) -> tuple[FittedEnd, FittedEnd]:
        return FittedEnd(self.name, 0.5), FittedEnd(self.name, 0.5)

    @property
    def formulas(self) -> list[Formula]:
        named = self._distribution.named_parameters
        if self.point_mass:
            named["zero_share"] = self.point_mass.share
        support = self._distribution.support
        for key, end in zip(("cut_below", "cut_above"), self.cut, strict=True):
            if support[0] < end < support[1]:
                named[key] = end
        return [Formula("all", self.name, named)]

    def unrounded_cdf(self, x: np.ndarray, inclusive: bool = True) -> np.ndarray:
        (start, end), (value, share) = self.cdf_at_cut, self._mass
        u = ((self._distribution.cdf(x) - start) / (end - start)).clip(0, 1)
        return (1 - share) * u + share * (x >= value if inclusive else x > value)

    def unrounded_quantile(self, u: np.ndarray) -> np.ndarray:
        (start, end), (value, share) = self.cdf_at_cut, self._mass
        before = self.unrounded_cdf(np.array([value]), inclusive=False)[0] if share else 0.0
        # The level within the continuous part, and then within the untruncated distribution.
        continuous = np.where(u > before, u - share, u) / (1 - share)
        level = (start + (end - start) * continuous).clip(
            MIN_TAIL_PROBABILITY, 1 - MIN_TAIL_PROBABILITY
        )
        x = self._distribution.quantile(level).clip(*self.cut)
        return np.where((before <= u) & (u <= before + share), value, x) if share else x

    def tie_width(self, x: np.ndarray) -> np.ndarray:
        return np.where(x == self._mass.value, self._mass.share, 0.0)

    def mid_cdf(self, x: np.ndarray) -> np.ndarray:
        return self.unrounded_cdf(x) - self.tie_width(x) / 2

    @np.errstate(all="ignore")
    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return the log density. A point mass is spread over the usual step between values."""
        (start, end), share = self.cdf_at_cut, self._mass.share
        result = self._distribution.log_density(x) + math.log((1 - share) / (end - start))
        result[(x < self.cut[0]) | (x > self.cut[1])] = -np.inf
        step = _step(self.decimals) or np.ptp(self.values) / self.count
        tie = self.tie_width(x)
        return np.where(tie > 0, np.log(tie / step), self._held_above_zero(result, x))

    def stored(self) -> dict[str, Any]:
        entry: dict[str, Any] = {
            "distribution": self.name,
            "parameters": list(self.parameters),
            "values": self.values.tolist(),
            "count": self.count,
            "decimals": self.decimals,
        }
        if self.cut != UNCUT:
            entry["cut"] = [end if math.isfinite(end) else None for end in self.cut]
        if self.point_mass:
            entry["point_mass"] = self.point_mass._asdict()
        return entry

    def refitted(self, x: np.ndarray, sides: np.ndarray, knots: int) -> "NamedMargin":
        """Return the margin fitted to other values, with the same cut and any fixed location."""
        is_zero = _zeros(x, sides, self.cut) if self.point_mass else np.zeros(len(x), bool)
        sample = _sample(self.name, x[~is_zero], sides[~is_zero], self.decimals, self.cut)
        location = self.parameters[-2]
        searches = _searches(self.name, sample, starts_at_cut=location == self.cut[0])
        # Of two searches, the first fixes the location and the last fits it.
        search = searches[0] if searches[0].location == location else searches[-1]
        fit = _best([search], Distribution(search.name, self.parameters))
        return replace(
            self,
            parameters=fit.parameters,
            values=np.array([x.min(), x.max()]),
            count=len(x),
            point_mass=self.point_mass and PointMass(0.0, float(is_zero.mean())),
        )

    def rescaled(self, location: float, scale: float) -> "NamedMargin":
        (low, high), (value, share) = self.cut, self._mass
        return replace(
            self,
            parameters=self._distribution.rescaled(location, scale).parameters,
            values=location + scale * self.values,
            decimals=None,
            cut=(location + scale * low, location + scale * high),
            point_mass=self.point_mass and PointMass(location + scale * value, share),
        )

    @cached_property
    def _distribution(self) -> Distribution:
        return distribution(self.name, self.parameters)

    @cached_property
    def cdf_at_cut(self) -> list[float]:
        """The whole distribution's cdf at both ends of the cut."""
        return self._distribution.cdf(np.array(self.cut)).tolist()

    @property
    def _mass(self) -> PointMass:
        """The point mass, or one of no probability."""
        return self.point_mass or PointMass(0.0, 0.0)


def fit_named(
    name: str, x: np.ndarray, sides: np.ndarray, threshold: float | None = None
) -> NamedMargin:
    """Return the distribution fitted to values without NaN by maximum likelihood, with censoring.

    Zeros are a point mass, and where they end the column, the distribution is truncated there. So
    it is at a `threshold` that all values are known to exceed.
    """
    decimals = decimals_of(x)
    cut = _cut(x, sides, decimals, threshold)
    is_zero = _zeros(x, sides, cut)
    sample = _sample(name, x[~is_zero], sides[~is_zero], decimals, cut)
    fit = _best(_searches(name, sample, starts_at_cut=threshold is not None))
    values = np.array([x.min(), x.max()])
    zeros = PointMass(0.0, float(is_zero.mean())) if is_zero.any() else None
    return NamedMargin(name, fit.parameters, values, len(x), decimals, cut, zeros)


def _step(decimals: int | None) -> float:
    """Return the step between rounded values, or 0 if they are not rounded."""
    return 0.0 if decimals is None else 10.0**-decimals


def _cut(
    x: np.ndarray, sides: np.ndarray, decimals: int | None, threshold: float | None
) -> tuple[float, float]:
    """Return the lower and the upper point of truncation, for the values before rounding.

    A threshold sets the lower one. Zeros set either, if they are the least or the greatest values.
    """
    (low, high), step = UNCUT, _step(decimals)
    if threshold is not None:
        # A value is above the threshold once it is rounded to the next step.
        low = (math.floor(threshold / step + 1e-6) + 0.5) * step if step else threshold
    if ((x == 0) & (sides == 0)).any():
        if x.min() == 0 and not ((x == 0) & (sides == BELOW)).any():
            low = step / 2
        elif x.max() == 0 and not ((x == 0) & (sides == ABOVE)).any():
            high = -step / 2
    return low, high


def _zeros(x: np.ndarray, sides: np.ndarray, cut: tuple[float, float]) -> np.ndarray:
    """Return a mask of the zeros that are a point mass.

    At an end of the column, all zeros are. Amid other values, rounding makes zeros too, about as
    many as it makes of the values beside 0. Only a clear surplus over those is a point mass.
    """
    is_zero = (x == 0) & (sides == 0)
    if not is_zero.any() or not cut[0] < 0 < cut[1]:
        return is_zero
    beside = x[x < 0].max(initial=-np.inf), x[x > 0].min(initial=np.inf)
    usual = int(np.isin(x, beside).sum()) // 2
    is_heap = is_zero.sum() > 2 * usual + HEAP_DEVIATIONS * math.sqrt(usual)
    return is_zero & (is_zero.cumsum() > usual) & is_heap


def _sample(
    name: str, x: np.ndarray, sides: np.ndarray, decimals: int | None, cut: tuple[float, float]
) -> Sample:
    """Return the values to fit, or raise an `InputError` if the distribution cannot have them."""
    sample, is_share = Sample.of(x, sides, _step(decimals), cut), _is_share(name)
    if not len(sample.exact) or not np.ptp(sample.rows):
        raise InputError("It has too few different values, zeros aside.")
    is_outside = np.where(sides == BELOW, x <= 0, x < 0)
    if is_share:
        is_outside |= (x >= 1) & (sides != BELOW)
    if (is_share or name in OF_LOGS) and is_outside.any():
        span = "between 0 and 1" if is_share else "above 0"
        raise InputError(
            f"It holds {x[is_outside][0]:g}, outside the support of {name}, which lies {span}. "
            "Choose another distribution, such as genextreme or pearson3."
        )
    return sample


def _is_share(name: str) -> bool:
    """Return whether the family lies on [0, 1], with no location or scale to fit."""
    family = family_named(name)
    return bool(family.a == 0 and family.b == 1) and name != "uniform"


def _searches(name: str, sample: Sample, starts_at_cut: bool) -> list[Search]:
    """Return the ways to fit a family, the simplest first."""
    if name == LOG_PEARSON:
        return [Search("pearson3", sample.mapped(log10))]
    if _is_share(name):
        return [Search(name, sample, 0.0, 1.0)]
    standard_start = family_named(name).a  # of the support, at location 0 and scale 1
    if starts_at_cut and standard_start == 0:
        return [Search(name, sample, float(sample.cut[0]))]
    if standard_start < 0 or name == "uniform" or sample.rows[0] < 0:
        return [Search(name, sample)]
    if sample.exact[0] < NEAR_ZERO * np.median(sample.rows):
        return [Search(name, sample, 0.0)]
    # A column of positive values must not get negative samples for the sake of a better fit.
    return [Search(name, sample, 0.0), Search(name, sample, floor=0.0)]


@np.errstate(all="ignore")
def _best(searches: list[Search], near: Distribution | None = None) -> Distribution:
    """Return the first search's fit, unless a second one's is plainly better."""
    fits = [fit for search in searches if (fit := search.best(near))]
    if not fits:
        raise InputError(
            "The search for its parameters did not converge to a fit that has all the values "
            "within its support. Choose another distribution, or data.tails=pareto."
        )
    if len(fits) == 1:
        return fits[0]
    # Both scores must agree: the likelihood favours a support that ends at an observed value, and
    # the product of spacings favours whichever fit was found by maximising it.
    scores = searches[0].sample.log_likelihood, searches[0].sample.log_spacings
    is_better = all(score(fits[1]) > score(fits[0]) + LOCATION_EVIDENCE for score in scores)
    return fits[1] if is_better else fits[0]
