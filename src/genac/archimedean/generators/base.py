"""What a generator and a subordinator must supply.

Every argument is a logarithm: `s` is log t, and `z` is the logit of u. A *slope* is the log of
a first derivative's size. `orders` is a range of derivative orders, which lead the result's axes.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from genac.numerics.logspace import log_sum
from genac.numerics.variates import Rng


class Generator(ABC):
    """The Laplace transform φ(t) = E[exp(-M t)] of a positive frailty M."""

    @abstractmethod
    def log_derivatives(self, s: Tensor, orders: range) -> Tensor:
        """Return log |φ^(k)(t)| for k in `orders`, of shape (orders, n), for s of shape (n,)."""

    @abstractmethod
    def inverse(self, z: Tensor) -> Tensor:
        """Return s = log φ⁻¹(u) from z = logit u, in the shape of z."""

    @abstractmethod
    def draw_log_frailty(self, count: int, rng: Rng) -> Tensor:
        """Return `count` draws of log M."""

    def of_rows(self, rows: Tensor | slice) -> "Generator":
        """Return the generator of these rows: itself, unless its parameters differ by row.

        If they do, the last axis of every method's argument runs over the rows.
        """
        return self

    def value(self, s: Tensor) -> Tensor:
        """Return φ(t) at t = e^s, in the shape of s."""
        return self.log_derivatives(s.reshape(-1), range(1)).exp().reshape(s.shape)

    def inverse_and_slope(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """Return s = log φ⁻¹(u) and log |φ'(e^s)| from z = logit u, each in the shape of z."""
        s = self.inverse(z)
        return s, self.log_derivatives(s.reshape(-1), range(1, 2)).reshape(s.shape)

    @torch.no_grad()
    def kendall_tau(self) -> float:
        """Return Kendall's tau, 1 - 4 ∫ t |φ'(t)| du (Genest and MacKay, 1986), by a sum over z."""
        step = 1 / 32
        z = torch.arange(-16, 16, step, dtype=torch.float64)
        s, slope = self.inverse_and_slope(z)
        du = z.sigmoid() * (-z).sigmoid() * step
        return 1 - 4 * ((s + slope).clamp(max=0).exp() * du).sum().item()


class Subordinator(ABC):
    """A rising Lévy process Λ, with E[exp(-t Λ(V))] = exp(-V ψ(t))."""

    @abstractmethod
    def log_exponent(self, s: Tensor) -> Tensor:
        """Return the log of the Laplace exponent ψ(t) at t = e^s, in the shape of s."""

    @abstractmethod
    def log_bell(self, s: Tensor, orders: range) -> Tensor:
        """Return log B[n, k](|ψ'|, |ψ''|, …), the partial Bell polynomials.

        s has shape (points,); the result has n in `orders`, then k from 0, then the points.
        """

    @abstractmethod
    def inverse(self, log_exponent: Tensor) -> Tensor:
        """Return the s = log t at which log ψ(t) takes the given value, in the same shape."""

    @abstractmethod
    def draw(self, log_time: Tensor, rng: Rng) -> Tensor:
        """Return one draw of log Λ(V) for each log V."""

    def inverse_and_slope(self, log_exponent: Tensor) -> tuple[Tensor, Tensor]:
        """Return the s of `inverse` and log ψ'(e^s), each in the shape of `log_exponent`."""
        s = self.inverse(log_exponent)
        return s, self.log_bell(s.reshape(-1), range(1, 2))[0, 1].reshape(s.shape)


@dataclass(frozen=True)
class Composed(Generator):
    """φ∘ψ: the generator of the frailty Λ(M), which nests validly inside φ."""

    outer: Generator
    subordinator: Subordinator

    def log_derivatives(self, s: Tensor, orders: range) -> Tensor:
        # Faà di Bruno's formula. All its terms have one sign.
        outer = self.outer.log_derivatives(self.subordinator.log_exponent(s), range(orders.stop))
        return log_sum(self.subordinator.log_bell(s, orders) + outer, dim=1)

    def value(self, s: Tensor) -> Tensor:
        return self.outer.value(self.subordinator.log_exponent(s))

    def inverse(self, z: Tensor) -> Tensor:
        return self.subordinator.inverse(self.outer.inverse(z))

    def inverse_and_slope(self, z: Tensor) -> tuple[Tensor, Tensor]:
        log_exponent, outer_slope = self.outer.inverse_and_slope(z)
        s, slope = self.subordinator.inverse_and_slope(log_exponent)
        return s, outer_slope + slope

    def draw_log_frailty(self, count: int, rng: Rng) -> Tensor:
        return self.subordinator.draw(self.outer.draw_log_frailty(count, rng), rng)
