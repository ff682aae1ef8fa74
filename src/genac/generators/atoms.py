"""The Laplace transform of finitely many atoms: the generator that every network returns."""

import torch
from torch import Tensor

from genac.generators.base import Generator, Rng
from genac.generators.draws import categories
from genac.generators.logspace import log_softplus, softplus
from genac.generators.roots import invert
from genac.generators.sums import Sums, log_terms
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
        return log_terms(s, self.log_atoms, self.log_weights, orders)

    def log_moments(self, s: Tensor, orders: range, complement: bool = False) -> Tensor:
        """log E[M^k exp(-M t)] with no table, and then log(1 - φ(t)) if `complement`."""
        return Sums(orders, complement)(s, self.log_atoms, self.log_weights)

    def log_complement(self, s: Tensor) -> Tensor:
        """log(1 - φ(t)) with no table."""
        return self.log_moments(s, range(0), complement=True)[0]

    def _logit(self, s: Tensor) -> Tensor:
        log_value, log_complement = self.log_moments(s, range(1), complement=True)
        return (log_value - log_complement)[None]

    def _log_hazard(self, s: Tensor) -> tuple[Tensor, Tensor]:
        """log(-log φ) and its derivative. It is straight at both ends, which suits Newton."""
        log_value, slope, log_complement = self.log_moments(s, range(2), complement=True)
        log_hazard = log_softplus(log_complement - log_value)
        return log_hazard, (s + slope - log_value - log_hazard).exp()

    def _inverse(self, z: Tensor) -> Tensor:
        # exp(-t max M) <= φ(t) <= exp(-t min M) brackets the root.
        target = softplus(-z).log()
        low, high = target - self.log_atoms.max(), target - self.log_atoms.min()
        return invert(self._log_hazard, target, low, high, self.precision.newton)

    def _inverse_and_slope(self, z: Tensor) -> Tensor:
        s = self._inverse(z)
        return torch.stack([s, self.log_moments(s, range(1, 2))[0]])
