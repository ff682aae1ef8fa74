"""Trees of one-parameter families: the ground truths of the hierarchical experiments."""

from collections.abc import Mapping, Sequence
from typing import Any

from genac import limits
from genac.copulas.archimedean import Archimedean
from genac.copulas.nodes import Group, Node
from genac.errors import InputError, check_choice, check_count
from genac.generators.base import Composed, Generator, Subordinator
from genac.generators.families import FAMILIES, Clayton, Family, Gumbel, Nelsen12, Nelsen19
from genac.generators.subordinators import Chain, Stable, TiltedStable

# A tilted stable draw takes about 1/θ steps.
WEAKEST_OUTER_CLAYTON = 0.001


class Nested(Archimedean):
    """A hierarchical copula whose nodes are one-parameter families.

    Each child is a column's number, or a dict of these same three arguments:

        Nested("gumbel", 1.5, [0, {"family": "gumbel", "theta": 3, "children": [1, 2]}])
    """

    def __init__(self, family: str, theta: float, children: Sequence[Any]) -> None:
        outer = _family(family, theta)
        root = Node(outer, *_children(children, outer, outer, depth=1))
        if sorted(root.leaves) != list(range(len(root.leaves))):
            raise InputError(
                f"A tree must hold each column from 0 to {len(root.leaves) - 1} once, "
                f"got {sorted(root.leaves)}."
            )
        limits.check_limit("columns in a tree", len(root.leaves), limits.NESTED_COLUMNS)
        super().__init__(root)


def _family(name: str, theta: float) -> Family:
    check_choice("family", name, FAMILIES)
    return FAMILIES[name](theta)


def _children(
    children: Sequence[Any], family: Family, generator: Generator, depth: int
) -> tuple[tuple[int, ...], tuple[Group, ...]]:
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
    """The subordinator ψ with inner = outer∘ψ."""
    pair = " over ".join(f"{type(f).__name__} {f.theta.item():g}" for f in (outer, inner))
    if type(outer) is type(inner) and inner.theta < outer.theta:
        raise InputError(f"{pair} is no copula: a group's theta must be at least its parent's.")
    if isinstance(outer, Clayton) and outer.theta < WEAKEST_OUTER_CLAYTON:
        raise InputError(f"{pair}: an outer Clayton needs theta >= {WEAKEST_OUTER_CLAYTON}.")
    match outer, inner:
        case Gumbel(), Gumbel():
            return Stable(outer.theta / inner.theta)
        case Clayton(), Clayton():
            return TiltedStable(outer.theta / inner.theta)
        case Clayton(), Nelsen12() | Nelsen19() as composed:
            if outer.theta > 1:
                raise InputError(f"{pair} fails the nesting condition: it needs Clayton <= 1.")
            return Chain(TiltedStable(outer.theta), composed.parts().subordinator)
        case (Clayton(), Gumbel()) | (Gumbel(), Clayton()) if isinstance(outer, Clayton) or (
            outer.theta > 1
        ):
            raise InputError(
                f"{pair} is no copula: in one tail the group is less dependent than its parent."
            )
    raise InputError(
        f"{pair} is not supported. Gumbel nests Gumbel; Clayton nests Clayton, Nelsen12, Nelsen19."
    )
