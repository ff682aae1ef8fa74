"""The Laplace transform of finitely many atoms: the generator that every network returns."""

import torch
from torch import Tensor

from genac.generators.base import Generator, Rng
from genac.generators.draws import categories
from genac.generators.logspace import (
    bounded_exp,
    log_exponential_cdf,
    log_softplus,
    log_sum,
    softplus,
)
from genac.generators.roots import invert
from genac.generators.tables import FROZEN, Precision, Tables


class Atoms(Generator):
    """φ(t) = Σ w_l exp(-M_l t), equation 10 of the paper with weights that sum to one."""

    def __init__(
        self, log_atoms: Tensor, log_weights: Tensor, precision: Precision = FROZEN
    ) -> None:
        self.log_atoms, self.log_weights, self.precision = log_atoms, log_weights, precision
        self._tables = Tables(precision, len(log_atoms))

    def log_derivatives(self, s: Tensor, orders: range) -> Tensor:
        return self._tables.look_up(orders, lambda s: self.log_moments(s, orders), s, orders)

    def logit(self, s: Tensor) -> Tensor:
        """The logit of φ(t), precise near 0 and near 1."""
        return self._tables.look_up("logit", self._logit, s)[0]

    def value(self, s: Tensor) -> Tensor:
        return self.logit(s).sigmoid()

    def inverse(self, z: Tensor) -> Tensor:
        return self._tables.look_up("inverse", lambda z: self._inverse(z)[None], z)[0]

    def inverse_and_slope(self, z: Tensor) -> tuple[Tensor, Tensor]:
        s, slope = self._tables.look_up("inverse and slope", self._inverse_and_slope, z)
        return s, slope

    def draw_log_frailty(self, count: int, rng: Rng) -> Tensor:
        return self.log_atoms[categories(self.log_weights, count, rng)]

    def log_terms(self, s: Tensor, orders: range) -> Tensor:
        """log(w_l M_l^k exp(-M_l t)), of shape (orders, points, atoms)."""
        k = torch.arange(orders.start, orders.stop, dtype=torch.float64)[:, None, None]
        return (self.log_weights + k * self.log_atoms) - bounded_exp(s[:, None] + self.log_atoms)

    def log_moments(self, s: Tensor, orders: range) -> Tensor:
        """log E[M^k exp(-M t)] by the direct sum: the definition that the tables follow."""
        return log_sum(self.log_terms(s, orders), dim=2)

    def log_complement(self, s: Tensor) -> Tensor:
        """log(1 - φ(t)) by the direct sum."""
        return log_sum(self.log_weights + log_exponential_cdf(s[:, None] + self.log_atoms), dim=1)

    def _logit(self, s: Tensor) -> Tensor:
        return self.log_moments(s, range(1)) - self.log_complement(s)

    def _log_hazard(self, s: Tensor) -> tuple[Tensor, Tensor]:
        """log(-log φ) and its derivative. It is straight at both ends, which suits Newton."""
        log_value, slope = self.log_moments(s, range(2))
        log_hazard = log_softplus(self.log_complement(s) - log_value)
        return log_hazard, (s + slope - log_value - log_hazard).exp()

    def _inverse(self, z: Tensor) -> Tensor:
        # exp(-t max M) <= φ(t) <= exp(-t min M) brackets the root.
        target = softplus(-z).log()
        low, high = target - self.log_atoms.max(), target - self.log_atoms.min()
        return invert(self._log_hazard, target, low, high, self.precision.newton)

    def _inverse_and_slope(self, z: Tensor) -> Tensor:
        s = self._inverse(z)
        return torch.stack([s, self.log_moments(s, range(1, 2))[0]])
