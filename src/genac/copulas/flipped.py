"""Negative dependence: a copula with some columns reversed."""

import numpy as np
import torch
from torch import Tensor

from genac.copulas.base import Copula, without_whole_cells
from genac.copulas.effort import Effort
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

    def _flip_box(self, lower: Tensor, upper: Tensor) -> tuple[Tensor, Tensor]:
        flips = self._flips
        return torch.where(flips, 1 - upper, lower), torch.where(flips, 1 - lower, upper)

    def _log_box(self, lower: Tensor, upper: Tensor, effort: Effort) -> Tensor:
        low, high = self._flip_box(lower, upper)
        # 1 - u rounds the width of a tiny interval, even to 0, which asks for a density.
        true, rounded = (torch.where(w > 0, w, 1.0).log() for w in (upper - lower, high - low))
        inner = self._copula._log_box(*without_whole_cells(low, high), effort)
        return inner + (true - rounded).sum(1)

    def _conditional_cdf(self, u: Tensor) -> Tensor:
        return self._flip(self._copula._conditional_cdf(self._flip(u)).T).T

    def _rosenblatt(self, u: Tensor) -> Tensor:
        return self._flip(self._copula._rosenblatt(self._flip(u)).T).T

    def _inverse_rosenblatt(self, v: Tensor) -> Tensor:
        return self._flip(self._copula._inverse_rosenblatt(self._flip(v)).T).T

    def _fill(self, lower: Tensor, upper: Tensor, rng: Rng) -> Tensor:
        return self._flip(self._copula._fill(*self._flip_box(lower, upper), rng))

    def _draw(self, count: int, rng: Rng, lower: Tensor, upper: Tensor) -> Tensor:
        return self._flip(self._copula._draw(count, rng, *self._flip_box(lower, upper)))


def flip(u: np.ndarray, flips: np.ndarray) -> np.ndarray:
    return np.where(flips, 1 - u, u) if flips.any() else u
