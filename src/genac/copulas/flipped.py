"""Negative dependence: a copula with some columns reversed."""

import numpy as np
import torch
from torch import Tensor

from genac.copulas.base import Copula
from genac.generators.base import Rng


class Flipped(Copula):
    """The copula of U with 1 - U_j in place of U_j wherever `flips` is true."""

    def __init__(self, copula: Copula, flips: np.ndarray) -> None:
        self._copula, self._flips = copula, torch.tensor(flips)
        self.dim, self._row_cost = copula.dim, copula._row_cost

    def kendall_tau_matrix(self) -> np.ndarray:
        signs = np.where(self._flips, -1, 1)
        return self._copula.kendall_tau_matrix() * np.outer(signs, signs)

    def _flip(self, u: Tensor) -> Tensor:
        # Arithmetic is several times as fast as torch.where.
        return torch.addcmul(self._flips.double(), 1 - 2 * self._flips.double(), u)

    def _log_density(self, u: Tensor) -> Tensor:
        return self._copula._log_density(self._flip(u))

    def _orthant(self, u: Tensor, above: Tensor) -> Tensor:
        return self._copula._orthant(self._flip(u), above ^ self._flips)

    def _conditional_cdf(self, u: Tensor) -> Tensor:
        return self._flip(self._copula._conditional_cdf(self._flip(u)).T).T

    def _draw(self, count: int, rng: Rng, given: Tensor) -> Tensor:
        return self._flip(self._copula._draw(count, rng, self._flip(given)))


def flip(u: np.ndarray, flips: np.ndarray) -> np.ndarray:
    return np.where(flips, 1 - u, u) if flips.any() else u
