"""Self-checking interpolation of the smooth functions of one variable that a copula needs."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from genac.blocks import map_blocks

# Maps points of shape (n,) to values of shape (channels, n).
Curve = Callable[[Tensor], Tensor]

MAX_KNOTS = 2**15
# Further out, where a wild trial step can land, float64 no longer counts the knots exactly.
FARTHEST_KNOT = 2**40
# What a table costs beside its knots, counted in knots.
OVERHEAD = 32
REFINEMENT = 4
FINEST_STEP = 1e-5
MAX_SLACK = 8
# More terms than this are computed again for the gradient, in place of being kept.
MAX_KEPT_TERMS = 2**25


@dataclass(frozen=True)
class Precision:
    """How a sum over atoms is evaluated."""

    newton: float  # the step at which an inverse has converged
    table: float  # the error allowed to an interpolated value
    knots_per_point: float  # a table may cost this many direct sums per point; 0: no tables
    chunk: int | None = None  # knots are computed in fixed sets of this many, if it is given


EXACT = Precision(newton=1e-10, table=1e-7, knots_per_point=0)
# A frozen model keeps its tables, so they may cost more than one call saves. With fixed sets of
# knots, not even a value's last bit depends on the calls before it.
FROZEN = Precision(newton=1e-10, table=1e-7, knots_per_point=16, chunk=128)


@dataclass(frozen=True)
class Cubics:
    """On each cell between even knots, the cubic through the four nearest values."""

    first: int  # the number of the first cell; cell i spans [i, i + 1) steps
    values: Tensor  # at two knots before the first cell, up to two past the last
    coefficients: tuple[Tensor, ...]  # highest power first
    rough: Tensor  # cells whose estimated error is too large

    @classmethod
    def through(cls, values: Tensor, first: int, tolerance: float) -> "Cubics":
        before, left, right, after = (values[:, i : i - 5] for i in range(1, 5))
        cubic = (after - before) / 6 + (left - right) / 2
        quadratic = (before + right) / 2 - left
        linear = right - left - quadratic - cubic
        # The error is 3/128 of the fourth difference; the rest of the factor is a margin.
        error = values.detach().diff(n=4).abs().amax(0) / 20
        rough = ~(torch.maximum(error[:-1], error[1:]) <= tolerance)
        return cls(first, values, (cubic, quadratic, linear, left), rough)

    def at(self, cell: Tensor, fraction: Tensor) -> Tensor:
        index = cell.expand(len(self.values), -1)
        result = self.coefficients[0].gather(1, index)
        for coefficient in self.coefficients[1:]:
            result = coefficient.gather(1, index).addcmul_(result, fraction)
        return result


class Table:
    """A curve, interpolated where that is both cheaper and accurate, and exact elsewhere.

    Knots lie at whole multiples of the step and are computed as calls need them.
    Points in rough cells go to a finer table.
    """

    def __init__(self, curve: Curve, precision: Precision, step: float) -> None:
        self.curve, self.precision, self.step = curve, precision, step
        self.cubics: Cubics | None = None
        self.finer: Table | None = None

    def __call__(self, x: Tensor) -> Tensor:
        affordable = self.precision.knots_per_point * len(x)
        if affordable <= OVERHEAD or self.step < FINEST_STEP:
            return self.curve(x)
        low, high = (end.item() / self.step for end in x.detach().aminmax())
        if high - low + OVERHEAD < min(MAX_KNOTS, affordable / 4) and abs(low) < FARTHEST_KNOT:
            return self._interpolate(x, low, high)
        # A heavy tail spreads a few points so far that their direct sums cost less than knots.
        position = x.detach() / self.step
        low, high = _best_span(position, self.precision.knots_per_point)
        inside = (position >= low) & (position <= high)
        if not inside.any():
            return self.curve(x)
        bulk = self._interpolate(x[inside], low, high)
        if inside.all():
            return bulk
        result = bulk.new_empty(len(bulk), len(x))
        result[:, inside], result[:, ~inside] = bulk, self.curve(x[~inside])
        return result

    def _interpolate(self, x: Tensor, low: float, high: float) -> Tensor:
        """For points from `low` to `high` steps."""
        first, last = math.floor(low), math.floor(high)
        cubics = self._cover(first, last)
        position = x / self.step
        whole = position.detach().floor()
        fraction = position.sub_(whole)
        cell = whole.sub_(cubics.first).long()
        result = cubics.at(cell, fraction)
        if cubics.rough[first - cubics.first : last - cubics.first + 1].any():
            # NumPy finds a few among many several times as fast as torch.
            rough = torch.from_numpy(np.flatnonzero(cubics.rough.numpy().take(cell.numpy())))
            if len(rough):
                self.finer = self.finer or Table(self.curve, self.precision, self.step / REFINEMENT)
                result.index_copy_(1, rough, self.finer(x[rough]))
        return result

    def _cover(self, first: int, last: int) -> Cubics:
        chunk, known = self.precision.chunk or 1, self.cubics
        start, stop = (first - 2) // chunk * chunk, -(-(last + 4) // chunk) * chunk
        if known is None or max(last - known.first, known.first - first) > 2 * MAX_KNOTS:
            pieces = self._knots(start, stop)
        else:
            known_start = known.first - 2
            known_stop = known_start + known.values.shape[1]
            if known_start <= start and stop <= known_stop:
                return known
            pieces = [
                *self._knots(start, known_start),
                known.values,
                *self._knots(known_stop, stop),
            ]
            start = min(start, known_start)
        self.cubics = Cubics.through(torch.cat(pieces, dim=1), start + 2, self.precision.table)
        return self.cubics

    def _knots(self, start: int, stop: int) -> list[Tensor]:
        if start >= stop:
            return []
        knots = torch.arange(start, stop, dtype=torch.float64) * self.step
        return [self.curve(chunk) for chunk in knots.split(self.precision.chunk or len(knots))]


class Tables:
    """The tables of one measure, each made on first use."""

    def __init__(self, precision: Precision, atoms: int) -> None:
        self.precision, self.atoms = precision, atoms
        self._tables: dict[Hashable, Table] = {}

    def look_up(
        self, name: Hashable, curve: Curve, x: Tensor, orders: range = range(1), extra_cost: int = 0
    ) -> Tensor:
        """`curve(x)` for x of any shape, where the curve sums over atoms for each of `orders`."""
        if name not in self._tables:
            step = 2.0 ** round(math.log2(self.precision.table) / 4)
            # A derivative of order d serves d columns, so it may have more than one's error.
            slack = min(max(1, orders[-1] // 2), MAX_SLACK)
            precision = replace(self.precision, table=self.precision.table * slack)
            cost = self.atoms * len(orders) + extra_cost
            self._tables[name] = Table(partial(_in_blocks, curve, cost), precision, step)
        return self._tables[name](x.reshape(-1)).reshape(-1, *x.shape)


def _best_span(position: Tensor, knots_per_point: float) -> tuple[float, float]:
    """The ends of the span on which a table saves the most; an empty one if none saves."""
    rising = position.nan_to_num(math.inf).clamp(-FARTHEST_KNOT, FARTHEST_KNOT).sort().values
    balance = knots_per_point * torch.arange(len(rising), dtype=torch.float64) - rising
    least, starts = balance.cummin(0)
    saving, stop = (balance - least).max(0)
    low, high = rising[starts[stop]].item(), rising[stop].item()
    return (low, high) if saving > OVERHEAD and high - low < MAX_KNOTS else (math.inf, -math.inf)


def _in_blocks(curve: Curve, cost: int, x: Tensor) -> Tensor:
    if torch.is_grad_enabled() and cost * len(x) > MAX_KEPT_TERMS:
        return map_blocks(partial(checkpoint, curve, use_reentrant=False), x, cost)
    return map_blocks(curve, x, cost)
