"""The Archimedean copula of a tree of generators: flat or nested, learned or closed-form.

`Archimedean` sends each question to the fast code that suits it. The plain twins are `cdf`,
`log_density`, `sample` and `sample_hierarchy` in equations.py. `Generative` is a flat copula that
serves as a layer of a larger torch model.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from genac import limits
from genac.archimedean import phi
from genac.archimedean.conditionals import conditional_cdfs
from genac.archimedean.density import Node, Points, log_partial
from genac.archimedean.flat_tables import FEWEST_TABLE_CELLS, FlatTables
from genac.archimedean.generators.atoms import Atoms
from genac.archimedean.generators.base import Composed, Generator
from genac.archimedean.generators.compound_poisson import CompoundPoisson
from genac.archimedean.generators.families import Family
from genac.archimedean.generators.row_atoms import RowAtoms
from genac.archimedean.inclusion_exclusion import by_inclusion_exclusion, two_sided
from genac.archimedean.lattice import Lattice, log_boxes_by_row
from genac.archimedean.sampling import has_only_atoms, marshall_olkin
from genac.archimedean.storage import read_tree, stored_tree
from genac.copula.base import USUAL, Accuracy, Copula
from genac.copula.structure import Description, FrailtyCurve, NodeDescription, Tree, leaves
from genac.errors import InputError, check_count, warn
from genac.numerics.boundary import CPU, on_cpu, takes_tensors
from genac.numerics.fused import first_order_only
from genac.numerics.interpolation import EXACT, FROZEN, Precision
from genac.numerics.logspace import real
from genac.numerics.variates import Rng

# `Generative` makes its tables anew at each call, so only where they cost less than direct sums.
AFRESH = Precision(newton=1e-10, table=1e-9, knots_per_point=1)
# Finer tables than a fitted model's usual ones, for differences of cdfs that nearly cancel.
FINE_TABLES = Precision(newton=1e-10, table=1e-11, knots_per_point=2, chunk=128)
# The relative error of a log cdf that needs no tables.
CLOSED_FORM_NOISE = 1e-15
# Inclusion-exclusion takes a box with at most this many two-sided intervals, and so 2^10 corners.
MOST_SIDES = 10
# The same limit where a rough answer will do, as in a mean over rows.
MOST_ROUGH_SIDES = 3
# The usual relative error of a lattice, which takes over where inclusion-exclusion does worse.
LATTICE_ERROR = 3e-3
BATCH_REFUSAL = (
    "This copula has a batch of parameters, one for each row, which only log_prob, "
    "log_interval_prob, cdf, survival, conditional_cdf and rosenblatt can serve. For anything "
    "else, make a copula of one row's parameters."
)


class Archimedean(Copula):
    """C(u) = φ(Σ φ⁻¹(u_j)), where any u_j may itself be the copula of a group (equations 3, 6)."""

    _is_frozen = True  # False if the parameters are a user's tensors, which may change

    def __init__(self, root: Node) -> None:
        self._first_root, self.dim = root, len(root.leaves)
        self._row_cost = min(root.row_cost, 4 * self.dim)
        self._lattices: dict[int, Lattice] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {"version": 1, "dim": self.dim, "stored": stored_tree(self._root)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Archimedean.__init__(self, read_tree(state["stored"], state["dim"]))

    def __repr__(self) -> str:
        shape = f"hierarchy {self._tree()}" if self._root.groups else f"flat, {self.dim} columns"
        return f"<learned Archimedean copula: {shape}, mean Kendall's tau {self.kendall_tau():.2f}>"

    @property
    def _root(self) -> Node:
        if self._batch_shape:
            raise InputError(BATCH_REFUSAL)
        return self._first_root if self._is_frozen else self._current_root()

    def _current_root(self) -> Node:
        """Return the tree for the values that a user's tensors have now."""
        return self._first_root

    def kendall_tau_matrix(self) -> np.ndarray:
        of_nodes = np.array([node.generator.kendall_tau() for node in self._root.walk()])
        taus = of_nodes[self._pair_kinds()]
        np.fill_diagonal(taus, 1.0)
        return taus

    def _tail_dependence(self, is_upper: np.ndarray) -> np.ndarray:
        indices = [node.generator.tail_indices() for node in self._root.walk()]
        if None in indices:
            return super()._tail_dependence(is_upper)
        lower, upper = np.array(indices).T[:, self._pair_kinds()]
        # A frailty never sends two columns to opposite ends.
        return np.where(is_upper, 2 - 2**upper, 2**-lower) * (is_upper[:, None] == is_upper)

    @property
    def _resolution(self) -> float:
        if self._batch_shape:
            return 0.0
        return max(node.generator.resolution for node in self._root.walk())

    def _pair_kinds(self) -> np.ndarray:
        """Return the number of the node at which each pair meets, in the order of `Node.walk`."""
        numbers = np.zeros((self.dim, self.dim), int)
        for number, node in enumerate(self._root.walk()):
            numbers[np.ix_(node.leaves, node.leaves)] = number
        return numbers

    def _generator(self, i: int, j: int) -> phi.Generator:
        nodes = enumerate(self._root.walk())
        # Parents come first, so the last node that holds both columns is the one where they meet.
        meeting = max(number for number, node in nodes if {i, j} <= {*node.leaves})
        return phi.Generator(self._root_without_tables, meeting)

    def _root_without_tables(self) -> Node:
        return with_precision(self._root, EXACT)

    def _tree(self) -> Tree:
        return self._root.tree()

    def _describe(self) -> Description:
        return Description(list(_nodes(self._root)))

    def _log_density(self, u: Tensor) -> Tensor:
        needs_gradient = u.requires_grad and torch.is_grad_enabled()
        if u.numel() >= FEWEST_TABLE_CELLS and not needs_gradient and self._flat_tables:
            return self._flat_tables.log_density(u)
        return log_partial(self._root, Points.of(u, True))

    def _log_box(self, lower: Tensor, upper: Tensor, accuracy: Accuracy = USUAL) -> Tensor:
        """Return each box's log probability, by the cheapest method that is accurate for it.

        A box without a two-sided interval is a derivative of the cdf. A flat copula of atoms sums
        over them, exactly. Any other copula uses inclusion-exclusion, and then a lattice for the
        boxes that have too many intervals or whose corners cancel.
        """
        sides, root = two_sided(lower, upper).sum(1), self._root
        is_flat_sum = isinstance(root.generator, Atoms) and not root.groups
        may_cancel = bool(sides.any()) and not is_flat_sum and not accuracy.is_rough
        precision = FROZEN
        if self._is_frozen and (may_cancel or accuracy.tolerance < FROZEN.table):
            root, precision = self._fine_root, FINE_TABLES
        if not sides.any():
            return log_partial(root, Points.below(lower, upper))
        if isinstance(root.generator, RowAtoms):
            return log_boxes_by_row(root.generator, lower, upper)
        if is_flat_sum:
            return Lattice.of(root).log_probability(lower, upper)
        # A table's usual error is a hundredth of what it is allowed.
        noise = precision.table / 100 if _has_tables(root) else CLOSED_FORM_NOISE
        few = sides <= (MOST_ROUGH_SIDES if accuracy.is_rough else MOST_SIDES)
        result, rest = lower.new_zeros(len(lower)), ~few
        if few.any():
            result[few], error = by_inclusion_exclusion(
                root.of_rows(few), lower[few], upper[few], noise, accuracy.tolerance
            )
            rest[few] = error > LATTICE_ERROR
        if rest.any():
            result[rest] = first_order_only(
                self._by_lattice(lower, upper, rest, 1 + accuracy.seed),
                f"A box with more than {MOST_SIDES} columns bounded from below, or one far from "
                "where the copula has its mass, is estimated on a grid, which gives no reliable "
                "second derivative. Take finite differences of the gradient, with a wide step.",
            )
        if not (few.all() or accuracy.is_rough):
            warn(
                f"With more than {MOST_SIDES} columns bounded from below, this model's joint "
                "probabilities are estimates, good to about 1%."
            )
        return result

    def _by_lattice(self, lower: Tensor, upper: Tensor, rows: Tensor, coarseness: int) -> Tensor:
        """Return the log probabilities of the boxes that the mask `rows` marks."""
        return self._lattice(coarseness).log_probability(lower[rows], upper[rows])

    def _conditional_cdf(self, u: Tensor) -> Tensor:
        return conditional_cdfs(self._root, u)

    def _draw_inside(self, lower: Tensor, upper: Tensor, rng: Rng) -> Tensor:
        return self._lattice().draw(lower, upper, len(lower), rng)

    def _draw(self, count: int, rng: Rng, lower: Tensor, upper: Tensor) -> Tensor:
        if (lower < upper).any():
            return self._lattice().draw(lower[None], upper[None], count, rng)
        if count * self.dim >= FEWEST_TABLE_CELLS and lower.isnan().all() and self._flat_tables:
            return self._flat_tables.draw(count, rng)
        if lower.isnan().all() or has_only_atoms(self._root):
            return marshall_olkin(self._root, count, rng, lower)
        # Closed-form families have no atoms to reweight, so the conditional method serves.
        return super()._draw(count, rng, lower, upper)

    def _reparameterised(self, count: int, rng: Rng) -> Tensor:
        root = self._root
        atoms = root.generator
        # The choice of an atom has no gradient in its weight, nor a count of jumps in their rate.
        if root.groups or not isinstance(atoms, Atoms) or atoms.log_weights.requires_grad:
            return super()._reparameterised(count, rng)
        return marshall_olkin(root, count, rng, torch.full((self.dim,), torch.nan))

    @cached_property
    def _flat_tables(self) -> FlatTables | None:
        return FlatTables.of(self._root) if self._is_frozen else None

    @cached_property
    def _fine_root(self) -> Node:
        return with_precision(self._root, FINE_TABLES)

    def _lattice(self, coarseness: int = 1) -> Lattice:
        """Return the tree with its frailties on grids. A coarser one estimates the error."""
        if not self._is_frozen:
            return Lattice.of(self._root, coarseness)
        if coarseness not in self._lattices:
            # A table of all the Bell polynomials would cost more than the few that are needed.
            direct = self._root_without_tables()
            root = Node(self._root.generator, direct.columns, direct.groups)
            self._lattices[coarseness] = Lattice.of(root, coarseness)
        return self._lattices[coarseness]


class Differentiable(Archimedean):
    """A network's copula at one moment, whose results carry gradients to the network.

    Every call makes its tables anew, since those left by a call on an array hold no gradient.
    """

    _is_frozen = False

    def __init__(self, root: Node, precision: Precision, device: torch.device = CPU) -> None:
        self._precision, self._device = precision, device
        super().__init__(root)

    def __reduce__(self) -> tuple:
        return _blank_copula, (), self.__getstate__()

    def _current_root(self) -> Node:
        return with_precision(self._first_root, self._precision)


class RowWise(Archimedean):
    """A flat copula for one block of rows, whose generator has parameters for each of them."""

    _is_frozen = False

    def __init__(self, generator: Family | RowAtoms, dim: int) -> None:
        super().__init__(Node(generator, tuple(range(dim))))

    def _by_lattice(self, lower: Tensor, upper: Tensor, rows: Tensor, coarseness: int) -> Tensor:
        # The grid of the frailty depends on θ, so each row needs a new one.
        parts = []
        for row in rows.nonzero()[:, 0]:
            lattice = Lattice.of(self._root.of_rows(row), coarseness)
            parts.append(lattice.log_probability(lower[row, None], upper[row, None]))
        return torch.cat(parts)

    def _conditional_cdf(self, u: Tensor) -> Tensor:
        return Copula._conditional_cdf(self, u)

    def _inverse_rosenblatt(self, v: Tensor) -> Tensor:
        raise InputError(BATCH_REFUSAL)


class Generative(Archimedean):
    """The copula of φ(t) = Σ w_l exp(-M_l t), whose results carry gradients to log M and log w.

    The weights are equal by default, and are scaled to sum to one. The tensors are read at every
    call, so one copula can follow parameters that an optimiser changes. Results are tensors
    wherever `u` is one.

    Atoms and weights of shape (L,) or (L, 1) serve all rows. Of shape (..., L), they give each row
    its own generator.
    """

    _is_frozen = False

    @takes_tensors
    def __init__(self, log_atoms: Any, dim: int, log_weights: Any = None) -> None:
        check_count("dim", dim, 2, limits.COLUMNS)
        self.dim, self._row_cost = dim, dim
        self._log_atoms = _checked_logs("log_atoms", log_atoms)
        shape, self._device = _atoms_last(self._log_atoms).shape, self._log_atoms.device
        self._atom_count = count = shape[-1]
        self._log_weights = _checked_logs(
            "log_weights", [0.0] * count if log_weights is None else log_weights
        )
        weights_shape = _atoms_last(self._log_weights).shape
        if weights_shape[-1] != count:
            raise InputError(
                f"log_weights needs one value for each of {count} atoms, got {weights_shape[-1]}."
            )
        try:
            self._batch_shape = np.broadcast_shapes(shape[:-1], weights_shape[:-1])
        except ValueError:
            shapes = f"{tuple(shape)} and {tuple(weights_shape)}"
            raise InputError(f"log_atoms and log_weights must broadcast, got {shapes}.") from None
        if self._batch_shape:
            self._row_cost = dim * count

    def _current_root(self) -> Node:
        atoms, weights = (real(x).reshape(-1) for x in (self._log_atoms, self._log_weights))
        return Node(Atoms(atoms, weights.log_softmax(0), AFRESH), tuple(range(self.dim)))

    def _of_rows(self, places: Tensor) -> Copula:
        index = tuple(map(torch.from_numpy, np.unravel_index(places.numpy(), self._batch_shape)))
        atoms, weights = (
            real(_atoms_last(x)).expand(*self._batch_shape, -1)[index]
            for x in (self._log_atoms, self._log_weights)
        )
        return RowWise(RowAtoms(atoms, weights.log_softmax(1)), self.dim)

    def __reduce__(self) -> tuple:
        return type(self), (self._log_atoms, self.dim, self._log_weights)

    def __repr__(self) -> str:
        batch = f", batch shape {self._batch_shape}" if self._batch_shape else ""
        return f"<genac.Generative of {self._atom_count} atoms and {self.dim} columns{batch}>"


def _blank_copula() -> Archimedean:
    """Return a copula for a pickle to fill."""
    return Archimedean.__new__(Archimedean)


def store_archimedean(copula: Archimedean) -> dict[str, Any]:
    """Return the copula's keys of model.json: `root` and `groups`."""
    return stored_tree(copula._root)


def _has_tables(root: Node) -> bool:
    """Return whether the root or one of its groups is learned, and so is interpolated."""
    learned = (isinstance(group.generator.subordinator, CompoundPoisson) for group in root.groups)
    return isinstance(root.generator, Atoms) or any(learned)


def with_precision(root: Node, precision: Precision) -> Node:
    """Return a copy of the tree whose sums over atoms are evaluated at `precision`."""
    # A group shares its parent's generator, and so its tables.
    made: dict[int, Any] = {}

    def remade(part: Any) -> Any:
        if id(part) not in made:
            made[id(part)] = fresh(part)
        return made[id(part)]

    def fresh(part: Any) -> Any:
        match part:
            case Atoms():
                return Atoms(part.log_atoms, part.log_weights, precision, part.resolution)
            case CompoundPoisson():
                return CompoundPoisson(part.log_drift, part.log_intensity, remade(part.jumps))
            case Composed():
                return Composed(remade(part.outer), remade(part.subordinator))
            case Node():
                groups = tuple(map(remade, part.groups))
                return type(part)(remade(part.generator), part.columns, groups)
        return part

    return remade(root)


def _checked_logs(name: str, values: Any) -> Tensor:
    """Return a user's log atoms or log weights as a tensor, or raise `InputError`."""
    try:
        logs = values if isinstance(values, Tensor) else torch.tensor(values, dtype=torch.float64)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} must hold numbers: {error}.") from None
    # A network's output of shape (rows, L, 1) would be read as rows × L copulas of one atom each,
    # all of them the independence copula.
    if not logs.ndim or not logs.numel() or (logs.ndim > 2 and logs.shape[-1] == 1):
        raise InputError(
            f"{name} needs shape (L,) or (L, 1), or (..., L) with L > 1 for atoms that differ by "
            f"row, got {tuple(logs.shape)}."
        )
    limits.check_limit("atoms", _atoms_last(logs).shape[-1], limits.ATOMS)
    if not on_cpu(logs, name).isfinite().all():
        raise InputError(f"{name} must be finite.")
    return logs


def _atoms_last(logs: Tensor) -> Tensor:
    """Return a view of shape (..., L). A column, (L, 1), is L atoms that all rows share."""
    return logs[:, 0] if logs.shape[1:] == (1,) else logs


def _nodes(node: Node) -> Iterator[NodeDescription]:
    """Yield the description of each node, in the order of `Node.tree`."""
    frailty = partial(_frailty_curve, node.generator)
    yield NodeDescription(leaves(node.tree()), node.generator.kendall_tau(), frailty)
    for group in sorted(node.groups, key=lambda group: min(group.leaves)):
        yield from _nodes(group)


@torch.no_grad()
def _frailty_curve(generator: Generator) -> FrailtyCurve:
    """Return the cdf of log M, on the scale at which φ(1) = 1/2; from draws if M has no atoms."""
    if isinstance(generator, Atoms):
        values, order = generator.log_atoms.sort()
        cdf = generator.log_weights[order].exp().cumsum(0)
    else:
        values = generator.draw_log_frailty(50_000, np.random.default_rng(0)).sort().values
        values, cdf = values[::10], torch.linspace(0, 1, 5000)
    x = (values + generator.inverse(real([0.0]))).numpy()
    meaning = (
        "A low M makes all columns low together, and a high M makes them high. The wider the "
        "curve, the stronger the dependence."
    )
    return FrailtyCurve(np.append(x[0], x), np.append(0, cdf.numpy()), "log M", meaning)
