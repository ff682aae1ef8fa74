"""The Laplace transform of finitely many atoms: the generator that every network returns.

It is the fast twin of `phi`, `log_phi_derivative` and `phi_inverse` in equations.py: the sums of
sums.py, interpolated from tables where that is cheaper.
"""

import torch
from torch import Tensor

from genac.archimedean.generators.base import Generator
from genac.archimedean.generators.sums import GeneratorInverse, Sums, log_terms
from genac.numerics.blocks import map_blocks
from genac.numerics.interpolation import FROZEN, Precision, Tables
from genac.numerics.variates import Rng, categories


class Atoms(Generator):
    """φ(t) = Σ w_l exp(-M_l t), equation 10 of the paper with weights that sum to one."""

    def __init__(
        self,
        log_atoms: Tensor,
        log_weights: Tensor,
        precision: Precision = FROZEN,
        resolution: float = 0.0,
    ) -> None:
        self.log_atoms, self.log_weights, self.precision = log_atoms, log_weights, precision
        self.resolution, self._tables = resolution, Tables(precision, len(log_atoms))

    def log_derivatives(self, s: Tensor, orders: range) -> Tensor:
        return self._tables.look_up(orders, lambda s: self.log_moments(s, orders), s, orders)

    def logit(self, s: Tensor) -> Tensor:
        """Return the logit of φ(t) at t = e^s, in the shape of s, precise near 0 and near 1."""
        return self._tables.look_up("logit", self._logit, s)[0]

    def value(self, s: Tensor) -> Tensor:
        return self.logit(s).sigmoid()

    def inverse(self, z: Tensor) -> Tensor:
        return self._tables.look_up("inverse", lambda z: self._inverse(z)[:1], z)[0]

    def inverse_and_slope(self, z: Tensor) -> tuple[Tensor, Tensor]:
        s, slope = self._tables.look_up("inverse and slope", self._inverse, z)
        return s, slope

    def draw_log_frailty(self, count: int, rng: Rng) -> Tensor:
        return self.log_atoms[categories(self.log_weights, count, rng)]

    @torch.no_grad()
    def kendall_tau(self) -> float:
        """Return Kendall's tau exactly: E[((M - N) / (M + N))²], for independent frailties M and N.

        That is 1 - 4 ∫ t φ'(t)² dt, integrated for each pair of atoms.
        """
        halves, weights = self.log_atoms / 2, self.log_weights.exp()

        def given_first(firsts: Tensor) -> Tensor:
            return (firsts[:, None] - halves).tanh_().square_() @ weights

        return (map_blocks(given_first, halves, len(halves)) @ weights).item()

    def log_terms(self, s: Tensor, orders: range) -> Tensor:
        """Return log(w_l M_l^k exp(-M_l t)), of shape (orders, points, atoms)."""
        return log_terms(s, self.log_atoms, self.log_weights, orders)

    def log_moments(self, s: Tensor, orders: range) -> Tensor:
        """Return log E[M^k exp(-M t)] (equation 11), of shape (orders, points), without tables."""
        return Sums(orders)(s, self.log_atoms, self.log_weights)

    def _logit(self, s: Tensor) -> Tensor:
        return -Sums(range(1), complement=True)(s, self.log_atoms, self.log_weights).diff(dim=0)

    def _inverse(self, z: Tensor) -> Tensor:
        """Return s = log φ⁻¹(u) and log |φ'| there, of shape (2, points), without tables."""
        return GeneratorInverse(self.precision.newton)(-z, self.log_atoms, self.log_weights)
