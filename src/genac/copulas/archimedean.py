"""The Archimedean copula of any tree of generators, flat or nested, learned or closed-form."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from genac.copulas import conditionals
from genac.copulas.base import Copula
from genac.copulas.corners import by_corners, two_sided
from genac.copulas.effort import Effort
from genac.copulas.frozen import FEWEST_CELLS, FrozenFlat
from genac.copulas.lattice import Lattice
from genac.copulas.leave_one_out import conditional_cdfs
from genac.copulas.nodes import Cells, Node, log_partial
from genac.copulas.precision import has_tables, with_precision
from genac.copulas.sampling import draw_rows
from genac.errors import warn
from genac.generators.atoms import Atoms
from genac.generators.base import Generator, Rng
from genac.generators.tables import EXACT, FROZEN, Precision

# Tables for differences that cancel. Their usual error is a hundredth of what they allow.
FINE_TABLES = Precision(newton=1e-10, table=1e-11, knots_per_point=2, chunk=128)
CLOSED_FORM_NOISE = 1e-15
# The most two-sided cells whose 2^k corners are summed: for one row's sake, and for a mean's.
MOST_SIDES, MOST_ROUGH_SIDES = 10, 3
# About the error of a lattice, which takes over where the corners do worse.
LATTICE_ERROR = 3e-3


class Archimedean(Copula):
    """C(u) = φ(Σ φ⁻¹(u_j)), where any u_j may itself be the copula of a group (equations 3, 6)."""

    _is_frozen = True  # False if the parameters are a user's tensors, which may change

    def __init__(self, root: Node) -> None:
        self._root, self.dim = root, len(root.leaves)
        self._row_cost = min(root.row_cost, 4 * self.dim)
        self._lattices: dict[int, Lattice] = {}

    def kendall_tau_matrix(self) -> np.ndarray:
        taus = np.ones((self.dim, self.dim))
        for node in self._root.walk():
            taus[np.ix_(node.leaves, node.leaves)] = node.generator.kendall_tau()
        np.fill_diagonal(taus, 1.0)
        return taus

    def _log_density(self, u: Tensor) -> Tensor:
        needs_gradient = u.requires_grad and torch.is_grad_enabled()
        if u.numel() >= FEWEST_CELLS and not needs_gradient and self._flat_tables:
            return self._flat_tables.log_density(u)
        return log_partial(self._root, Cells.of(u, True))

    def _log_box(self, lower: Tensor, upper: Tensor, effort: Effort) -> Tensor:
        sides, root = two_sided(lower, upper).sum(1), self._root
        is_flat_sum = isinstance(root.generator, Atoms) and not root.groups
        cancels = bool(sides.any()) and not is_flat_sum and not effort.is_rough
        is_fine = self._is_frozen and (cancels or effort.tolerance < FROZEN.table)
        root = self._fine_root if is_fine else root
        if not sides.any():
            return log_partial(root, Cells.below(lower, upper))
        if is_flat_sum:
            return Lattice.of(root).log_chance(lower, upper)
        noise = (FINE_TABLES if is_fine else FROZEN).table / 100
        noise = noise if has_tables(root) else CLOSED_FORM_NOISE
        few = sides <= (MOST_ROUGH_SIDES if effort.is_rough else MOST_SIDES)
        result, rest = lower.new_zeros(len(lower)), ~few
        if few.any():
            result[few], error = by_corners(root, lower[few], upper[few], noise, effort.tolerance)
            rest[few] = error > LATTICE_ERROR
        if rest.any():
            result[rest] = self._lattice(1 + effort.seed).log_chance(lower[rest], upper[rest])
        if not (few.all() or effort.is_rough):
            warn(
                f"With more than {MOST_SIDES} columns bounded from below, this model's joint "
                "probabilities are estimates, good to about 1%."
            )
        return result

    def _conditional_cdf(self, u: Tensor) -> Tensor:
        return conditional_cdfs(self._root, u)

    def _rosenblatt(self, u: Tensor) -> Tensor:
        return conditionals.rosenblatt(self._root, u)

    def _inverse_rosenblatt(self, v: Tensor) -> Tensor:
        return conditionals.inverse_rosenblatt(self._root, v, torch.full_like(v[0], torch.nan)).T

    def _fill(self, lower: Tensor, upper: Tensor, rng: Rng) -> Tensor:
        return self._lattice().draw(lower, upper, len(lower), rng)

    def _draw(self, count: int, rng: Rng, lower: Tensor, upper: Tensor) -> Tensor:
        if (lower < upper).any():
            return self._lattice().draw(lower[None], upper[None], count, rng)
        if count * self.dim >= FEWEST_CELLS and lower.isnan().all() and self._flat_tables:
            return self._flat_tables.draw(count, rng)
        return draw_rows(self._root, count, rng, lower)

    @cached_property
    def _flat_tables(self) -> FrozenFlat | None:
        return FrozenFlat.of(self._root) if self._is_frozen else None

    @cached_property
    def _fine_root(self) -> Node:
        return with_precision(self._root, FINE_TABLES)

    def _lattice(self, coarseness: int = 1) -> Lattice:
        """A coarser one is for telling the error of the first."""
        if not self._is_frozen:
            return Lattice.of(self._root, coarseness)
        if coarseness not in self._lattices:
            # A table of all the Bell polynomials would cost more than the few that are needed.
            direct = with_precision(self._root, EXACT)
            root = Node(self._root.generator, direct.columns, direct.groups)
            self._lattices[coarseness] = Lattice.of(root, coarseness)
        return self._lattices[coarseness]


def flat(generator: Generator, dim: int) -> Archimedean:
    return Archimedean(Node(generator, tuple(range(dim))))


def root_of(copula: Copula) -> Node | None:
    """The tree of generators, if the copula is Archimedean."""
    return copula._root if isinstance(copula, Archimedean) else None
