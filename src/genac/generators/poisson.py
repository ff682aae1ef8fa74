"""The compound Poisson subordinator with finitely many jump sizes."""

import math

import torch
from torch import Tensor

from genac.blocks import map_blocks
from genac.generators.atoms import Atoms
from genac.generators.base import Rng, Subordinator
from genac.generators.bell import log_bell
from genac.generators.draws import categories, categories_by_column
from genac.generators.jumps import JumpSums
from genac.generators.logspace import LOG_ZERO, log_sum
from genac.generators.roots import invert
from genac.generators.tables import Tables


class CompoundPoisson(Subordinator):
    """ψ(t) = μ t + β (1 - E[exp(-M t)]): drift μ, and jumps M at rate β (equation 9)."""

    def __init__(self, log_drift: Tensor, log_intensity: Tensor, jumps: Atoms) -> None:
        self.log_drift, self.log_intensity, self.jumps = log_drift, log_intensity, jumps
        self._tables = Tables(jumps.precision, len(jumps.log_atoms))

    def log_exponent(self, s: Tensor) -> Tensor:
        return self._tables.look_up("exponent", lambda s: self._log_exponent(s)[None], s)[0]

    def log_bell(self, s: Tensor, orders: range) -> Tensor:
        n, k = torch.arange(orders.start, orders.stop)[:, None], torch.arange(orders.stop)
        bell = torch.full((len(orders), orders.stop, len(s)), LOG_ZERO, dtype=torch.float64)
        bell[(n == 0) & (k == 0)] = 0.0
        varying = (k >= 1) & (k <= n)
        if varying.any():
            bell[varying] = self._tables.look_up(
                orders,
                lambda s: self._log_bell(s, orders)[varying],
                s,
                range(orders.stop),
                4 * orders.stop**2,
            )
        return bell

    def inverse(self, log_exponent: Tensor) -> Tensor:
        return self._tables.look_up("inverse", lambda y: self._inverse(y)[None], log_exponent)[0]

    def inverse_and_slope(self, log_exponent: Tensor) -> tuple[Tensor, Tensor]:
        s, slope = self._tables.look_up("inverse and slope", self._inverse_and_slope, log_exponent)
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
        bell, k = self._log_bell(s, orders), torch.arange(len(orders))[:, None]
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
        return torch.logaddexp(
            self.log_drift + s, self.log_intensity + self.jumps.log_complement(s)
        )

    def _log_derivatives(self, s: Tensor, highest: int) -> Tensor:
        """log |ψ^(j)(t)| for j from 1 to `highest`."""
        moments = self.log_intensity + self.jumps.log_moments(s, range(1, highest + 1))
        return torch.cat([torch.logaddexp(moments[:1], self.log_drift), moments[1:]])

    def _log_bell(self, s: Tensor, orders: range) -> Tensor:
        return log_bell(self._log_derivatives(s, orders.stop - 1), orders)

    def _exponent_and_derivative(self, s: Tensor) -> tuple[Tensor, Tensor]:
        log_exponent = self._log_exponent(s)
        return log_exponent, (s + self._log_derivatives(s, 1)[0] - log_exponent).exp()

    def _inverse(self, log_exponent: Tensor) -> Tensor:
        # μ t <= ψ(t) <= ψ'(0) t brackets the root.
        log_mean_jump = log_sum(self.jumps.log_weights + self.jumps.log_atoms)
        steepest = torch.logaddexp(self.log_drift, self.log_intensity + log_mean_jump)
        low, high = log_exponent - steepest, log_exponent - self.log_drift
        tolerance = self.jumps.precision.newton
        return invert(self._exponent_and_derivative, log_exponent, low, high, tolerance)

    def _inverse_and_slope(self, log_exponent: Tensor) -> Tensor:
        s = self._inverse(log_exponent)
        return torch.stack([s, self._log_derivatives(s, 1)[0]])


def _log_binomials(n: int) -> Tensor:
    """log C(n-1, j-1) for j from 1 to n."""
    j = torch.arange(1, n + 1, dtype=torch.float64)
    return math.lgamma(n) - j.lgamma() - (n - j + 1).lgamma()
