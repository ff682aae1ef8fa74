"""The base class of every copula: its public methods, and what a subclass must supply."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from genac import limits
from genac.copula.conditionals import (
    ColumnCdf,
    cdf_given_rest,
    conditional_cdf,
    inverse_rosenblatt,
    rosenblatt,
)
from genac.copula.kendall import kendall_taus, mean_off_diagonal
from genac.copula.structure import Description, Tree
from genac.errors import InputError, check_choice, check_count, warn
from genac.numerics.blocks import block_slices, map_blocks
from genac.numerics.boundary import CPU, on_cpu, takes_tensors
from genac.numerics.logspace import HIGHEST, LOWEST
from genac.numerics.variates import Rng
from genac.schema import takes_configs

# Where Kendall's tau has no formula, it comes from a sample of about this many cells.
TAU_CELLS = 2**21
# The least and the greatest number of rows in that sample.
TAU_ROWS = (2**14, 2**18)
# The thinnest tail of `tail_concentration`. In a thinner one, 1 - level has lost most digits.
LEAST_TAIL = 1e-12
# A value, or a range low < x <= high in which None leaves an end open.
Condition = float | tuple[float | None, float | None]
# Maps a copula and rows to its answers, which have the rows on their last axis.
Question = Callable[["Copula", Tensor], Tensor]


@dataclass(frozen=True)
class Accuracy:
    """How precisely to compute a box probability that must be approximated or simulated."""

    tolerance: float  # the relative error that an exact route may have
    draws: int  # of an estimate by simulation
    seed: int = 0  # another one gives another estimate, and so shows the error

    @property
    def is_rough(self) -> bool:
        """Whether speed matters more than one row's last digits, as in a mean over rows."""
        return self.tolerance > 1e-5

    def uniforms(self, columns: int) -> Tensor:
        """Return scrambled Sobol points and their antithetic pairs, of shape (draws, columns)."""
        engine = torch.quasirandom.SobolEngine(max(columns, 1), scramble=True, seed=self.seed)
        half = engine.draw(self.draws // 2, dtype=torch.float64)[:, :columns] + 2**-31
        return torch.cat([half, 1 - half])


FINE = Accuracy(tolerance=1e-9, draws=256)
USUAL = Accuracy(tolerance=1e-6, draws=256)
ROUGH = Accuracy(tolerance=1e-3, draws=32)


class Copula(ABC):
    """A distribution on [0, 1]^dim with uniform margins.

    `u` has shape (..., dim). An array gives an array, and a tensor gives a tensor that keeps its
    gradient, both in float64. NaN, or a mask, marks a missing cell, which is marginalised exactly.
    If the parameters have a leading shape, it is broadcast against that of `u`.
    """

    dim: int
    _row_cost: int = 64  # the size of the largest array that one row needs
    _batch_shape: tuple[int, ...] = ()  # the leading shape of parameters that differ by row
    _device = CPU  # of the parameters

    @takes_tensors
    def log_prob(self, u: Any) -> Any:
        """Return the log density log c(u), of shape (...)."""
        return self._evaluate(lambda copula, u: copula._log_density(u), u)

    @takes_tensors
    def log_interval_prob(self, lower: Any, upper: Any) -> Any:
        """Return log P(lower < U <= upper), of shape (...).

        A coordinate with equal ends is observed exactly, and contributes a density. This is the
        log-likelihood of discrete or interval-censored data. So an interval whose ends round to
        the same number, as (0, 1e-400] does to (0, 0], counts as an exact value.
        """
        low, high = self._checked(lower), self._checked(upper)
        try:
            low, high = torch.broadcast_tensors(low, high)
        except RuntimeError:
            shapes = f"{tuple(low.shape)} and {tuple(high.shape)}"
            raise InputError(f"lower and upper need the same shape, got {shapes}.") from None
        if (low.isnan() != high.isnan()).any():
            raise InputError("A missing cell needs NaN at both ends. An open end is 0 or 1.")
        if (reverse := low > high).any():
            ends = f"{low[reverse][0]:g} and {high[reverse][0]:g}"
            raise InputError(f"lower must not exceed upper, got {ends}.")
        warn_if_unresolved(self, low, high)
        return self._apply(
            lambda copula, ends: copula._log_box(*without_whole_cells(*ends.chunk(2, dim=1)), FINE),
            torch.cat([low, high], dim=-1),
            isinstance(lower, Tensor) or isinstance(upper, Tensor),
        )

    @takes_tensors
    def cdf(self, u: Any) -> Any:
        """Return C(u) = P(U <= u in every column), of shape (...)."""
        warn_if_unresolved(self, torch.zeros(()), self._checked(u))
        return self._evaluate(lambda copula, u: copula._probability(torch.zeros_like(u), u), u)

    @takes_tensors
    def survival(self, u: Any) -> Any:
        """Return the joint survival function P(U > u in every column), of shape (...)."""
        warn_if_unresolved(self, self._checked(u), torch.ones(()))
        return self._evaluate(lambda copula, u: copula._probability(u, torch.ones_like(u)), u)

    @takes_tensors
    def conditional_cdf(self, u: Any) -> Any:
        """Return P(U_j <= u_j given the other columns) for each j, of shape (..., dim)."""
        return self._evaluate(lambda copula, u: copula._conditional_cdf(u), u)

    @takes_tensors
    def rosenblatt(self, u: Any) -> Any:
        """Return the Rosenblatt transform, P(U_j <= u_j given the columns before j) for each j.

        The shape is (..., dim). A sample of the copula becomes independent uniforms.
        """
        return self._evaluate(lambda copula, u: copula._rosenblatt(u), u)

    @takes_tensors
    def inverse_rosenblatt(self, v: Any) -> Any:
        """Return the u whose `rosenblatt` is v, of shape (..., dim).

        Independent uniforms become a sample of the copula.
        """
        return self._evaluate(lambda copula, v: copula._inverse_rosenblatt(v), v)

    @takes_tensors
    @takes_configs
    def sample(
        self, n: int, seed: int | None = None, given: Mapping[int, Condition] | None = None
    ) -> np.ndarray:
        """Return `n` random rows, of shape (n, dim).

        `given` conditions on columns, by number: each on a value, or a pair for low < u <= high.
        """
        check_count("n", n, 0)
        limits.check_limit(
            "cells", n * self.dim, limits.CELLS, "`genac sample` streams any number."
        )
        rows, filled = torch.empty(n, self.dim, dtype=torch.float64), 0
        for block in sample_blocks(self, n, seed, given or {}):
            rows[filled : filled + len(block)] = block
            filled += len(block)
        return rows.numpy()

    @takes_tensors
    def rsample(self, n: int, seed: int | None = None) -> Tensor:
        """Return `n` random rows, (n, dim), as a tensor with gradients to the parameters.

        The rows are a smooth function of the parameters and of noise that the seed fixes. Without
        a seed, the noise follows torch's random numbers.
        """
        check_count("n", n, 0)
        limits.check_limit("cells", n * self.dim, limits.CELLS)
        seed = int(torch.randint(2**62, ())) if seed is None else seed
        check_count("seed", seed, 0)
        has_gradient = torch.is_grad_enabled()
        with torch.inference_mode(False), torch.set_grad_enabled(has_gradient):
            rows = self._reparameterised(max(n, 1), np.random.default_rng(seed))
        return rows[:n].clamp(LOWEST, HIGHEST).to(self._device)

    @takes_tensors
    def kendall_tau(self) -> float:
        """Return Kendall's tau, averaged over all pairs of columns."""
        return mean_off_diagonal(self.kendall_tau_matrix())

    def kendall_tau_matrix(self) -> np.ndarray:
        """Return Kendall's tau of every pair of columns, of shape (dim, dim)."""
        return self._sampled_taus.copy()

    @takes_tensors
    def tail_concentration(self, level: float, tail: str = "upper") -> np.ndarray:
        """Return, for every pair, the probability that one column is in its tail if the other is.

        The tail is the "upper" or "lower" share `level` of a column: 0.01 and 0.99 both name its
        most extreme 1%. The shape is (dim, dim), and the limit at 0 is `tail_dependence`.
        """
        check_choice("tail", tail, ["lower", "upper"])
        if not isinstance(level, numbers.Real) or not LEAST_TAIL <= level <= 1 - LEAST_TAIL:
            raise InputError(
                f"level must lie between 0 and 1, at least {LEAST_TAIL:g} from both, got {level!r}."
            )
        share = min(float(level), 1 - float(level))
        ends = (1 - share, 1.0) if tail == "upper" else (0.0, share)
        pairs = np.transpose(np.triu_indices(self.dim, 1))
        # Pairs that have the same copula are computed once.
        kinds = self._pair_kinds()[pairs[:, 0], pairs[:, 1]]
        _, distinct, inverse = np.unique(kinds, return_index=True, return_inverse=True)
        logs = []
        for block in block_slices(len(distinct), self.dim):
            box = np.full((2, block.stop - block.start, self.dim), np.nan)
            for side, end in zip(box, ends, strict=True):
                np.put_along_axis(side, pairs[distinct[block]], end, axis=1)
            logs.append(self.log_interval_prob(*box))
        shares = (np.exp(np.concatenate(logs)) / share).clip(max=1)[inverse]
        matrix = np.eye(self.dim)
        matrix[pairs[:, 0], pairs[:, 1]] = matrix[pairs[:, 1], pairs[:, 0]] = shares
        return matrix

    @takes_tensors
    def tail_dependence(self, tail: str = "upper") -> np.ndarray:
        """Return every pair's coefficient of "upper" or "lower" tail dependence, (dim, dim).

        It is the limit of `tail_concentration` as the level goes to 0. A family has a formula for
        it. A learned generator's is an extrapolation, from the power law in which it ends.
        """
        check_choice("tail", tail, ["lower", "upper"])
        matrix = self._tail_dependence(np.full(self.dim, tail == "upper"))
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def generator(self, i: int = 0, j: int = 1) -> Any:
        """Return the `genac.Generator` φ that joins columns i and j, in an Archimedean copula.

        A flat copula has only one. In a hierarchy it is that of the node at which the two meet.
        """
        for column in (i, j):
            check_count("A column's number", column, 0, self.dim - 1)
        if i == j:
            raise InputError("A generator joins two different columns.")
        return self._generator(i, j)

    # A subclass sets `dim` and supplies `_log_box`. The other methods below are derived from that,
    # and it overrides those that it can do faster. Tensors have shape (rows, dim), and a result for
    # each cell (dim, rows). A box has NaN at both ends of a coordinate that it leaves free.

    @abstractmethod
    def _log_box(self, lower: Tensor, upper: Tensor, accuracy: Accuracy = USUAL) -> Tensor:
        """Return log P(lower < U <= upper) for each row, as a density where the ends are equal."""

    def _log_density(self, u: Tensor) -> Tensor:
        return self._log_box(u, u)

    def _conditional_cdf(self, u: Tensor) -> Tensor:
        return torch.stack([conditional_cdf(self._log_box, u, j) for j in range(self.dim)])

    def _given_rest(self, lower: Tensor, upper: Tensor, column: int) -> ColumnCdf:
        """Return the cdf of a column, which the boxes leave free, given each row's box."""
        return cdf_given_rest(partial(self._log_box, accuracy=ROUGH), lower, upper, column)

    def _rosenblatt(self, u: Tensor) -> Tensor:
        return rosenblatt(self._log_box, u)

    def _inverse_rosenblatt(self, v: Tensor) -> Tensor:
        free = torch.full_like(v, torch.nan)
        return inverse_rosenblatt(self._log_box, v, free, free).T

    def _draw_inside(self, lower: Tensor, upper: Tensor, rng: Rng) -> Tensor:
        """Return, for each box, one row whose interval-censored values are drawn given the box."""
        levels = torch.from_numpy(1 - rng.random(lower.shape))
        blocks = block_slices(len(levels), self.dim**2)
        return torch.cat(
            [inverse_rosenblatt(self._log_box, levels[b], lower[b], upper[b]) for b in blocks]
        )

    def _draw(self, count: int, rng: Rng, lower: Tensor, upper: Tensor) -> Tensor:
        """Return `count` rows given one box, of shape (dim,). Exact columns may hold anything."""
        return Copula._draw_inside(self, lower.expand(count, -1), upper.expand(count, -1), rng)

    def _reparameterised(self, count: int, rng: Rng) -> Tensor:
        """Return `count` rows that carry the gradients of the parameters."""
        return self.inverse_rosenblatt(torch.from_numpy(1 - rng.random((count, self.dim))))

    def _of_rows(self, places: Tensor) -> "Copula":
        """Return the copula whose row i has the parameters at `places[i]` of the flat batch."""
        return self

    def _tree(self) -> Tree:
        return list(range(self.dim))

    def _pair_kinds(self) -> np.ndarray:
        """Return a label for each pair, (dim, dim). Pairs with one label have the same copula."""
        return np.arange(self.dim**2).reshape(self.dim, self.dim)

    def _tail_dependence(self, is_upper: np.ndarray) -> np.ndarray:
        """Return the coefficients, (dim, dim), of the tails that the mask `is_upper` chooses."""
        raise InputError(
            f"{self!r} does not know its tails in the limit, so it has no coefficient of tail "
            "dependence. Use tail_concentration, at a level such as 0.001. A model=ac or "
            "model=hac has one if it is fitted anew, under protocol=tuned."
        )

    @property
    def _resolution(self) -> float:
        """The thinnest joint tail whose probability is right, or 0 if there is no such limit."""
        return 0.0

    def _generator(self, i: int, j: int) -> Any:
        raise InputError(
            f"{self!r} is not Archimedean, so it has no generator. The models ac and hac have one."
        )

    def _describe(self) -> Description:
        return Description()

    def _roughened(self) -> "Copula":
        return self

    @cached_property
    def _sampled_taus(self) -> np.ndarray:
        rows = int(np.clip(TAU_CELLS // self.dim, *TAU_ROWS))
        return kendall_taus(self.sample(rows, seed=0), sharers=6)

    def _probability(self, lower: Tensor, upper: Tensor) -> Tensor:
        """Return P(lower < U <= upper) for each row, which is 0 if any interval is empty."""
        empty = lower == upper
        box = without_whole_cells(lower.masked_fill(empty, torch.nan), upper)
        return self._log_box(*box, USUAL).clamp(max=0).exp().masked_fill(empty.any(1), 0.0)

    def _checked(self, u: Any) -> Tensor:
        points = as_points(u)
        if points.shape[-1:] != (self.dim,):
            shape = tuple(points.shape)
            raise InputError(f"u needs {self.dim} columns on its last axis, got shape {shape}.")
        return points

    def _evaluate(self, function: Question, u: Any) -> Any:
        return self._apply(function, self._checked(u), isinstance(u, Tensor))

    def _apply(self, function: Question, points: Tensor, is_tensor: bool) -> Any:
        """Return `function` of the points, computed in blocks, in the points' batch shape."""
        if self._batch_shape:
            points = points.expand(*self._common_shape(points), -1)
        rows = points.reshape(-1, points.shape[-1])
        has_gradient = torch.is_grad_enabled() and is_tensor
        # Tables that were made in inference mode could never again serve a gradient.
        with torch.inference_mode(False), torch.set_grad_enabled(has_gradient):
            # An empty input needs an empty answer of the right shape, which a stand-in row gives.
            inputs = rows if len(rows) else rows.new_full((1, rows.shape[1]), 0.5)
            if self._batch_shape:
                result = self._apply_by_row(function, inputs, points.shape[:-1])
            else:
                result = map_blocks(partial(function, self), inputs, self._row_cost)
            result = result.movedim(-1, 0)[: len(rows)]
        result = result.reshape((*points.shape[:-1], *result.shape[1:]))
        return result if is_tensor else result.numpy()[()]

    def _common_shape(self, points: Tensor) -> tuple[int, ...]:
        leading = tuple(points.shape[:-1])
        try:
            return np.broadcast_shapes(leading, self._batch_shape)
        except ValueError:
            raise InputError(
                f"The parameters have the batch shape {self._batch_shape}, which does not "
                f"broadcast against u's leading shape {leading}. Give one for each row, or one "
                "for all."
            ) from None

    def _apply_by_row(self, function: Question, rows: Tensor, shape: tuple[int, ...]) -> Tensor:
        """Return `function` of rows that were flattened from `shape`, each with its parameters."""
        places = torch.arange(math.prod(self._batch_shape)).reshape(self._batch_shape)
        is_empty = 0 in shape  # Then `rows` is the one stand-in row.
        places = places.new_zeros(1) if is_empty else places.expand(shape).reshape(-1)
        blocks = block_slices(len(rows), self._row_cost)
        return torch.cat([function(self._of_rows(places[b]), rows[b]) for b in blocks], dim=-1)


def tree_of(copula: Copula) -> Tree:
    """Return the copula's columns as nested lists of numbers; one flat list if it has no groups."""
    return copula._tree()


def describe(copula: Copula) -> Description:
    """Return the copula's tree nodes, mixture components and frailty, for a report to show."""
    return copula._describe()


def roughened(copula: Copula) -> Copula:
    """Return the copula in a form that is cheaper to set up, and good to about 0.001."""
    return copula._roughened()


def warn_if_unresolved(copula: Copula, lower: Tensor, upper: Tensor) -> None:
    """Warn if some box, (..., dim), has two columns in tails thinner than the copula resolves."""
    if not (resolution := copula._resolution):
        return
    # The margin allows for the rounding of 1 - level. A box that ends at 0 or starts at 1 is empty.
    shares = torch.minimum(upper, 1 - lower)
    if (((shares > 0) & (shares < 0.999 * resolution)).sum(-1) > 1).any():
        warn(
            f"This copula resolves joint tails down to {resolution:.0e} of each column, and the "
            "question lies beyond that. The answer may be far too small.",
            kind="unresolved tail",
        )


def without_whole_cells(lower: Tensor, upper: Tensor) -> tuple[Tensor, Tensor]:
    """Return the boxes with NaN, for marginalised, at both ends of any interval that is (0, 1].

    An interval with one end NaN gets NaN at the other too. The shapes are unchanged.
    """
    free = ((lower == 0) & (upper == 1)) | (lower + upper).isnan()
    return lower.masked_fill(free, torch.nan), upper.masked_fill(free, torch.nan)


def sample_blocks(
    copula: Copula, n: int, seed: int | None, given: Mapping[int, Condition]
) -> Iterator[Tensor]:
    """Yield the rows of `Copula.sample` in blocks of bounded size, each of shape (rows, dim)."""
    check_count("n", n, 0)
    if seed is not None:
        check_count("seed", seed, 0)
    ends = torch.full((copula.dim, 2), torch.nan, dtype=torch.float64)
    for column, condition in given.items():
        check_count("A given column's number", column, 0, copula.dim - 1)
        ends[column] = ends.new_tensor(_ends(condition))
    lower, upper = without_whole_cells(*ends.T)
    bound, rng = ~lower.isnan(), np.random.default_rng(seed)
    least = torch.nextafter(lower, upper)
    for block in block_slices(n, copula.dim):
        with torch.inference_mode(False), torch.no_grad():
            rows = copula._draw(max(block.stop - block.start, 1), rng, lower, upper)[:n]
        rows.clamp_(LOWEST, HIGHEST)
        if given:
            rows[:, bound] = rows[:, bound].nan_to_num(0.5).clamp(least[bound], upper[bound])
        yield rows


def _ends(condition: Condition) -> tuple[float, float]:
    """Return a condition as an interval of u, whose ends are equal if it is a value."""
    if not isinstance(condition, tuple | list):
        if not 0 < condition < 1:
            raise InputError(f"A given u must lie strictly between 0 and 1, got {condition}.")
        return float(condition), float(condition)
    ends = [edge if end is None else end for end, edge in zip(condition, (0, 1), strict=False)]
    if len(condition) != 2 or not 0 <= ends[0] < ends[1] <= 1:
        raise InputError(f"A given range needs 0 <= low < high <= 1, got {condition}.")
    return float(ends[0]), float(ends[1])


def as_tensor(values: Any, name: str) -> Tensor:
    """Return the argument `name` as a float64 tensor, with NaN where it is masked."""
    if isinstance(values, Tensor):
        return on_cpu(values, name)
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        return torch.from_numpy(np.require(values, float, ["C", "W"]))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}.") from None


def as_points(u: Any) -> Tensor:
    """Return `u` as a float64 tensor. Raises `InputError` if a value lies outside [0, 1]."""
    points = as_tensor(u, "u")
    values = points.detach().numpy().reshape(-1)
    for extreme in (np.fmin.reduce(values, initial=0.5), np.fmax.reduce(values, initial=0.5)):
        if not 0 <= extreme <= 1:
            raise InputError(f"u must lie in [0, 1], got {extreme:g}. Rank the columns first.")
    return points
