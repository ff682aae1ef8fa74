"""The closed-form subordinators that nest one parametric family in another."""

from dataclasses import dataclass

import torch
from torch import Tensor

from genac.archimedean.generators.base import Subordinator
from genac.numerics.logspace import (
    LOG_ZERO,
    log_add,
    log_expm1_exp,
    log_softplus,
    log_sum,
    log_triangle,
    softplus,
)
from genac.numerics.variates import Rng, log_exponentials, log_gammas, log_stables


def _power_bell(orders: range, alpha: Tensor | float, per_k: Tensor, per_n: Tensor) -> Tensor:
    """Return log B[n, k] for a ψ whose derivative is a multiple of (t + c)^(α - 1).

    `per_n` is log(t + c), and `per_k` is the log of (t + c) ψ'(t).
    """
    n = torch.arange(orders.start, orders.stop)[:, None, None]
    k = torch.arange(orders.stop)[:, None]
    return torch.atleast_3d(log_triangle(orders, 1, -alpha)) + k * per_k - n * per_n


@dataclass(frozen=True)
class Stable(Subordinator):
    """ψ(t) = t^α."""

    alpha: Tensor

    def log_exponent(self, s: Tensor) -> Tensor:
        return self.alpha * s

    def log_bell(self, s: Tensor, orders: range) -> Tensor:
        return _power_bell(orders, self.alpha, self.alpha.log() + self.alpha * s, s)

    def inverse(self, log_exponent: Tensor) -> Tensor:
        return log_exponent / self.alpha

    def draw(self, log_time: Tensor, rng: Rng) -> Tensor:
        return log_time / self.alpha + log_stables(self.alpha.item(), len(log_time), rng)

    def tail_indices(self) -> tuple[float, float]:
        return self.alpha.item(), self.alpha.item()


@dataclass(frozen=True)
class TiltedStable(Subordinator):
    """ψ(t) = (1 + t)^α - 1."""

    alpha: Tensor

    def log_exponent(self, s: Tensor) -> Tensor:
        return log_expm1_exp(self.alpha.log() + log_softplus(s))

    def log_bell(self, s: Tensor, orders: range) -> Tensor:
        shifted = softplus(s)
        return _power_bell(orders, self.alpha, self.alpha.log() + self.alpha * shifted, shifted)

    def inverse(self, log_exponent: Tensor) -> Tensor:
        return log_expm1_exp(log_softplus(log_exponent) - self.alpha.log())

    def draw(self, log_time: Tensor, rng: Rng) -> Tensor:
        if self.alpha == 1:
            return log_time
        # A stable draw S is kept with probability exp(-S): on average at least 1/e for times to 1.
        # So longer times are cut into such pieces (Hofert, 2011).
        pieces = log_time.exp().ceil().clamp(min=1)
        log_piece, total = log_time - pieces.log(), torch.full_like(log_time, LOG_ZERO)
        while len(rows := pieces.nonzero()[:, 0]):
            proposal = Stable(self.alpha).draw(log_piece[rows], rng)
            kept = proposal < log_exponentials(proposal.shape, rng)
            total[rows[kept]] = torch.logaddexp(total[rows[kept]], proposal[kept])
            pieces[rows[kept]] -= 1
        return total

    def tail_indices(self) -> tuple[float, float]:
        return self.alpha.item(), 1.0


@dataclass(frozen=True)
class GammaProcess(Subordinator):
    """ψ(t) = log(1 + t e^-θ) / θ."""

    theta: Tensor

    def log_exponent(self, s: Tensor) -> Tensor:
        return log_softplus(s - self.theta) - self.theta.log()

    def log_bell(self, s: Tensor, orders: range) -> Tensor:
        return _power_bell(orders, 0.0, -self.theta.log(), log_add(s, self.theta))

    def inverse(self, log_exponent: Tensor) -> Tensor:
        return log_expm1_exp(log_exponent + self.theta.log()) + self.theta

    def draw(self, log_time: Tensor, rng: Rng) -> Tensor:
        return log_gammas((log_time.exp() / self.theta).clamp(min=1e-100), rng) - self.theta

    def tail_indices(self) -> tuple[float, float]:
        return 0.0, 1.0


@dataclass(frozen=True)
class Chain(Subordinator):
    """ψ_outer∘ψ_inner: the inner process, run for as long as the outer one says."""

    outer: Subordinator
    inner: Subordinator

    def log_exponent(self, s: Tensor) -> Tensor:
        return self.outer.log_exponent(self.inner.log_exponent(s))

    def log_bell(self, s: Tensor, orders: range) -> Tensor:
        outer = self.outer.log_bell(self.inner.log_exponent(s), range(orders.stop))
        return log_sum(self.inner.log_bell(s, orders)[:, :, None] + outer, dim=1)

    def inverse(self, log_exponent: Tensor) -> Tensor:
        return self.inner.inverse(self.outer.inverse(log_exponent))

    def draw(self, log_time: Tensor, rng: Rng) -> Tensor:
        return self.inner.draw(self.outer.draw(log_time, rng), rng)

    def tail_indices(self) -> tuple[float, float] | None:
        outer, inner = self.outer.tail_indices(), self.inner.tail_indices()
        return outer and inner and (outer[0] * inner[0], outer[1] * inner[1])
