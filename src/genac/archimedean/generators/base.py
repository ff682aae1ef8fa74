"""What a generator and a subordinator must supply.

Every argument is a logarithm: `s` is log t, and `z` is the logit of u. A *slope* is the log of
a first derivative's size. `orders` is a range of derivative orders, which lead the result's axes.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from genac.numerics.logspace import log_sum, real
from genac.numerics.variates import Rng

# The thinnest joint tail that the default network resolves.
FAR_TAIL = 1e-8
# The same for a network with straight tails, whose nodes reach less far.
STRAIGHT_RESOLUTION = 1e-5
# A learned tail's index is read between these two logits of u, just past most tables' last rows,
NEAR_LOGITS = (6.0, 9.0)
# and again between these two, about FAR_TAIL.
FAR_LOGITS = (16.5, 19.5)
# The tail is light if its coefficient falls below this share of itself from there to here.
FADED = 0.7
# So it is if the coefficient is below this: a frailty's finite mean gives 0 only in the limit.
FAINT = 0.01


class Generator(ABC):
    """The Laplace transform φ(t) = E[exp(-M t)] of a positive frailty M."""

    # If finitely many atoms stand for a network, the thinnest joint tail that they resolve.
    resolution = 0.0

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

    @torch.no_grad()
    def tail_indices(self) -> tuple[float, float] | None:
        """Return the α and β with which φ(t) falls as t^-α at infinity, and 1 - φ(t) as t^β at 0.

        The coefficients of tail dependence are 2^-α and 2 - 2^β (Larsson and Nešlehová, 2011), so
        light tails have α = ∞ and β = 1. A family knows its own. Here each is one over the slope of
        log φ⁻¹ in logit u, unless the tail is fading. None means that the far tails are unknown.
        """
        if not 0 < self.resolution <= FAR_TAIL:
            return None
        z = real([NEAR_LOGITS, FAR_LOGITS])
        slopes = (self.inverse(torch.stack([-z, z])).diff() / z.diff()).abs()[..., 0]
        (alpha, _), (beta, _) = indices = 1 / slopes
        near, far = torch.stack([2 ** -indices[0], 2 - 2 ** indices[1]]).T
        has_lower, has_upper = (far > FADED * near) & (near > FAINT)
        return alpha.item() if has_lower else math.inf, beta.item() if has_upper else 1.0


class Subordinator(ABC):
    """A rising Lévy process Λ, with E[exp(-t Λ(V))] = exp(-V ψ(t))."""

    resolution = 0.0  # as for a generator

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

    def tail_indices(self) -> tuple[float, float] | None:
        """Return the powers of t that ψ(t) follows at infinity and at 0; None if learned."""
        return None


@dataclass(frozen=True)
class Composed(Generator):
    """φ∘ψ: the generator of the frailty Λ(M), which nests validly inside φ."""

    outer: Generator
    subordinator: Subordinator

    @property
    def resolution(self) -> float:  # type: ignore[override]
        """The coarser resolution of the two parts."""
        return max(self.outer.resolution, self.subordinator.resolution)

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

    def tail_indices(self) -> tuple[float, float] | None:
        if (outer := self.outer.tail_indices()) is None:
            return None
        if inner := self.subordinator.tail_indices():
            return outer[0] * inner[0], outer[1] * inner[1]
        # A group's tails are at least as dependent as its parent's.
        measured = super().tail_indices()
        return measured and (min(measured[0], outer[0]), min(measured[1], outer[1]))
