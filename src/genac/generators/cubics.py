"""Piecewise cubics through values at even knots."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from genac.generators.fused import Array, Fused

# Lagrange's cubic through the values at -1, 0, 1 and 2: row p gives the coefficient of f^p.
LAGRANGE = np.array([[0, 6, 0, 0], [-2, -3, 6, -1], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@dataclass(frozen=True)
class Cubics:
    """On each cell between even knots, the cubic through the four nearest values."""

    first: int  # the number of the first cell; cell i spans [i, i + 1) steps
    values: Tensor  # at two knots before the first cell, up to two past the last
    coefficients: tuple[Array, ...]  # highest power first, each of shape (channels, cells)
    rough: Array  # cells whose estimated error is too large

    @classmethod
    @np.errstate(all="ignore")
    def through(cls, values: Tensor, first: int, tolerance: float) -> "Cubics":
        known = values.numpy(force=True)
        before, left, right, after = (known[:, i : i - 5] for i in range(1, 5))
        cubic = (after - before) / 6 + (left - right) / 2
        quadratic = (before + right) / 2 - left
        linear = right - left - quadratic - cubic
        # The error is 3/128 of the fourth difference; the rest of the factor is a margin.
        error = np.abs(np.diff(known, 4)).max(0) / 20
        rough = ~(np.maximum(error[:-1], error[1:]) <= tolerance)
        return cls(first, values, (cubic, quadratic, linear, left.copy()), rough)


def _horner(coefficients: Sequence[Array], cell: Array, fraction: Array) -> Array:
    """Each point's own polynomial, whose coefficients have the cells on their last axis."""
    result = coefficients[0].take(cell, axis=-1, mode="clip")
    for coefficient in coefficients[1:]:
        result *= fraction
        result += coefficient.take(cell, axis=-1, mode="clip")
    return result


class Interpolation(Fused):
    """The cubics at the points `x`, as a function of the values at the knots and of `x`."""

    def __init__(self, cubics: Cubics, step: float, x: Array) -> None:
        self.cubics, self.step, self.fraction = cubics, step, x / step
        whole = np.floor(self.fraction)
        self.fraction -= whole
        self.cell = whole.astype(np.intp)
        self.cell -= cubics.first

    def direct(self, *inputs: Tensor) -> Tensor:
        (values, x), cell = inputs, torch.from_numpy(self.cell)
        f = x / self.step - (cell + self.cubics.first)
        weights = torch.stack([f**power for power in range(4)], dim=1) @ torch.from_numpy(LAGRANGE)
        return (values[:, cell[:, None] + torch.arange(1, 5)] * weights).sum(2)

    def forward(self, *inputs: Array) -> tuple[Array, Sequence[Array]]:
        return _horner(self.cubics.coefficients, self.cell, self.fraction), ()

    def backward(
        self, gradient: Array, kept: Sequence[Array], wanted: Sequence[bool]
    ) -> Sequence[Array | None]:
        return (
            self._of_values(gradient) if wanted[0] else None,
            self._of_points(gradient) if wanted[1] else None,
        )

    def _of_values(self, gradient: Array) -> Array:
        channels, knots = self.cubics.values.shape
        bins = (self.cell + knots * np.arange(channels)[:, None]).ravel()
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
        slopes = _horner((3 * cubic, 2 * quadratic, linear), self.cell, self.fraction)
        return np.einsum("cn,cn->n", slopes, gradient) / self.step
