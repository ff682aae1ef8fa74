"""The sums over atoms that make a learned generator or subordinator, and their inverses.

Each is a NumPy step with a hand-written gradient. Their plain twins in equations.py are
`log_phi_derivative` for `Sums`, `laplace_exponent` for `DriftSums`, and `phi_inverse` for
`GeneratorInverse`. Inverses take their gradient from the implicit function theorem.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from genac.numerics.fused import Array, Fused, exponentiate
from genac.numerics.logspace import (
    LOG_ZERO,
    NEGLIGIBLE,
    bounded_exp,
    log_add,
    log_exponential_cdf,
    log_sum,
)
from genac.numerics.roots import FLATTEST, invert

# log(M t) is clipped to this range.
LEAST_LOG_MT, MOST_LOG_MT = -100.0, 400.0
# A term's log, less that of the largest term, is raised to this. With the range above, a term
# times M t neither underflows, which is slow, nor makes a negligible term count.
FAINTEST = -550.0
# Beyond this M t, 1 - exp(-M t) is 1 and its slope 0, to far more than float64's digits.
SATURATED = 100.0


def log_terms(s: Tensor, log_atoms: Tensor, log_weights: Tensor, orders: range) -> Tensor:
    """Return log(w_l M_l^k exp(-M_l t)), of shape (orders, points, atoms)."""
    k = torch.arange(orders.start, orders.stop, dtype=torch.float64)[:, None, None]
    return (log_weights + k * log_atoms) - bounded_exp(s[:, None] + log_atoms)


@dataclass(frozen=True)
class Sums(Fused):
    """log Σ w M^k exp(-M t) for k in `orders`, then log Σ w (1 - exp(-M t)) if `complement`.

    The inputs are log t, log M and log w, and the result has a row for each sum. With q a term's
    share of its sum, a moment's gradient is q in log w, q (k - M t) in log M, and -Σ q M t in
    log t. The complement's has M t / (exp(M t) - 1) in place of both k - M t and -M t.
    """

    orders: range
    complement: bool = False

    def direct(self, *inputs: Tensor) -> Tensor:
        s, log_atoms, log_weights = inputs
        terms = log_terms(s, log_atoms, log_weights, self.orders)
        if self.complement:
            last = log_weights + log_exponential_cdf(s[:, None] + log_atoms)
            terms = torch.cat([terms, last[None]])
        return log_sum(terms, dim=2)

    def forward(self, *inputs: Array) -> tuple[Array, Sequence[Array]]:
        s, log_atoms, log_weights = inputs
        count, k = len(self.orders), np.array(self.orders)[:, None, None]
        log_mt = s[:, None] + log_atoms
        terms = np.empty((count + self.complement, *log_mt.shape))
        if self.complement:
            # 1 - exp(-M t) is min(M t, 1) times a factor between 0.63 and 1, which follows below.
            np.add(log_mt.clip(-np.inf, 0.0), log_weights, out=terms[-1])
        mt = exponentiate(log_mt.clip(LEAST_LOG_MT, MOST_LOG_MT, out=log_mt))
        np.subtract(log_weights + k * log_atoms, mt, out=terms[:count])
        largest = terms.max(2, keepdims=True, initial=LOG_ZERO)
        terms -= largest
        exponentiate(terms.clip(FAINTEST, 0.0, out=terms))
        if self.complement:
            terms[-1] *= np.expm1(-mt.clip(0.0, SATURATED))
            terms[-1] /= -mt.clip(0.0, 1.0)
        totals = terms.sum(2)
        return np.log(totals) + largest[..., 0], (terms, totals, mt)

    def backward(
        self, gradient: Array, kept: Sequence[Array], wanted: Sequence[bool]
    ) -> Sequence[Array]:
        (terms, totals, mt), count = kept, len(self.orders)
        scaled = gradient / totals
        by_log_mt = np.einsum("kn,knl->nl", -scaled[:count], terms[:count])
        by_log_mt *= mt
        if self.complement:
            rate = mt.clip(0.0, SATURATED)
            by_log_mt += rate / np.expm1(rate) * terms[-1] * scaled[-1, :, None]
        return by_log_mt.sum(1), *self._of_parameters(by_log_mt, scaled, terms)

    def _of_parameters(self, by_log_mt: Array, scaled: Array, terms: Array) -> tuple[Array, Array]:
        """Return the gradients of log M and log w, which all points share."""
        by_atom = (scaled[:, None] @ terms)[:, 0]
        of_atoms = by_log_mt.sum(0) + np.array(self.orders) @ by_atom[: len(self.orders)]
        return of_atoms, by_atom.sum(0)


class DriftSums(Sums):
    """`Sums` for jumps at the rates w, and a fourth input log μ: log |ψ^(k)(t)|, then log ψ(t).

    The drift adds μ to the first derivative, and μ t to ψ.
    """

    def direct(self, *inputs: Tensor) -> Tensor:
        (s, _, _, log_drift), rows = inputs, list(super().direct(*inputs[:3]))
        for row, power in self._drifting():
            rows[row] = log_add(rows[row], log_drift + power * s)
        return torch.stack(rows)

    def forward(self, *inputs: Array) -> tuple[Array, Sequence[Array]]:
        (s, _, _, log_drift), (jumps, kept) = inputs, super().forward(*inputs[:3])
        result, drift = jumps.copy(), np.full_like(jumps, -np.inf)
        for row, power in self._drifting():
            drift[row] = log_drift + power * s
            result[row] = np.logaddexp(jumps[row], drift[row])
        return result, (jumps - result, drift - result, *kept)

    def backward(
        self, gradient: Array, kept: Sequence[Array], wanted: Sequence[bool]
    ) -> Sequence[Array]:
        by_jumps, by_drift = (gradient * np.exp(log_share) for log_share in kept[:2])
        of_s, of_atoms, of_rates = super().backward(by_jumps, kept[2:], wanted)
        if self.complement:
            of_s = of_s + by_drift[-1]
        return of_s, of_atoms, of_rates, np.array(by_drift.sum())

    def _drifting(self) -> list[tuple[int, int]]:
        """Return the rows to which the drift adds μ t^power, each with that power."""
        rows = []
        if 1 in self.orders:
            rows.append((self.orders.index(1), 0))
        if self.complement:
            rows.append((-1, 1))
        return rows


@dataclass(frozen=True)
class Inverse(Fused):
    """The inverse of f = φ or f = ψ by Newton's method: s = log t, and the slope log |f'(t)|.

    The inputs are levels of a rising function y(s), and then the parameters of `sums`. y is log ψ,
    or log(1 - φ) - log φ, and so a signed sum of rows of `sums`. Each of those rows r adds
    exp(s + slope - r) to dy/ds, and the slope falls at the rate exp(s + log |f''| - slope).
    """

    tolerance: float
    # The kind of sums to invert. Their last three rows are two derivatives and the complement.
    sums: ClassVar[type[Sums]]
    lowest: ClassVar[int]  # the order of the first row

    @abstractmethod
    def bracket(self, least: float, most: float, *parameters: Array) -> tuple[float, float]:
        """Return two s between which y(s) takes every level from `least` to `most`."""

    def direct(self, *inputs: Tensor) -> Tensor:
        (level, *parameters), sums = inputs, self.sums(range(self.lowest, 2), complement=True)
        s = self(*(tensor.detach() for tensor in inputs))[0]
        # From the root itself, two of Newton's steps get three orders of derivatives right.
        for _ in range(2):
            rows = sums.direct(s, *parameters)
            rate = (s + rows[-2] - rows[self._parts]).exp().sum(0)
            s = s - (rows[-1] - rows[:-2].sum(0) - level) / rate.clamp(min=FLATTEST)
        return torch.stack([s, sums.direct(s, *parameters)[-2]])

    def forward(self, *inputs: Array) -> tuple[Array, Sequence[Array]]:
        level, *parameters = inputs
        s = self._root(level, *parameters)
        rows, kept = self._final.forward(s, *parameters)
        return np.stack([s, rows[-3]]), (s, rows, *kept)

    def backward(
        self, gradient: Array, kept: Sequence[Array], wanted: Sequence[bool]
    ) -> Sequence[Array]:
        (of_s, of_slope), (s, rows, *of_sums) = gradient, kept
        rate = np.exp(s + rows[-3] - rows[self._parts]).sum(0)
        of_level = (of_s - of_slope * np.exp(s + rows[-2] - rows[-3])) / np.maximum(rate, FLATTEST)
        of_rows = np.zeros_like(rows)
        of_rows[:-3], of_rows[-3], of_rows[-1] = of_level, of_slope, -of_level
        return of_level, *self._final.backward(of_rows, of_sums, wanted)[1:]

    def _root(self, level: Array, *parameters: Array) -> Array:
        searched = self.sums(range(self.lowest, 2), complement=True)

        def rising(s: Array) -> tuple[Array, Array]:
            rows, _ = searched.forward(s, *parameters)
            return rows[-1] - rows[:-2].sum(0), np.exp(s + rows[-2] - rows[self._parts]).sum(0)

        ends = self.bracket(level.min(), level.max(), *parameters)
        return invert(rising, level, ends, self.tolerance)

    @property
    def _parts(self) -> list[int]:
        """The rows of which y is made."""
        return [-1] if self.lowest else [0, -1]

    @property
    def _final(self) -> Sums:
        return self.sums(range(self.lowest, 3), complement=True)


class GeneratorInverse(Inverse):
    """From -logit u, log M and log w: log φ⁻¹(u) and log |φ'| there, of shape (2, points)."""

    sums, lowest = Sums, 0

    def bracket(self, least: float, most: float, *parameters: Array) -> tuple[float, float]:
        # exp(-t max M) <= φ(t) <= exp(-t min M), and -log φ = log(1 + e^y).
        low, high = (y if y < NEGLIGIBLE else np.log(np.logaddexp(0, y)) for y in (least, most))
        return low - parameters[0].max(), high - parameters[0].min()


class ExponentInverse(Inverse):
    """From log ψ and the parameters of `DriftSums`: log t and log ψ'(t), of shape (2, points)."""

    sums, lowest = DriftSums, 1

    def bracket(self, least: float, most: float, *parameters: Array) -> tuple[float, float]:
        # μ t <= ψ(t) <= ψ'(0) t.
        log_jumps, log_rates, log_drift = parameters
        steepest = np.logaddexp.reduce(log_jumps + log_rates, initial=log_drift.item())
        return least - steepest, most - log_drift.item()
