"""The density and the draws of a fitted flat copula for many rows, by a few look-ups per value.

These are the fast twins of `equations.log_density` and `equations.sample`. Whatever a table cannot
answer comes out as NaN, and goes to the general path in density.py or atoms.py: missing values,
points near an edge, and stretches where a quadratic is not accurate enough.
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
from genac.numerics.octaves import MOST_POINTS_A_CALL, WORKSPACE, Octaves
from genac.numerics.variates import Rng

# A call with fewer cells (rows × dim) does not repay making the tables. A call that is cut into
# blocks has more than this in each, so all its blocks take the same path.
FEWEST_TABLE_CELLS = 60_000
# The tables cover the logits ±REACH: probabilities down to about one in a hundred million.
REACH = 18.0
# With log M inside these bounds, neither t nor a quadratic's coefficients overflow.
MOST_LOG_ATOM = 200.0
# The error allowed to each of a column's parts: log t, the slope, and its share of log |φ^(d)|.
TOLERANCE = 2.5e-7
# A drawn u may also miss by no more than this share of its distance from 0 or 1.
TAIL_TOLERANCE = 1e-4


@dataclass(frozen=True)
class FlatTables:
    """Piecewise quadratics for φ, φ⁻¹ with log |φ'|, and log |φ^(d)|, each made on first use."""

    root: Node
    atoms: Atoms

    @classmethod
    def of(cls, root: Node) -> "FlatTables | None":
        """Return the tables, or None unless the copula is flat, learned, frozen and in range."""
        atoms = root.generator
        is_flat = not root.groups and len(root.columns) <= MOST_POINTS_A_CALL
        if not (is_flat and isinstance(atoms, Atoms) and atoms.precision == FROZEN):
            return None
        is_fixed = not (atoms.log_atoms.requires_grad or atoms.log_weights.requires_grad)
        return (
            cls(root, atoms) if is_fixed and atoms.log_atoms.abs().max() < MOST_LOG_ATOM else None
        )

    @np.errstate(all="ignore")
    def log_density(self, u: Tensor) -> Tensor:
        """Return log |φ^(d)(Σ t_j)| - Σ log |φ'(t_j)| (equation 4), of shape (rows,).

        One look-up gives a cell's t and log |φ'(t)| as one complex number, so one sum adds both.
        """
        (count, dim), points = u.shape, u.numpy(force=True)
        ones, result = np.ones(dim, complex), np.empty(count)
        sums = np.empty(min(count, MOST_POINTS_A_CALL), complex)
        for rows in block_slices(count, 1, MOST_POINTS_A_CALL):
            size = rows.stop - rows.start
            for part in block_slices(size, dim, MOST_POINTS_A_CALL):
                values = points[rows][part].reshape(-1)
                odds = np.subtract(1, values, out=WORKSPACE.points[: len(values)])
                terms = self._of_odds(np.divide(values, odds, out=odds))
                if dim == 2:  # BLAS is slow on such short rows.
                    np.add(terms[0::2], terms[1::2], out=sums[part])
                else:
                    np.dot(terms.reshape(-1, dim), ones, out=sums[part])
            WORKSPACE.points[:size] = sums.real[:size]
            np.subtract(
                self._derivative(WORKSPACE.points[:size]), sums.imag[:size], out=result[rows]
            )
        return real(_mended(result, lambda at: log_partial(self.root, Points.of(u[at], True))))

    @np.errstate(all="ignore")
    def draw(self, count: int, rng: Rng) -> Tensor:
        """Return rows u = φ(E / M), of shape (count, dim), by the Marshall-Olkin method.

        It uses the same random numbers as `sampling.marshall_olkin`.
        """
        scales = np.exp(-self.atoms.draw_log_frailty(count, rng).numpy())
        u, room = np.empty((len(self.root.columns), count)), WORKSPACE.points

        def general(places: Array) -> Tensor:
            return self.atoms.value(real(room[places]).clamp(min=1e-300).log())

        # Whole columns at a time, or else pieces of one.
        for columns in block_slices(len(u), count, MOST_POINTS_A_CALL):
            for rows in block_slices(count, 1, MOST_POINTS_A_CALL):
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
        """The table from u / (1 - u) to t + i log |φ'(t)|: two curves in one complex number."""

        def curve(odds: Array) -> tuple[Array, Array]:
            s, slope = (part.numpy() for part in self.atoms.inverse_and_slope(real(np.log(odds))))
            return np.exp(s) + 1j * slope, TOLERANCE * (np.exp(s) + 1j)

        return Octaves.of(curve, np.exp(-REACH), np.exp(REACH))

    @cached_property
    def _derivative(self) -> Octaves:
        """The table from the sum of a row's t to log |φ^(d)|."""
        dim = len(self.root.columns)

        def curve(t: Array) -> tuple[Array, Array]:
            values = self.atoms.log_derivatives(real(np.log(t)), range(dim, dim + 1))[0].numpy()
            return values, np.full_like(values, TOLERANCE * dim)

        return Octaves.of(curve, *(dim * self._span))

    @cached_property
    def _value(self) -> Octaves:
        """The table from t to φ(t)."""

        def curve(t: Array) -> tuple[Array, Array]:
            u = self.atoms.value(real(np.log(t))).numpy()
            return u, np.minimum(TOLERANCE, TAIL_TOLERANCE * np.minimum(u, 1 - u))

        return Octaves.of(curve, *self._span)


def _mended(values: Array, general: Callable[[Array], Tensor]) -> Array:
    """Return `values`, with the general path's answers in the places that are NaN."""
    if np.isnan(values.max()):
        places = np.flatnonzero(np.isnan(values))
        values[places] = general(places).numpy(force=True)
    return values
