"""Partial Bell polynomials of a subordinator's derivatives, by matrix products."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from genac.generators.fused import Array, Fused
from genac.generators.logspace import LOG_ZERO, log_sum

# After scaling, a coefficient this small adds nothing, and its square is still a normal float.
FLOOR = -300.0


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
        """The result with the constant B[n, k] put in: of shape (orders, k, points)."""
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
        powers[:, 1, :-1] = np.exp(np.maximum(series - first - tilt * self.steps, FLOOR))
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
        pulls = np.zeros((len(powers), self.highest, self.highest))
        pulls[:, n - k, k - 1] = k * gradient.T / powers[:, k, n - k]
        # The coefficient i of S carries the coefficient m - i of S^(k-1) to the m of S^k.
        by_pair = pulls @ powers[:, :-1]
        carried = by_pair[:, self.steps, np.maximum(self.lags, -1)].sum(2)
        return ((powers[:, 1, :-1] * carried).T,)


# Setting out the indices costs more than a small call.
bell_of = lru_cache(maxsize=256)(Bell)
