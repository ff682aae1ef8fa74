"""The density and the draws of a fitted flat copula, for many rows: a few table look-ups a cell.

Whatever a table cannot answer comes out as NaN, and goes to the general path: missing cells,
points near an edge, and stretches where a quadratic would not do.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from genac.archimedean.density import Node, Points, log_partial
from genac.archimedean.generators.atoms import Atoms
from genac.numerics.blocks import block_slices
from genac.numerics.fused import Array
from genac.numerics.interpolation import FROZEN
from genac.numerics.logspace import real
from genac.numerics.octaves import MOST_POINTS, ROOM, Octaves
from genac.numerics.variates import Rng

# Fewer cells do not pay for the tables. A call of several blocks has more in each.
FEWEST_CELLS = 60_000
# The tables cover the logits ±REACH: chances down to about one in a hundred million.
REACH = 18.0
# With log M inside these bounds, neither t nor a quadratic's coefficients overflow.
MOST_LOG_ATOM = 200.0
# The error allowed to each of a column's parts: log t, the slope, and its share of log |φ^(d)|.
TOLERANCE = 2.5e-7
# A drawn u may also miss by no more than this share of its distance from 0 or 1.
TAIL_TOLERANCE = 1e-4


@dataclass(frozen=True)
class FlatTables:
    root: Node
    atoms: Atoms

    @classmethod
    def of(cls, root: Node) -> "FlatTables | None":
        atoms = root.generator
        is_flat = not root.groups and len(root.columns) <= MOST_POINTS
        if not (is_flat and isinstance(atoms, Atoms) and atoms.precision == FROZEN):
            return None
        is_fixed = not (atoms.log_atoms.requires_grad or atoms.log_weights.requires_grad)
        return (
            cls(root, atoms) if is_fixed and atoms.log_atoms.abs().max() < MOST_LOG_ATOM else None
        )

    @np.errstate(all="ignore")
    def log_density(self, u: Tensor) -> Tensor:
        """log |φ^(d)(Σ t_j)| - Σ log |φ'(t_j)|, with each t_j and its slope from u_j's odds."""
        (count, dim), points = u.shape, u.numpy(force=True)
        ones, result = np.ones(dim, complex), np.empty(count)
        sums = np.empty(min(count, MOST_POINTS), complex)
        for rows in block_slices(count, 1, MOST_POINTS):
            size = rows.stop - rows.start
            for part in block_slices(size, dim, MOST_POINTS):
                cells = points[rows][part].reshape(-1)
                odds = np.subtract(1, cells, out=ROOM.points[: len(cells)])
                terms = self._of_odds(np.divide(cells, odds, out=odds))
                if dim == 2:  # BLAS is slow on such short rows.
                    np.add(terms[0::2], terms[1::2], out=sums[part])
                else:
                    np.dot(terms.reshape(-1, dim), ones, out=sums[part])
            ROOM.points[:size] = sums.real[:size]
            np.subtract(self._derivative(ROOM.points[:size]), sums.imag[:size], out=result[rows])
        return real(_mended(result, lambda at: log_partial(self.root, Points.of(u[at], True))))

    @np.errstate(all="ignore")
    def draw(self, count: int, rng: Rng) -> Tensor:
        """u = φ(E / M), from the random numbers that the general path would use."""
        scales = np.exp(-self.atoms.draw_log_frailty(count, rng).numpy())
        u, room = np.empty((len(self.root.columns), count)), ROOM.points

        def general(places: Array) -> Tensor:
            return self.atoms.value(real(room[places]).clamp(min=1e-300).log())

        # Whole columns at a time, or else pieces of one.
        for columns in block_slices(len(u), count, MOST_POINTS):
            for rows in block_slices(count, 1, MOST_POINTS):
                block = u[columns, rows]
                t = rng.standard_exponential(out=room[: block.size].reshape(block.shape))
                t *= scales[rows]
                block[:] = _mended(self._value(t.reshape(-1)), general).reshape(block.shape)
        return torch.from_numpy(u).T

    @cached_property
    def _span(self) -> Array:
        """The least and the greatest t that the tables cover."""
        return self.atoms.inverse(real([REACH, -REACH])).exp().numpy()

    @cached_property
    def _of_odds(self) -> Octaves:
        def curve(odds: Array) -> tuple[Array, Array]:
            s, slope = (part.numpy() for part in self.atoms.inverse_and_slope(real(np.log(odds))))
            return np.exp(s) + 1j * slope, TOLERANCE * (np.exp(s) + 1j)

        return Octaves.of(curve, np.exp(-REACH), np.exp(REACH))

    @cached_property
    def _derivative(self) -> Octaves:
        dim = len(self.root.columns)

        def curve(t: Array) -> tuple[Array, Array]:
            values = self.atoms.log_derivatives(real(np.log(t)), range(dim, dim + 1))[0].numpy()
            return values, np.full_like(values, TOLERANCE * dim)

        return Octaves.of(curve, *(dim * self._span))

    @cached_property
    def _value(self) -> Octaves:
        def curve(t: Array) -> tuple[Array, Array]:
            u = self.atoms.value(real(np.log(t))).numpy()
            return u, np.minimum(TOLERANCE, TAIL_TOLERANCE * np.minimum(u, 1 - u))

        return Octaves.of(curve, *self._span)


def _mended(values: Array, general: Callable[[Array], Tensor]) -> Array:
    """`values`, with the general path's answers in the places that are NaN."""
    if np.isnan(values.max()):
        places = np.flatnonzero(np.isnan(values))
        values[places] = general(places).numpy(force=True)
    return values
