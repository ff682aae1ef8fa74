"""The learned subordinator of a hierarchy: a compound Poisson process with finitely many jumps.

`CompoundPoisson` is the fast twin of `equations.laplace_exponent` (equation 9). `Bell` gives the
partial Bell polynomials of its derivatives, which a nested density needs. `JumpSums` draws the sum
of its jumps at a fixed cost, in place of `equations.sample_compound_poisson` (Algorithm 2).
"""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
import torch
from torch import Tensor

from genac.archimedean.generators.atoms import Atoms
from genac.archimedean.generators.base import Subordinator
from genac.archimedean.generators.sums import DriftSums, ExponentInverse
from genac.numerics.blocks import map_blocks
from genac.numerics.fused import Array, Fused
from genac.numerics.interpolation import Tables
from genac.numerics.logspace import LOG_ZERO, log_sum, real
from genac.numerics.variates import GuidedSearch, Rng, categories, categories_at, log_gammas

# After scaling, a coefficient this small adds nothing, and its square is still a normal float.
LEAST_LOG_COEFFICIENT = -300.0
# With K jumps drawn singly, no probability of the copula moves by more than about 0.033 / K².
SINGLE_JUMPS = 20
# Sizes and rates whose logs lie within ± this fit a float, and so do their sums.
LARGEST_PLAIN_LOG = 600.0


class CompoundPoisson(Subordinator):
    """ψ(t) = μ t + β (1 - E[exp(-M t)]): drift μ, and jumps M at rate β (equation 9)."""

    def __init__(self, log_drift: Tensor, log_intensity: Tensor, jumps: Atoms) -> None:
        self.log_drift, self.log_intensity, self.jumps = log_drift, log_intensity, jumps
        self._parameters = jumps.log_atoms, log_intensity + jumps.log_weights, log_drift
        self.resolution = jumps.resolution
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
        """Return draws of log Λ(V) whose law is reweighted by exp(-Λ t) Σ_n a_n Λ^n.

        `s` holds one point and `polynomial` the log a_n. The exponential thins the jumps. Λ^n
        splits n into blocks, of which each adds one size-biased jump (Mecke's formula).
        """
        orders = range(len(polynomial))
        terms = self.jumps.log_terms(s, orders)[:, 0]
        total = self._draw(log_time, terms[0], rng)
        if len(orders) == 1:
            return total
        bell = bell_of(orders).square(self._log_bell(s, orders))
        k = torch.arange(len(orders))[:, None]
        # complete[n] is the complete Bell polynomial Σ_k B[n, k] V^k, for each V.
        complete = map_blocks(lambda v: log_sum(bell + k * v, dim=1), log_time, bell.numel())
        posterior = (polynomial[:, None] + complete).T.softmax(1)
        left = categories_at(posterior, real(rng.random((len(log_time), 1))))[:, 0]
        derivatives = self._log_derivatives(s, len(orders) - 1)
        # A block of one may be the drift's, which adds no jump.
        drift = torch.where(k == 1, self.log_drift - self.log_intensity, LOG_ZERO)
        jump_weights = torch.cat([terms, drift], dim=1)
        jump_sizes = torch.nn.functional.pad(self.jumps.log_atoms, (0, 1), value=LOG_ZERO)
        for n in reversed(orders[1:]):
            rows = (left == n).nonzero()[:, 0]
            weights = _log_binomials(n)[:, None] + derivatives[:n] + complete[:n, rows].flip(0)
            uniforms = real(rng.random((len(rows), 1)))
            blocks = categories_at(weights.T.softmax(1), uniforms)[:, 0] + 1
            left[rows] -= blocks
            for size in blocks.unique().tolist():
                chosen = rows[blocks == size]
                jumps = jump_sizes[categories(jump_weights[size], len(chosen), rng)]
                total[chosen] = torch.logaddexp(total[chosen], jumps)
        return total

    def _draw(self, log_time: Tensor, log_weights: Tensor, rng: Rng) -> Tensor:
        """Draw log Λ(V) for each log time V: the drift, plus jumps with the given log weights.

        This is not Algorithm 2, which draws every jump (`equations.sample_compound_poisson`). The
        largest SINGLE_JUMPS are drawn by the Ferguson-Klass method, and the remainder as one gamma
        variable with its exact mean and variance. So the law is approximate if there are more
        jumps.
        """
        jumps = JumpSums(self.jumps.log_atoms, self.log_intensity + log_weights)
        return torch.logaddexp(self.log_drift + log_time, jumps.draw(log_time, rng))

    def _log_exponent(self, s: Tensor) -> Tensor:
        return DriftSums(range(0), complement=True)(s, *self._parameters)

    def _log_derivatives(self, s: Tensor, highest: int) -> Tensor:
        """Return log |ψ^(j)(t)| for j from 1 to `highest`."""
        return DriftSums(range(1, highest + 1))(s, *self._parameters)

    def _log_bell(self, s: Tensor, orders: range) -> Tensor:
        return bell_of(orders)(self._log_derivatives(s, orders.stop - 1))

    def _inverse(self, log_exponent: Tensor) -> Tensor:
        """Return s = log ψ⁻¹ and log ψ' there, of shape (2, points), without tables."""
        return ExponentInverse(self.jumps.precision.newton)(log_exponent, *self._parameters)


class Bell(Fused):
    """log B[n, k] from log |ψ^(j)|, j = 1 to the last order: a row for each 1 <= k <= n.

    B[n, k] is n!/k! times the coefficient of x^n in S^k, where S = Σ_j |ψ^(j)| x^j / j!. Scaling x
    so that the first and last coefficients are 1 keeps all powers in range up to order 200, because
    the derivatives are log-convex in j. The gradient follows from d S^k = k S^(k-1) dS.
    """

    def __init__(self, orders: range) -> None:
        self.highest = orders.stop - 1
        n, k = np.meshgrid(orders, range(orders.stop), indexing="ij")
        varying = (k >= 1) & (k <= n)
        self.n, self.k = n[varying], k[varying]
        self.places = torch.from_numpy(np.flatnonzero(varying))
        self.constants = torch.from_numpy(np.where(n + k == 0, 0.0, LOG_ZERO))[..., None]
        self.log_factorials = np.array([math.lgamma(j + 1) for j in range(orders.stop)])
        self.steps = np.arange(self.highest)
        self.lags = self.steps - self.steps[:, None]

    def square(self, rows: Tensor) -> Tensor:
        """Return the rows with the constant B[n, k] put in, of shape (orders, k, points)."""
        whole = self.constants.flatten(0, 1).expand(-1, rows.shape[1])
        return whole.index_copy(0, self.places, rows).unflatten(0, self.constants.shape[:2])

    def direct(self, *inputs: Tensor) -> Tensor:
        """B[n, k] = Σ_j C(n-1, j-1) |ψ^(j)| B[n-j, k-1]."""
        (x,) = inputs
        bell = {(n, 1): x[n - 1] for n in range(1, self.highest + 1)}
        for k in range(2, self.highest + 1):
            for n in range(k, self.highest + 1):
                terms = [
                    math.log(math.comb(n - 1, j - 1)) + x[j - 1] + bell[n - j, k - 1]
                    for j in range(1, n - k + 2)
                ]
                bell[n, k] = log_sum(torch.stack(terms))
        return torch.stack([bell[place] for place in zip(self.n, self.k, strict=True)])

    def forward(self, *inputs: Array) -> tuple[Array, Sequence[Array]]:
        highest, n, k = self.highest, self.n, self.k
        series = inputs[0].T - self.log_factorials[1:]
        first = series[:, :1]
        tilt = (series[:, -1:] - first) / max(highest - 1, 1)
        # powers[point, k, n - k] is the scaled coefficient of x^n in S^k. The last column stays 0.
        powers = np.zeros((len(series), highest + 1, highest + 1))
        powers[:, 0, 0], known = 1.0, 1
        powers[:, 1, :-1] = np.exp(
            np.maximum(series - first - tilt * self.steps, LEAST_LOG_COEFFICIENT)
        )
        while known < highest:
            # Coefficients past the last order are never used, and could overflow.
            left = highest - known
            count, lags = min(known, left), self.lags[:left, :left]
            shifts = powers[:, known].take(np.maximum(lags, -1), axis=1)
            more = powers[:, 1 : count + 1, :left] @ shifts
            is_used = self.steps[:count, None] + self.steps[:left] < left
            powers[:, known + 1 : known + count + 1, :left] = np.where(is_used, more, 0.0)
            known += count
        scales = k * first + (n - k) * tilt + (self.log_factorials[n] - self.log_factorials[k])
        return np.ascontiguousarray((np.log(powers[:, k, n - k]) + scales).T), (powers,)

    def backward(
        self, gradient: Array, kept: Sequence[Array], wanted: Sequence[bool]
    ) -> Sequence[Array]:
        (powers,), n, k = kept, self.n, self.k
        by_coefficient = np.zeros((len(powers), self.highest, self.highest))
        by_coefficient[:, n - k, k - 1] = k * gradient.T / powers[:, k, n - k]
        # The coefficient i of S carries the coefficient m - i of S^(k-1) to the m of S^k.
        by_pair = by_coefficient @ powers[:, :-1]
        carried = by_pair[:, self.steps, np.maximum(self.lags, -1)].sum(2)
        return ((powers[:, 1, :-1] * carried).T,)


# Setting out the indices costs more than a small call.
bell_of = lru_cache(maxsize=256)(Bell)


class JumpSums:
    """Jumps of the given sizes, each of which arrives at its own rate.

    There may be e^100 of them. The largest are drawn one by one, in falling order (Ferguson and
    Klass, 1972). Each of the rest is a small part of the sum, so their total is drawn as a gamma
    variable with its exact mean and variance.
    """

    def __init__(self, log_sizes: Tensor, log_rates: Tensor) -> None:
        log_sizes, order = log_sizes.sort(descending=True)
        log_rates = log_rates[order]
        # One more entry stands for "no jump is left".
        self.log_sizes = _padded(log_sizes, 1)
        self.log_rates_above = log_rates.logcumsumexp(0)
        # Without logs, the single jumps take half the time.
        fit_a_float = torch.cat([log_sizes, self.log_rates_above]).abs().max() < LARGEST_PLAIN_LOG
        self.atom_at = GuidedSearch(self.log_rates_above.exp().numpy()) if fit_a_float else None
        self.sizes = self.log_sizes.exp().numpy()
        self.log_moments_below = [
            _padded((log_rates + power * log_sizes).flip(0).logcumsumexp(0).flip(0)[1:], 2)
            for power in (1, 2)
        ]

    def draw(self, log_time: Tensor, rng: Rng) -> Tensor:
        """Return one draw of the log of the jumps' sum for each log time, of shape (n,)."""
        return map_blocks(lambda block: self._draw(block, rng), log_time, SINGLE_JUMPS)

    def _draw(self, log_time: Tensor, rng: Rng) -> Tensor:
        waits = rng.standard_exponential((SINGLE_JUMPS, len(log_time)))
        for earlier, later in itertools.pairwise(waits):
            later += earlier  # several times as fast as cumsum down the first axis
        last = torch.from_numpy(waits[-1]).log() - log_time
        if self.atom_at:
            with np.errstate(over="ignore"):
                waits *= (-log_time).exp().numpy()
            atoms = self.atom_at(waits)
            singles = real(self.sizes.take(atoms).sum(0)).log()
        else:
            atoms = self.log_rates_above.numpy().searchsorted(np.log(waits) - log_time.numpy())
            singles = log_sum(self.log_sizes.take(torch.from_numpy(atoms)))
        rest = self._gamma_remainder(log_time, last, torch.from_numpy(atoms[-1]), rng)
        return torch.logaddexp(singles, rest)

    def _gamma_remainder(self, log_time: Tensor, arrival: Tensor, atom: Tensor, rng: Rng) -> Tensor:
        """Draw the log total of all smaller jumps, and of those of the last size still to come."""
        reach = _padded(self.log_rates_above, 1)[atom]
        log_rate_left = reach + (-(arrival - reach).clamp(max=-1e-300).expm1()).log()
        log_mean, log_variance = (
            log_time + torch.logaddexp(below[atom], log_rate_left + power * self.log_sizes[atom])
            for power, below in enumerate(self.log_moments_below, 1)
        )
        log_shape = (2 * log_mean - log_variance).clamp(-100.0, 100.0)
        return log_mean + log_gammas(log_shape.exp(), rng) - log_shape


def _padded(values: Tensor, count: int) -> Tensor:
    return torch.nn.functional.pad(values, (0, count), value=LOG_ZERO)


def _log_binomials(n: int) -> Tensor:
    """Return log C(n-1, j-1) for j from 1 to n."""
    j = torch.arange(1, n + 1, dtype=torch.float64)
    return math.lgamma(n) - j.lgamma() - (n - j + 1).lgamma()
