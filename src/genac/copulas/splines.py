"""Rising rational-quadratic splines (Gregory and Delbourgo's), one for each column."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

# Knots between two far classes may agree in all digits of z.
LEAST_STEP = 1e-15


@dataclass(frozen=True)
class Splines:
    """x(z) through knots of shape (columns, knots), and straight beyond them.

    A share θ of the way across a cell, x has risen by (θ² + a θθ') / (1 + (a + b - 2) θθ') of the
    cell's height, where θ' = 1 - θ, and a and b are the slopes at its ends over its mean slope.
    Points have shape (columns, points). A single spline serves any number of columns.
    """

    z: Tensor
    x: Tensor
    slopes: Tensor  # dx/dz

    def column(self, j: int) -> "Splines":
        own = slice(j, j + 1)
        return self if len(self.z) == 1 else Splines(self.z[own], self.x[own], self.slopes[own])

    def __call__(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """x and dx/dz."""
        z0, width, x0, height, a, b = self._cells_of(z, self.z)
        across = (z - z0) / width
        share = across.clamp(0, 1)
        rest = 1 - share
        square, product = share * share, share * rest
        divisor = 1 + (a + b - 2) * product
        slope = (b * square + 2 * product + a * rest * rest) / (divisor * divisor)
        risen = (square + a * product) / divisor + (across - share) * slope
        return x0 + height * risen, slope * height / width

    def inverse(self, x: Tensor) -> Tensor:
        z0, width, x0, height, a, b = self._cells_of(x, self.x)
        risen = (x - x0) / height
        y = risen.clamp(0, 1)
        linear = a - y * (a + b - 2)
        root = (linear * linear + 4 * (1 - linear) * y).clamp(min=0).sqrt()
        share = (2 * y / (linear + root)).clamp(0, 1)
        return z0 + width * (share + (risen - y) / torch.where(risen < 0, a, b))

    @cached_property
    def _cells(self) -> tuple[Tensor, ...]:
        width, height = self.z.diff().clamp(min=LEAST_STEP), self.x.diff().clamp(min=1e-300)
        run = width / height
        ends = self.slopes[:, :-1] * run, self.slopes[:, 1:] * run
        return self.z[:, :-1], width, self.x[:, :-1], height, *ends

    def _cells_of(self, points: Tensor, knots: Tensor) -> list[Tensor]:
        lined_up = points.detach().reshape(len(knots), -1).contiguous()
        index = torch.searchsorted(knots.detach()[:, 1:-1].contiguous(), lined_up)
        return [part.gather(1, index).view(points.shape) for part in self._cells]
