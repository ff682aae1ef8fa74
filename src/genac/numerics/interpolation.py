"""Piecewise cubic interpolation of smooth functions of one variable, with error control.

`Cubics` and `Interpolation` evaluate Lagrange cubics on even knots, with gradients. An
`InterpolationTable` decides where they pay, and refines them where they are not accurate.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from genac.numerics.blocks import map_blocks
from genac.numerics.fused import Array, Fused

# Lagrange's cubic through the values at -1, 0, 1 and 2: row p gives the coefficient of f^p.
LAGRANGE = np.array([[0, 6, 0, 0], [-2, -3, 6, -1], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
# Maps points of shape (n,) to values of shape (channels, n).
Curve = Callable[[Tensor], Tensor]
# The widest span of one table: a bound on its memory.
MAX_KNOTS = 2**15
# Further out, where a wild trial step can land, float64 no longer counts the knots exactly.
FARTHEST_KNOT = 2**40
# What a table costs beside its knots, counted in knots.
OVERHEAD = 32
# A finer table has this many steps in one, so a cubic's error falls 4⁴ = 256 times.
REFINEMENT = 4
# A curve that is rough at this step has a corner, which no table follows.
FINEST_STEP = 1e-5
# The most by which a derivative of high order may exceed the error allowed to one column.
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
    """On each segment between even knots, the cubic through the four nearest values."""

    first: int  # the number of the first segment; segment i spans [i, i + 1) steps
    values: Tensor  # at two knots before the first segment, up to two past the last
    coefficients: tuple[Array, ...]  # highest power first, each of shape (channels, segments)
    rough: Array  # segments whose estimated error is too large

    @classmethod
    @np.errstate(all="ignore")
    def through(cls, values: Tensor, first: int, tolerance: float) -> "Cubics":
        """Return the cubics through `values`, of shape (channels, knots).

        A segment is marked rough if fourth differences put its error above `tolerance`.
        """
        known = values.numpy(force=True)
        before, left, right, after = (known[:, i : i - 5] for i in range(1, 5))
        cubic = (after - before) / 6 + (left - right) / 2
        quadratic = (before + right) / 2 - left
        linear = right - left - quadratic - cubic
        # The error is 3/128 of the fourth difference; the rest of the factor is a margin.
        error = np.abs(np.diff(known, 4)).max(0) / 20
        rough = ~(np.maximum(error[:-1], error[1:]) <= tolerance)
        return cls(first, values, (cubic, quadratic, linear, left.copy()), rough)


def _horner(coefficients: Sequence[Array], segment: Array, fraction: Array) -> Array:
    """Return each point's segment's polynomial. Coefficients have segments on their last axis."""
    result = coefficients[0].take(segment, axis=-1, mode="clip")
    for coefficient in coefficients[1:]:
        result *= fraction
        result += coefficient.take(segment, axis=-1, mode="clip")
    return result


class Interpolation(Fused):
    """The cubics at the points `x`, as a function of the values at the knots and of `x`."""

    def __init__(self, cubics: Cubics, step: float, x: Array) -> None:
        self.cubics, self.step, self.fraction = cubics, step, x / step
        whole = np.floor(self.fraction)
        self.fraction -= whole
        self.segment = whole.astype(np.intp)
        self.segment -= cubics.first

    def direct(self, *inputs: Tensor) -> Tensor:
        (values, x), segment = inputs, torch.from_numpy(self.segment)
        f = x / self.step - (segment + self.cubics.first)
        weights = torch.stack([f**power for power in range(4)], dim=1) @ torch.from_numpy(LAGRANGE)
        return (values[:, segment[:, None] + torch.arange(1, 5)] * weights).sum(2)

    def forward(self, *inputs: Array) -> tuple[Array, Sequence[Array]]:
        return _horner(self.cubics.coefficients, self.segment, self.fraction), ()

    def backward(
        self, gradient: Array, kept: Sequence[Array], wanted: Sequence[bool]
    ) -> Sequence[Array | None]:
        return (
            self._of_values(gradient) if wanted[0] else None,
            self._of_points(gradient) if wanted[1] else None,
        )

    def _of_values(self, gradient: Array) -> Array:
        channels, knots = self.cubics.values.shape
        bins = (self.segment + knots * np.arange(channels)[:, None]).ravel()
        by_power, term = np.empty((4, channels * knots)), np.array(gradient, order="C")
        for power in range(4):
            by_power[power] = np.bincount(bins, term.ravel(), channels * knots)
            term *= self.fraction
        result = np.zeros(channels * knots)
        for offset, part in enumerate(LAGRANGE.T @ by_power, 1):
            result[offset:] += part[:-offset]
        return result.reshape(channels, knots)

    def _of_points(self, gradient: Array) -> Array:
        cubic, quadratic, linear, _ = self.cubics.coefficients
        slopes = _horner((3 * cubic, 2 * quadratic, linear), self.segment, self.fraction)
        return np.einsum("cn,cn->n", slopes, gradient) / self.step


class InterpolationTable:
    """A curve, interpolated where that is both cheaper and accurate, and exact elsewhere.

    Knots lie at whole multiples of the step and are computed as calls need them.
    Points in rough segments go to a finer table.
    """

    def __init__(self, curve: Curve, precision: Precision, step: float) -> None:
        self.curve, self.precision, self.step = curve, precision, step
        self.cubics: Cubics | None = None
        self.finer: InterpolationTable | None = None

    def __call__(self, x: Tensor) -> Tensor:
        """Return curve(x), of shape (channels, n), for x of shape (n,).

        In direct sums, a table from `low` to `high` steps costs high - low + OVERHEAD, and is
        worth knots_per_point for each point inside. It covers all points if it then costs under
        a quarter of its worth, and else the span on which worth minus cost is greatest.
        """
        affordable = self.precision.knots_per_point * len(x)
        if affordable <= OVERHEAD or self.step < FINEST_STEP:
            return self.curve(x)
        points = x.numpy(force=True)
        low, high = float(points.min()) / self.step, float(points.max()) / self.step
        if high - low + OVERHEAD < min(MAX_KNOTS, affordable / 4) and abs(low) < FARTHEST_KNOT:
            return self._interpolate(x, low, high)
        # A heavy tail spreads a few points so far that their direct sums cost less than knots.
        bound = 2 * FARTHEST_KNOT * self.step
        position = np.fmin(points, bound).clip(-bound) / self.step
        low, high = _best_span(position, self.precision.knots_per_point)
        inside = (position >= low) & (position <= high)
        if not inside.any():
            return self.curve(x)
        if inside.all():
            return self._interpolate(x, low, high)
        # The others wait at a point inside, until their direct sums take its place.
        bulk = x.masked_fill(torch.from_numpy(~inside), low * self.step)
        return _amended(self._interpolate(bulk, low, high), self.curve, x, ~inside)

    def _interpolate(self, x: Tensor, low: float, high: float) -> Tensor:
        """Return the curve, of shape (channels, n), at points from `low` to `high` steps."""
        first, last = math.floor(low), math.floor(high)
        cubics = self._cover(first, last)
        interpolation = Interpolation(cubics, self.step, x.numpy(force=True))
        result = interpolation(cubics.values, x)
        if not cubics.rough[first - cubics.first : last - cubics.first + 1].any():
            return result
        self.finer = self.finer or InterpolationTable(
            self.curve, self.precision, self.step / REFINEMENT
        )
        return _amended(result, self.finer, x, cubics.rough.take(interpolation.segment))

    def _cover(self, first: int, last: int) -> Cubics:
        """Return cubics that cover the segments `first` to `last`, computing any missing knots."""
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
        values = pieces[0] if len(pieces) == 1 else torch.cat(pieces, dim=1)
        # Another thread may replace self.cubics at any time.
        self.cubics = covering = Cubics.through(values, start + 2, self.precision.table)
        return covering

    def _knots(self, start: int, stop: int) -> list[Tensor]:
        if start >= stop:
            return []
        knots = torch.arange(start, stop, dtype=torch.float64) * self.step
        return [self.curve(chunk) for chunk in knots.split(self.precision.chunk or len(knots))]


class Tables:
    """The interpolation tables of one generator or subordinator, each made on first use."""

    def __init__(self, precision: Precision, atoms: int) -> None:
        self.precision, self.atoms = precision, atoms
        self._tables: dict[Hashable, InterpolationTable] = {}

    def look_up(
        self, name: Hashable, curve: Curve, x: Tensor, orders: range = range(1), extra_cost: int = 0
    ) -> Tensor:
        """Return `curve(x)`, of shape (channels, *x.shape), from the table called `name`.

        The curve sums over the atoms once for each of `orders`, and holds `extra_cost` more numbers
        for each point. These set the table's tolerance and the size of its blocks.
        """
        if name not in self._tables:
            step = 2.0 ** round(math.log2(self.precision.table) / 4)
            # A derivative of order d serves d columns, so it may have more than one's error.
            slack = min(max(1, orders[-1] // 2), MAX_SLACK)
            precision = replace(self.precision, table=self.precision.table * slack)
            cost = self.atoms * len(orders) + extra_cost
            self._tables[name] = InterpolationTable(
                partial(_in_blocks, curve, cost), precision, step
            )
        return self._tables[name](x.reshape(-1)).reshape(-1, *x.shape)


def _amended(result: Tensor, curve: Curve, x: Tensor, marked: np.ndarray) -> Tensor:
    """Return `result`, with `curve(x)` in its place at the marked points."""
    index = torch.from_numpy(np.flatnonzero(marked))
    return result.index_copy_(1, index, curve(x.index_select(0, index))) if len(index) else result


def _best_span(position: np.ndarray, knots_per_point: float) -> tuple[float, float]:
    """Return the ends of the span on which a table saves the most; an empty one if none saves."""
    rising = np.sort(position)
    balance = knots_per_point * np.arange(len(rising)) - rising
    savings = balance - np.minimum.accumulate(balance)
    stop = savings.argmax()
    low, high = float(rising[balance[: stop + 1].argmin()]), float(rising[stop])
    fits = high - low < MAX_KNOTS and abs(low) < FARTHEST_KNOT
    return (low, high) if fits and savings[stop] > OVERHEAD else (math.inf, -math.inf)


def _in_blocks(curve: Curve, cost: int, x: Tensor) -> Tensor:
    if torch.is_grad_enabled() and cost * len(x) > MAX_KEPT_TERMS:
        return map_blocks(partial(checkpoint, curve, use_reentrant=False), x, cost)
    return map_blocks(curve, x, cost)
