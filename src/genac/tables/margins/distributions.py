"""The continuous distributions of `scipy.stats`, and the log-Pearson III, with their parameters."""

import difflib
import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from genac.errors import InputError
from genac.tables.margins.tabulated import Tabulated, tabulate

# A family may have this many shape parameters, beside its location and its scale.
MAX_SHAPE_PARAMETERS = 3
# Families that are far too slow to evaluate, or describe a test statistic or an angle.
EXCLUDED = ("kstwo", "ksone", "levy_stable", "studentized_range", "irwinhall", "vonmises")
# Families whose density SciPy integrates anew for each value of the cdf.
INTEGRATED = ("norminvgauss", "genhyperbolic", "geninvgauss")
# Families whose quantiles SciPy finds by root finding, one at a time, if the density is narrow.
SOLVED = ("invgauss",)
# Pearson III for log10(x), whose parameters are those of the logarithms.
LOG_PEARSON = "logpearson3"


@dataclass(frozen=True)
class Distribution:
    """`scipy.stats.NAME(*parameters)`: its shapes, then its location and its scale."""

    name: str
    parameters: tuple[float, ...]

    @cached_property
    def family(self) -> Any:
        """SciPy's family of this name."""
        return family_named(self.name)

    @cached_property
    def support(self) -> tuple[float, float]:
        """The least and the greatest value, which are NaN if the parameters are impossible."""
        lower, upper = self.family.support(*self.parameters)
        if self.family.name == "pearson3" and self.parameters[0] != 0:
            # A skewed Pearson III is a shifted gamma, whose end SciPy does not report.
            skew, mean, deviation = self.parameters
            bound = mean - 2 * deviation / skew
            lower, upper = (np.maximum(lower, bound), upper) if skew > 0 else (lower, bound)
        return float(lower), float(upper)

    @property
    def named_parameters(self) -> dict[str, float]:
        """The parameters under SciPy's names, and the GEV's shape with its usual sign too."""
        names = [*(self.family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        named = dict(zip(names, self.parameters, strict=True))
        if self.name == "genextreme":
            named["xi"] = -named["c"]
        return named

    @np.errstate(all="ignore")
    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return the log density, which is -inf outside the support."""
        return self.family.logpdf(x, *self.parameters)

    @np.errstate(all="ignore")
    def cdf(self, x: np.ndarray) -> np.ndarray:
        """Return P(X <= x)."""
        if self.name in INTEGRATED and self.table:
            return self.table.cdf((x - self.parameters[-2]) / self.parameters[-1])
        return self.family.cdf(x, *self.parameters)

    def survival(self, x: np.ndarray) -> np.ndarray:
        """Return P(X > x)."""
        return 1 - self.cdf(x) if self.name in INTEGRATED else self.family.sf(x, *self.parameters)

    def quantile(self, u: np.ndarray) -> np.ndarray:
        """Return the inverse of `cdf`."""
        if is_tabulated(self.name) and self.table:
            return self.parameters[-2] + self.parameters[-1] * self.table.quantile(u)
        return self.family.ppf(u, *self.parameters)

    def rescaled(self, location: float, scale: float) -> "Distribution":
        """Return the distribution of location + scale X."""
        *shapes, old_location, old_scale = self.parameters
        return Distribution(
            self.name, (*shapes, location + scale * old_location, scale * old_scale)
        )

    @cached_property
    def table(self) -> Tabulated | None:
        """The cdf and quantiles at location 0 and scale 1 as splines; None if quadrature fails."""
        shapes = self.parameters[:-2]
        return tabulate(lambda x: self.family.logpdf(x, *shapes), self.family.support(*shapes))


class LogPearson(Distribution):
    """The distribution of a value whose log10 is Pearson III."""

    @cached_property
    def of_logs(self) -> Distribution:
        """The distribution of log10(x)."""
        return Distribution("pearson3", self.parameters)

    @cached_property
    @np.errstate(over="ignore")
    def support(self) -> tuple[float, float]:
        lower, upper = np.power(10.0, self.of_logs.support).tolist()
        return lower, upper

    @np.errstate(all="ignore")
    def log_density(self, x: np.ndarray) -> np.ndarray:
        return np.where(
            x <= 0, -np.inf, self.of_logs.log_density(log10(x)) - np.log(x * math.log(10))
        )

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self.of_logs.cdf(log10(x))

    def survival(self, x: np.ndarray) -> np.ndarray:
        return self.of_logs.survival(log10(x))

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return 10 ** self.of_logs.quantile(u)

    def rescaled(self, location: float, scale: float) -> Distribution:
        raise NotImplementedError("Residuals have both signs, so they never get this distribution.")


def distribution(name: str, parameters: tuple[float, ...]) -> Distribution:
    """Return the distribution with this name and these parameters."""
    return (LogPearson if name == LOG_PEARSON else Distribution)(name, parameters)


@np.errstate(divide="ignore")
def log10(x: np.ndarray) -> np.ndarray:
    """Return log10(x), and -inf for any x that is not positive."""
    return np.log10(np.maximum(x, 0))


def is_tabulated(name: str) -> bool:
    """Return whether SciPy would solve this family's quantiles one at a time."""
    from scipy import stats

    has_no_formula = type(family_named(name))._ppf is stats.rv_continuous._ppf
    return has_no_formula or name in INTEGRATED + SOLVED


def family_named(name: str) -> Any:
    """Return the continuous distribution of `scipy.stats` with this name, or raise `InputError`."""
    known = _families()
    if not isinstance(name, str) or name not in known:
        usual = {"gev": "genextreme", "gumbel": "gumbel_r", "weibull": "weibull_min"}
        usual |= {"gpd": "genpareto", "lp3": LOG_PEARSON}
        close = difflib.get_close_matches(str(name).lower(), [*known, *usual], n=1)
        hint = f"Did you mean {usual.get(close[0], close[0])!r}?" if close else "Try genextreme."
        raise InputError(
            f"{name!r} is no continuous distribution of scipy.stats that genac can fit. {hint}"
        )
    return known[name]


@cache
def _families() -> dict[str, Any]:
    from scipy import stats  # Slow to import, and most models have no use for it.

    return {LOG_PEARSON: stats.pearson3} | {
        key: family
        for key, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous) and key not in EXCLUDED
        if family.numargs <= MAX_SHAPE_PARAMETERS
    }
