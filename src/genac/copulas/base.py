"""The public face of every copula: input checks, blocks, and arrays or tensors."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from genac import limits
from genac.blocks import block_slices, map_blocks
from genac.copulas.empirical import mean_off_diagonal
from genac.errors import InputError, check_count
from genac.generators.base import Rng

# The points nearest to the edges at which a density is evaluated or a row is drawn.
LOWEST, HIGHEST = 1e-100, 1 - 2**-53


class Copula(ABC):
    """A distribution on [0, 1]^dim with uniform margins.

    `u` has shape (..., dim). An array gives an array, and a tensor gives a tensor that keeps its
    gradient, both in float64. NaN marks a missing cell, which is marginalised exactly.
    """

    dim: int
    _row_cost: int  # the size of the largest array that one row needs

    def log_prob(self, u: Any) -> Any:
        """The log density, of shape (...)."""
        return self._evaluate(self._log_density, u)

    def cdf(self, u: Any) -> Any:
        """P(U <= u in every column), of shape (...)."""
        above = torch.zeros(self.dim, dtype=torch.bool)
        return self._evaluate(lambda u: self._orthant(u, above), u)

    def survival(self, u: Any) -> Any:
        """P(U > u in every column), of shape (...)."""
        above = torch.ones(self.dim, dtype=torch.bool)
        return self._evaluate(lambda u: self._orthant(u, above), u)

    def conditional_cdf(self, u: Any) -> Any:
        """P(U_j <= u_j given the other columns) for each j, of shape (..., dim)."""
        return self._evaluate(self._conditional_cdf, u)

    def sample(
        self, n: int, seed: int | None = None, given: Mapping[int, float] | None = None
    ) -> np.ndarray:
        """`n` rows. `given` fixes columns, by number, and the rest are drawn given those."""
        check_count("n", n, 0)
        limits.check_limit(
            "cells", n * self.dim, limits.CELLS, "`genac sample` streams any number."
        )
        rows, filled = torch.empty(n, self.dim, dtype=torch.float64), 0
        for block in self._sample_blocks(n, seed, given or {}):
            rows[filled : filled + len(block)] = block
            filled += len(block)
        return rows.numpy()

    def kendall_tau(self) -> float:
        """Kendall's tau, averaged over all pairs of columns."""
        return mean_off_diagonal(self.kendall_tau_matrix())

    @abstractmethod
    def kendall_tau_matrix(self) -> np.ndarray:
        """Kendall's tau of every pair of columns."""

    @abstractmethod
    def _log_density(self, u: Tensor) -> Tensor: ...

    @abstractmethod
    def _orthant(self, u: Tensor, above: Tensor) -> Tensor:
        """The chance that U exceeds u in the columns marked `above`, and in no other."""

    @abstractmethod
    def _conditional_cdf(self, u: Tensor) -> Tensor:
        """Of shape (dim, rows)."""

    @abstractmethod
    def _draw(self, count: int, rng: Rng, given: Tensor) -> Tensor:
        """`count` rows, of which the columns that are not NaN in `given` may hold anything."""

    def _sample_blocks(
        self, n: int, seed: int | None, given: Mapping[int, float]
    ) -> Iterator[Tensor]:
        check_count("n", n, 0)
        if seed is not None:
            check_count("seed", seed, 0)
        fixed = torch.full((self.dim,), torch.nan, dtype=torch.float64)
        for column, value in given.items():
            check_count("A given column's number", column, 0, self.dim - 1)
            if not 0 < value < 1:
                raise InputError(f"A given u must lie strictly between 0 and 1, got {value}.")
            fixed[column] = float(value)
        rng = np.random.default_rng(seed)
        for block in block_slices(n, self.dim):
            with torch.no_grad():
                rows = self._draw(max(block.stop - block.start, 1), rng, fixed)[:n]
            rows.clamp_(LOWEST, HIGHEST)
            rows[:, list(given)] = fixed[list(given)]
            yield rows

    def _evaluate(self, function: Callable[[Tensor], Tensor], u: Any) -> Any:
        points = as_points(u)
        if points.shape[-1:] != (self.dim,):
            shape = tuple(points.shape)
            raise InputError(f"u needs {self.dim} columns on its last axis, got shape {shape}.")
        rows = points.reshape(-1, self.dim)
        with torch.set_grad_enabled(torch.is_grad_enabled() and isinstance(u, Tensor)):
            # No rows have an answer too, whose shape one stand-in row reveals.
            inputs = rows if len(rows) else rows.new_full((1, self.dim), 0.5)
            result = map_blocks(function, inputs, self._row_cost).movedim(-1, 0)[: len(rows)]
        result = result.reshape((*points.shape[:-1], *result.shape[1:]))
        return result if isinstance(u, Tensor) else result.numpy()[()]


def as_points(u: Any) -> Tensor:
    """`u` as a float64 tensor, checked to lie in [0, 1]."""
    try:
        is_tensor = isinstance(u, Tensor)
        points = u.double() if is_tensor else torch.from_numpy(np.require(u, float, ["C", "W"]))
    except (TypeError, ValueError) as error:
        raise InputError(f"u must be an array of numbers: {error}.") from None
    values = points.detach().numpy().reshape(-1)
    for extreme in (np.fmin.reduce(values, initial=0.5), np.fmax.reduce(values, initial=0.5)):
        if not 0 <= extreme <= 1:
            raise InputError(f"u must lie in [0, 1], got {extreme:g}. Rank the columns first.")
    return points
