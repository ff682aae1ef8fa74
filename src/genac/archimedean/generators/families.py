"""The one-parameter generators, numbered as in Nelsen (2006)."""

import math
import numbers
from abc import abstractmethod
from functools import lru_cache
from typing import ClassVar, Self

import torch
from torch import Tensor

from genac.archimedean.generators.base import Composed, Generator
from genac.archimedean.generators.subordinators import GammaProcess, Stable
from genac.errors import InputError
from genac.numerics.boundary import on_cpu
from genac.numerics.logspace import (
    LOG_ZERO,
    bounded_exp,
    log_add,
    log_expm1_exp,
    log_exponential_cdf,
    log_softplus,
    log_sum,
    log_triangle,
    logit_of_log,
    off_zero,
    real,
    softplus,
)
from genac.numerics.variates import Rng, log_gammas, log_geometrics

FAMILIES: dict[str, type["Family"]] = {}


class Family(Generator):
    """A generator with one parameter θ, which lies between `least` and `most`.

    `theta` is one number, or a vector with a θ for each row.
    """

    name: ClassVar[str]
    least: ClassVar[float] = 0
    includes_least: ClassVar[bool] = False
    most: ClassVar[float] = math.inf

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name:
            cls.name, FAMILIES[name] = name, cls

    def __init__(self, theta: float | Tensor) -> None:
        title = type(self).__name__
        if isinstance(theta, Tensor) and theta.numel():
            extremes = [end.item() for end in on_cpu(theta, "theta").detach().aminmax()]
        elif isinstance(theta, numbers.Real) and not isinstance(theta, bool):
            extremes = [float(theta)]
        else:
            raise InputError(f"{title} needs a number for theta, got {theta!r}.")
        for number in extremes:
            if self.least < number < self.most or (self.includes_least and number == self.least):
                continue
            bounds = f"theta {'>=' if self.includes_least else '>'} {self.least}"
            bounds += f" and < {self.most}" if self.most < math.inf else ""
            raise InputError(f"{title} needs {bounds}, got {number:g}.")
        self.theta = real(theta)

    def of_rows(self, rows: Tensor | slice) -> Self:
        return type(self)(self.theta[rows]) if self.theta.ndim else self

    def inverse_and_slope(self, z: Tensor) -> tuple[Tensor, Tensor]:
        if not self.theta.ndim:
            return super().inverse_and_slope(z)
        for_each_value = type(self)(self.theta.expand_as(z).reshape(-1))
        s, slope = Generator.inverse_and_slope(for_each_value, z.reshape(-1))
        return s.reshape(z.shape), slope.reshape(z.shape)

    @classmethod
    def unconstrained(cls, raw: Tensor) -> Self:
        """Return the generator whose θ is the real number `raw`, mapped into the family's range."""
        raw = raw.clamp(-20.0, 20.0)
        return cls(cls.least + (raw.exp() if cls.most == math.inf else cls.most * raw.sigmoid()))


def _log_rising(start: Tensor, count: int) -> Tensor:
    """Return the log rising factorials a (a + 1) … (a + i - 1) of each a in `start`.

    The shape is (count, starts), with i from 0 along the first axis.
    """
    factors = (start + torch.arange(count, dtype=torch.float64)[:, None]).log().clamp(min=LOG_ZERO)
    return torch.cat([factors.new_zeros(1, start.numel()), factors.cumsum(0)])[:count]


@lru_cache(maxsize=16)
def _log_stirling(orders: range) -> Tensor:
    """Return log Stirling numbers of the second kind, cached for each step of a search for θ."""
    return log_triangle(orders, 0, 1.0)[:, 1:, None]


class Clayton(Family, name="clayton"):
    """(1 + t)^(-1/θ): a gamma frailty."""

    def log_derivatives(self, s: Tensor, orders: range) -> Tensor:
        k = torch.arange(orders.start, orders.stop)[:, None]
        rising = _log_rising(1 / self.theta, orders.stop)[orders.start :]
        return rising - (1 / self.theta + k) * softplus(s)

    def inverse(self, z: Tensor) -> Tensor:
        return log_expm1_exp(self.theta.log() + log_softplus(-z))

    def draw_log_frailty(self, count: int, rng: Rng) -> Tensor:
        return log_gammas((1 / self.theta).expand(count), rng)

    def tail_indices(self) -> tuple[float, float]:
        return 1 / self.theta.item(), 1.0


class CountFamily(Family):
    """φ(t) = g(e^-t), where g is the generating function of a frailty of whole numbers."""

    @abstractmethod
    def log_value(self, s: Tensor) -> Tensor:
        """Return log φ(t) at t = e^s."""

    @abstractmethod
    def log_factorial_moments(self, s: Tensor, i: Tensor) -> Tensor:
        """Return log(q^i g^(i)(q)) at q = e^-t, for the orders i = 1, 2, … of shape (orders, 1)."""

    def log_derivatives(self, s: Tensor, orders: range) -> Tensor:
        # |φ^(k)(t)| = Σ_i S(k, i) q^i g^(i)(q), with Stirling numbers S of the second kind.
        rows = [self.log_value(s)[None]] if 0 in orders else []
        if positive := range(max(orders.start, 1), orders.stop):
            i = torch.arange(1, orders.stop, dtype=torch.float64)[:, None]
            rows.append(log_sum(_log_stirling(positive) + self.log_factorial_moments(s, i), dim=1))
        return torch.cat(rows)

    def tail_indices(self) -> tuple[float, float]:
        return math.inf, 1.0


class Frank(CountFamily, name="frank"):
    """-log(1 - (1 - e^-θ) e^-t) / θ: a logarithmic frailty."""

    def _log_odds(self, s: Tensor) -> Tensor:
        t = bounded_exp(s)
        rest = log_add(log_exponential_cdf(s), -t - self.theta)
        return log_exponential_cdf(self.theta.log()) - t - rest

    def log_value(self, s: Tensor) -> Tensor:
        return log_softplus(self._log_odds(s)) - self.theta.log()

    def log_factorial_moments(self, s: Tensor, i: Tensor) -> Tensor:
        return i.lgamma() + i * self._log_odds(s) - self.theta.log()

    def inverse(self, z: Tensor) -> Tensor:
        below, above = self.theta.log() - softplus(-z), self.theta.log() - softplus(z)
        return log_softplus(log_exponential_cdf(above) - log_expm1_exp(below))

    def draw_log_frailty(self, count: int, rng: Rng) -> Tensor:
        log_success = -self.theta * torch.from_numpy(1 - rng.random(count))
        return log_geometrics(log_softplus(logit_of_log(log_success)), rng)


class Joe(CountFamily, name="joe"):
    """1 - (1 - e^-t)^(1/θ): a Sibuya frailty."""

    least, includes_least = 1, True

    def log_value(self, s: Tensor) -> Tensor:
        return log_exponential_cdf(log_softplus(-log_expm1_exp(s)) - self.theta.log())

    def log_factorial_moments(self, s: Tensor, i: Tensor) -> Tensor:
        alpha = 1 / self.theta
        rising = _log_rising(off_zero(1 - alpha), len(i)) + alpha.log()
        return rising + alpha * log_exponential_cdf(s) - i * log_expm1_exp(s)

    def inverse(self, z: Tensor) -> Tensor:
        return log_softplus(-log_expm1_exp(self.theta.log() + log_softplus(z)))

    def draw_log_frailty(self, count: int, rng: Rng) -> Tensor:
        if self.theta == 1:
            return torch.zeros(count, dtype=torch.float64)
        # Geometric, with a probability of success that is Beta(1/θ, 1 - 1/θ).
        alpha = (1 / self.theta).expand(count)
        logit_success = log_gammas(alpha, rng) - log_gammas(1 - alpha, rng)
        return log_geometrics(log_softplus(logit_success), rng)

    def tail_indices(self) -> tuple[float, float]:
        return math.inf, 1 / self.theta.item()


class AMH(CountFamily, name="amh"):
    """Ali, Mikhail and Haq's (1 - θ) / (e^t - θ): a geometric frailty."""

    includes_least, most = True, 1

    def log_value(self, s: Tensor) -> Tensor:
        return -softplus(log_expm1_exp(s) - (-self.theta).log1p())

    def log_factorial_moments(self, s: Tensor, i: Tensor) -> Tensor:
        log_gap = (-self.theta).log1p()
        log_ratio = self.log_value(s) - log_gap  # q / (1 - θ q)
        powers = torch.xlogy(i - 1, off_zero(self.theta)) + (i + 1) * log_ratio
        return log_gap + (i + 1).lgamma() + powers + bounded_exp(s)

    def inverse(self, z: Tensor) -> Tensor:
        return log_softplus((-self.theta).log1p() - z)

    def draw_log_frailty(self, count: int, rng: Rng) -> Tensor:
        return log_geometrics((-self.theta.log()).log().expand(count), rng)


class Independence(Generator):
    """e^-t: a frailty that is always 1."""

    def log_derivatives(self, s: Tensor, orders: range) -> Tensor:
        return -bounded_exp(s).expand(len(orders), -1)

    def inverse(self, z: Tensor) -> Tensor:
        return log_softplus(-z)

    def draw_log_frailty(self, count: int, rng: Rng) -> Tensor:
        return torch.zeros(count, dtype=torch.float64)

    def tail_indices(self) -> tuple[float, float]:
        return math.inf, 1.0


class ComposedFamily(Family):
    """A family that is a simpler generator applied to a subordinator."""

    @abstractmethod
    def parts(self) -> Composed:
        """Return the generator as the composition φ∘ψ of those two."""

    def log_derivatives(self, s: Tensor, orders: range) -> Tensor:
        return self.parts().log_derivatives(s, orders)

    def inverse(self, z: Tensor) -> Tensor:
        return self.parts().inverse(z)

    def draw_log_frailty(self, count: int, rng: Rng) -> Tensor:
        return self.parts().draw_log_frailty(count, rng)

    def tail_indices(self) -> tuple[float, float] | None:
        return self.parts().tail_indices()


class Gumbel(ComposedFamily, name="gumbel"):
    """exp(-t^(1/θ)): a stable frailty."""

    least, includes_least = 1, True

    def parts(self) -> Composed:
        return Composed(Independence(), Stable(1 / self.theta))


class Nelsen12(ComposedFamily, name="nelsen12"):
    """1 / (1 + t^(1/θ))."""

    least, includes_least = 1, True

    def parts(self) -> Composed:
        return Composed(Clayton(1), Stable(1 / self.theta))


class Nelsen19(ComposedFamily, name="nelsen19"):
    """θ / log(t + e^θ)."""

    def parts(self) -> Composed:
        return Composed(Clayton(1), GammaProcess(self.theta))
