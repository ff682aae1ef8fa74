"""The copulas of the one-parameter families, flat and nested: ground truths and baselines."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar

import torch
from torch import Tensor

from genac import limits
from genac.archimedean.copula import Archimedean, RowWise
from genac.archimedean.density import Group, Node
from genac.archimedean.generators import families
from genac.archimedean.generators.base import Composed, Generator, Subordinator
from genac.archimedean.generators.families import FAMILIES, Family
from genac.archimedean.generators.subordinators import Chain, Stable, TiltedStable
from genac.archimedean.storage import read_tree
from genac.copula.base import Copula, as_points, as_tensor
from genac.copula.intervals import Intervals
from genac.errors import InputError, check_choice, check_count, warn
from genac.numerics.boundary import CPU, takes_tensors
from genac.numerics.logspace import real
from genac.schema import takes_configs

PARAMETRIC: dict[str, type["Parametric"]] = {}
Kind = TypeVar("Kind", bound="Parametric")

# The range of `Family.unconstrained`'s argument: from a tau below 0.0001 to one above 0.995.
SEARCH_RANGE = (-10.0, 7.0)
# The least θ of a Clayton node above a group, whose frailty takes about 1/θ steps to draw.
WEAKEST_OUTER_CLAYTON = 0.001


class Parametric(Archimedean):
    """A flat copula of one family. `theta` may be a tensor, and then takes gradients.

    A tensor or an array of shape (...) gives each row its own θ.
    """

    _family: ClassVar[type[families.Family]]

    def __init_subclass__(cls, family: type[families.Family] | None = None) -> None:
        if family:
            cls._family, PARAMETRIC[family.name] = family, cls

    @takes_tensors
    @takes_configs
    def __init__(self, theta: Any, dim: int = 2) -> None:
        check_count("dim", dim, 2, limits.COLUMNS)
        if _is_array(theta) and not isinstance(theta, Tensor):
            values = as_tensor(theta, "theta").clone()
            theta = values if values.ndim else values.item()
        self.theta, self._is_frozen = theta, not isinstance(theta, Tensor)
        self.dim, self._batch_shape = dim, tuple(getattr(theta, "shape", ()))
        self._device = theta.device if isinstance(theta, Tensor) else CPU
        super().__init__(self._current_root())

    def _current_root(self) -> Node:
        return Node(self._family(self.theta), tuple(range(self.dim)))

    def _of_rows(self, places: Tensor) -> Copula:
        return RowWise(self._family(real(self.theta).reshape(-1)[places]), self.dim)

    def __reduce__(self) -> tuple:
        return type(self), (self.theta, self.dim)

    def __repr__(self) -> str:
        theta = f"<batch of shape {self._batch_shape}>" if self._batch_shape else f"{self.theta:g}"
        return f"{type(self).__name__}(theta={theta}, dim={self.dim})"

    @classmethod
    def fit(cls, u: Any) -> Self:
        """Return the maximum-likelihood copula of pseudo-observations `u`, of shape (rows, dim).

        Warns if it lies on a bound of theta, as it does for negative dependence.
        """
        points = as_points(u).detach()
        if points.ndim != 2 or len(points) < 2:
            raise InputError(f"u must have two or more rows, got shape {tuple(points.shape)}.")
        inside = Intervals.exact(points.numpy()).moved_inside().lower

        def score(copula: Parametric) -> float:
            return copula.log_prob(inside).mean().item()

        best = likeliest(cls, points.shape[1], score)
        causes = (
            "independence. The family has no negative dependence: reflect a column, as 1 - u, or "
            "use genac.fit, which does",
            "the strongest dependence that is searched, and the rows show still more",
        )
        for end, cause in zip(SEARCH_RANGE, causes, strict=True):
            if score(_member(cls, best.dim, end)) >= score(best) - 1e-7:
                warn(f"{cls.__name__}.fit ended on a bound, theta = {best.theta:.4g}: {cause}.")
                break
        return best


@torch.no_grad()
def likeliest(
    kind: type[Kind], dim: int, score: Callable[[Kind], float], tolerance: float = 1e-4
) -> Kind:
    """Return the family's copula of highest `score`, a mean log-likelihood, by Brent's method."""
    # Imported here, since a model that is only sampled needs no SciPy.
    from scipy.optimize import minimize_scalar

    # asinh keeps the optimum, and tames the huge values that would mislead the search.
    found = minimize_scalar(
        lambda raw: -math.asinh(score(_member(kind, dim, raw))),
        bounds=SEARCH_RANGE,
        options={"xatol": tolerance},
    )
    return _member(kind, dim, found.x)


def _member(kind: type[Kind], dim: int, raw: float) -> Kind:
    """Return the family's copula whose θ is the real number `raw`, mapped into its range."""
    return kind(kind._family.unconstrained(real(raw)).theta.item(), dim)


class Clayton(Parametric, family=families.Clayton):
    """Dependent in the lower tail; theta > 0."""


class Frank(Parametric, family=families.Frank):
    """Dependent in neither tail; theta > 0."""


class Joe(Parametric, family=families.Joe):
    """Dependent in the upper tail; theta >= 1."""


class Gumbel(Parametric, family=families.Gumbel):
    """Dependent in the upper tail, and an extreme-value copula; theta >= 1."""


class AMH(Parametric, family=families.AMH):
    """Ali-Mikhail-Haq: weak dependence, with tau below 1/3; 0 <= theta < 1."""


class Nelsen12(Parametric, family=families.Nelsen12):
    """Dependent in both tails; theta >= 1."""


class Nelsen19(Parametric, family=families.Nelsen19):
    """Wholly dependent in the lower tail; theta > 0."""


class Nested(Archimedean):
    """A hierarchical copula whose nodes are one-parameter families.

    Each child is a column's number, or a dict of these same three arguments:

        Nested("gumbel", 1.5, [0, {"family": "gumbel", "theta": 3, "children": [1, 2]}])
    """

    @takes_tensors
    @takes_configs
    def __init__(self, family: str, theta: float, children: Sequence[Any]) -> None:
        self._arguments = family, theta, children
        root = self._current_root()
        if sorted(root.leaves) != list(range(len(root.leaves))):
            raise InputError(
                f"A tree must hold each column from 0 to {len(root.leaves) - 1} once, "
                f"got {sorted(root.leaves)}."
            )
        limits.check_limit("columns in a tree", len(root.leaves), limits.NESTED_COLUMNS)
        super().__init__(root)
        self._arguments = family, theta, _copied(children)
        self._is_frozen = not _has_tensor(theta, children)
        self._device = theta.device if isinstance(theta, Tensor) else CPU

    def _current_root(self) -> Node:
        family, theta, children = self._arguments
        outer = _family(family, theta)
        return Node(outer, *_children(children, outer, outer, depth=1))

    def __repr__(self) -> str:
        return f"Nested{self._arguments}"

    def __reduce__(self) -> tuple:
        return type(self), self._arguments


def read_archimedean(content: dict[str, Any], dim: int) -> Archimedean:
    """Return the copula of model.json's `root` and `groups`: a family's own class, if it is one."""
    root = read_tree(content, dim)
    if isinstance(root.generator, Family) and not root.groups:
        return PARAMETRIC[root.generator.name](root.generator.theta.item(), dim)
    return Archimedean(root)


def _copied(children: Sequence[Any]) -> list:
    """Return new lists and dicts, which share any tensor with the user's."""
    return [
        {**child, "children": _copied(child["children"])} if isinstance(child, Mapping) else child
        for child in children
    ]


def _has_tensor(theta: float | Tensor, children: Sequence[Any]) -> bool:
    groups = (child for child in children if isinstance(child, Mapping))
    return isinstance(theta, Tensor) or any(_has_tensor(g["theta"], g["children"]) for g in groups)


def _is_array(theta: Any) -> bool:
    return isinstance(theta, list | tuple) or (
        hasattr(theta, "__array__") and not isinstance(theta, numbers.Number)
    )


def _family(name: str, theta: float) -> Family:
    check_choice("family", name, FAMILIES)
    if _is_array(theta) and (shape := tuple(as_tensor(theta, "theta").shape)):
        raise InputError(
            f"Nested needs one number for each node's theta, got a batch of shape {shape}. Only "
            "the flat families and Generative take parameters for each row."
        )
    return FAMILIES[name](theta)


def _children(
    children: Sequence[Any], family: Family, generator: Generator, depth: int
) -> tuple[tuple[int, ...], tuple[Group, ...]]:
    """Check a node's children, and return its own columns and its groups."""
    limits.check_limit("levels in a tree", depth, limits.TREE_DEPTH)
    if not isinstance(children, Sequence) or len(children) < 2:
        raise InputError(f"A node needs a list of two or more children, got {children!r}.")
    columns, groups = [], []
    for child in children:
        if not isinstance(child, Mapping):
            check_count("A column's number", child, 0)
            columns.append(int(child))
        elif set(child) != {"family", "theta", "children"}:
            raise InputError(f"A group needs family, theta and children, got {list(child)}.")
        else:
            inner = _family(child["family"], child["theta"])
            composed = Composed(generator, _link(family, inner))
            groups.append(
                Group(composed, *_children(child["children"], inner, composed, depth + 1))
            )
    return tuple(columns), tuple(groups)


def _link(outer: Family, inner: Family) -> Subordinator:
    """Return the subordinator ψ with inner = outer∘ψ. Raises `InputError` if genac has none."""
    pair = " over ".join(f"{type(f).__name__} {f.theta.item():g}" for f in (outer, inner))
    if type(outer) is type(inner) and inner.theta < outer.theta:
        raise InputError(f"{pair} is no copula: a group's theta must be at least its parent's.")
    if isinstance(outer, families.Clayton) and outer.theta < WEAKEST_OUTER_CLAYTON:
        raise InputError(f"{pair}: an outer Clayton needs theta >= {WEAKEST_OUTER_CLAYTON}.")
    match outer, inner:
        case families.Gumbel(), families.Gumbel():
            return Stable(outer.theta / inner.theta)
        case families.Clayton(), families.Clayton():
            return TiltedStable(outer.theta / inner.theta)
        case families.Clayton(), families.Nelsen12() | families.Nelsen19() as composed:
            if outer.theta > 1:
                raise InputError(f"{pair} fails the nesting condition: it needs Clayton <= 1.")
            return Chain(TiltedStable(outer.theta), composed.parts().subordinator)
        case (families.Clayton(), families.Gumbel()) | (families.Gumbel(), families.Clayton()) if (
            isinstance(outer, families.Clayton) or (outer.theta > 1)
        ):
            raise InputError(
                f"{pair} is no copula: in one tail the group is less dependent than its parent."
            )
    raise InputError(
        f"{pair} is not supported. Gumbel nests Gumbel; Clayton nests Clayton, Nelsen12, Nelsen19."
    )
