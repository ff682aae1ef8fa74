"""A generator whose atoms differ from row to row. Rows share no table, so its sums are direct."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from genac.archimedean.generators.base import Generator
from genac.archimedean.generators.sums import LEAST_LOG_MT, GeneratorInverse, Sums
from genac.numerics.fused import Array, exponentiate
from genac.numerics.logspace import NEGLIGIBLE
from genac.numerics.roots import search
from genac.numerics.variates import Rng, categories_at

# Newton's method stops after a step this small, which leaves an error of about its square.
LAST_STEP = 1e-7
# A bracket is widened by this much, so that rounding cannot put a root outside it.
BRACKET_MARGIN = 0.01
# The search caps log(M t) here, where exp(-M t) is far below the lowest u and does not underflow.
MOST_SEARCHED_LOG_MT = 6.0


@dataclass(frozen=True)
class RowAtoms(Generator):
    """φ(t) = Σ w_l exp(-M_l t), with log M and log w of shape (rows, atoms)."""

    log_atoms: Tensor
    log_weights: Tensor

    def of_rows(self, rows: Tensor | slice) -> "RowAtoms":
        return RowAtoms(self.log_atoms[rows], self.log_weights[rows])

    def log_derivatives(self, s: Tensor, orders: range) -> Tensor:
        return _RowSums(orders)(s, self.log_atoms, self.log_weights)

    def inverse(self, z: Tensor) -> Tensor:
        return self.inverse_and_slope(z)[0]

    def inverse_and_slope(self, z: Tensor) -> tuple[Tensor, Tensor]:
        for_each_value = (
            part.expand(*z.shape, -1).flatten(0, -2) for part in (self.log_atoms, self.log_weights)
        )
        s, slope = _RowInverse(LAST_STEP)(-z.reshape(-1), *for_each_value).reshape(2, *z.shape)
        return s, slope

    def draw_log_frailty(self, count: int, rng: Rng) -> Tensor:
        """Return one draw of log M for each of the `count` rows."""
        chosen = categories_at(self.log_weights.exp(), torch.from_numpy(rng.random((count, 1))))
        return self.log_atoms.gather(1, chosen)[:, 0]


class _RowSums(Sums):
    """`Sums` with log M and log w of shape (points, atoms)."""

    def _of_parameters(self, by_log_mt: Array, scaled: Array, terms: Array) -> tuple[Array, Array]:
        count, k = len(self.orders), np.array(self.orders)[:, None]
        by_log_mt += np.einsum("kn,knl->nl", k * scaled[:count], terms[:count])
        return by_log_mt, np.einsum("kn,knl->nl", scaled, terms)


class _RowInverse(GeneratorInverse):
    """`GeneratorInverse` with log M and log w of shape (points, atoms)."""

    sums = _RowSums

    def _root(self, level: Array, *parameters: Array) -> Array:
        log_atoms, log_weights = parameters
        # `unit` is the root if M is always 1. The roots for the extreme atoms bracket the true one.
        unit = np.where(level < NEGLIGIBLE, level, np.log(np.logaddexp(0, level)))
        bracket = unit - log_atoms.max(1) - BRACKET_MARGIN, unit - log_atoms.min(1) + BRACKET_MARGIN
        weights = np.exp(log_weights)
        start = unit - np.einsum("nl,nl->n", weights, log_atoms)

        def rising(points: Array, s: Array) -> tuple[Array, Array]:
            """Return log((1 - φ) / φ) at t = e^s for these points, and its slope in s."""
            # Near any root, φ and 1 - φ fit a float, so the search can do without logs.
            log_mt, w = log_atoms[points], weights[points]
            log_mt += s[:, None]
            mt = exponentiate(log_mt.clip(LEAST_LOG_MT, MOST_SEARCHED_LOG_MT, out=log_mt))
            complement = -np.einsum("nl,nl->n", w, torch.from_numpy(-mt).expm1_().numpy())
            w *= exponentiate(-mt)
            phi, fall = w.sum(1), np.einsum("nl,nl->n", w, mt)
            return np.log(complement / phi), fall / complement + fall / phi

        return search(rising, level, bracket, start, self.tolerance)
