"""The compound Poisson subordinator with finitely many jump sizes."""

import math
from functools import partial

import torch
from torch import Tensor

from genac.blocks import map_blocks
from genac.generators.atoms import Atoms
from genac.generators.base import Rng, Subordinator
from genac.generators.bell import bell_of
from genac.generators.draws import categories, categories_by_column
from genac.generators.inverses import ExponentInverse
from genac.generators.jumps import JumpSums
from genac.generators.logspace import LOG_ZERO, log_sum
from genac.generators.sums import DriftSums
from genac.generators.tables import Tables


class CompoundPoisson(Subordinator):
    """ψ(t) = μ t + β (1 - E[exp(-M t)]): drift μ, and jumps M at rate β (equation 9)."""

    def __init__(self, log_drift: Tensor, log_intensity: Tensor, jumps: Atoms) -> None:
        self.log_drift, self.log_intensity, self.jumps = log_drift, log_intensity, jumps
        self._parameters = jumps.log_atoms, log_intensity + jumps.log_weights, log_drift
        self._tables = Tables(jumps.precision, len(jumps.log_atoms))

    def log_exponent(self, s: Tensor) -> Tensor:
        return self._tables.look_up("exponent", self._log_exponent, s)[0]

    def log_bell(self, s: Tensor, orders: range) -> Tensor:
        if orders.stop == 1:
            return s.new_zeros(1, 1, len(s))
        curve, cost = partial(self._log_bell, orders=orders), 4 * orders.stop**2
        rows = self._tables.look_up(orders, curve, s, range(orders.stop), cost)
        return bell_of(orders).square(rows)

    def inverse(self, log_exponent: Tensor) -> Tensor:
        return self._tables.look_up("inverse", lambda y: self._inverse(y)[:1], log_exponent)[0]

    def inverse_and_slope(self, log_exponent: Tensor) -> tuple[Tensor, Tensor]:
        s, slope = self._tables.look_up("inverse and slope", self._inverse, log_exponent)
        return s, slope

    def draw(self, log_time: Tensor, rng: Rng) -> Tensor:
        return self._draw(log_time, self.jumps.log_weights, rng)

    def draw_tilted(self, log_time: Tensor, s: Tensor, polynomial: Tensor, rng: Rng) -> Tensor:
        """Draws of log Λ(V) whose law is reweighted by exp(-Λ t) Σ_n a_n Λ^n.

        `s` holds one point and `polynomial` the log a_n. The exponential thins the jumps. Λ^n
        splits n into blocks, of which each adds one size-biased jump (Mecke's formula).
        """
        orders = range(len(polynomial))
        terms = self.jumps.log_terms(s, orders)[:, 0]
        total = self._draw(log_time, terms[0], rng)
        if len(orders) == 1:
            return total
        # complete[n] is the complete Bell polynomial Σ_k B[n, k] V^k, for each V.
        bell, k = (
            bell_of(orders).square(self._log_bell(s, orders)),
            torch.arange(len(orders))[:, None],
        )
        complete = map_blocks(lambda v: log_sum(bell + k * v, dim=1), log_time, bell.numel())
        left = categories_by_column(polynomial[:, None] + complete, rng)
        derivatives = self._log_derivatives(s, len(orders) - 1)
        # A block of one may be the drift's, which adds no jump.
        drift = torch.where(k == 1, self.log_drift - self.log_intensity, LOG_ZERO)
        jump_weights = torch.cat([terms, drift], dim=1)
        jump_sizes = torch.nn.functional.pad(self.jumps.log_atoms, (0, 1), value=LOG_ZERO)
        for n in reversed(orders[1:]):
            rows = (left == n).nonzero()[:, 0]
            weights = _log_binomials(n)[:, None] + derivatives[:n] + complete[:n, rows].flip(0)
            blocks = categories_by_column(weights, rng) + 1
            left[rows] -= blocks
            for size in blocks.unique().tolist():
                chosen = rows[blocks == size]
                jumps = jump_sizes[categories(jump_weights[size], len(chosen), rng)]
                total[chosen] = torch.logaddexp(total[chosen], jumps)
        return total

    def _draw(self, log_time: Tensor, log_weights: Tensor, rng: Rng) -> Tensor:
        """Algorithm 2: the drift, and the sum of the jumps."""
        jumps = JumpSums(self.jumps.log_atoms, self.log_intensity + log_weights)
        return torch.logaddexp(self.log_drift + log_time, jumps.draw(log_time, rng))

    def _log_exponent(self, s: Tensor) -> Tensor:
        return DriftSums(range(0), complement=True)(s, *self._parameters)

    def _log_derivatives(self, s: Tensor, highest: int) -> Tensor:
        """log |ψ^(j)(t)| for j from 1 to `highest`."""
        return DriftSums(range(1, highest + 1))(s, *self._parameters)

    def _log_bell(self, s: Tensor, orders: range) -> Tensor:
        return bell_of(orders)(self._log_derivatives(s, orders.stop - 1))

    def _inverse(self, log_exponent: Tensor) -> Tensor:
        """s and the slope there."""
        return ExponentInverse(self.jumps.precision.newton)(log_exponent, *self._parameters)


def _log_binomials(n: int) -> Tensor:
    """log C(n-1, j-1) for j from 1 to n."""
    j = torch.arange(1, n + 1, dtype=torch.float64)
    return math.lgamma(n) - j.lgamma() - (n - j + 1).lgamma()
