"""The structure of a copula, for any kind: its tree of columns, and what a report can show."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from genac import limits
from genac.errors import InputError, listing

# Nested lists: of column numbers inside genac, and of column names for a user.
Tree: TypeAlias = list["int | Tree"]


@dataclass(frozen=True)
class FrailtyCurve:
    """The distribution function of log M, to be plotted."""

    log_frailties: np.ndarray
    cdf: np.ndarray
    axis: str  # its label, which says how the free scale of M was fixed
    meaning: str  # how to read it, for a caption


@dataclass(frozen=True)
class NodeDescription:
    """A node of an Archimedean copula: the columns below it, its Kendall's tau and its frailty."""

    columns: list[int]
    tau: float
    frailty: Callable[[], FrailtyCurve]  # computed on demand, since a group's needs a simulation


@dataclass(frozen=True)
class Description:
    """The fitted structure of a copula, for a report. A part that it lacks is left empty."""

    nodes: Sequence[NodeDescription] = ()  # of an Archimedean copula, parents first
    # The share and the correlation matrix of each mixture component, the largest first.
    components: Sequence[tuple[float, np.ndarray]] = ()
    frailty: FrailtyCurve | None = None  # of a mixture or a t copula


def is_list(value: Any) -> bool:
    """Return whether a user's value is a list, a tuple, or another sequence such as Hydra's."""
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def leaves(tree: "Tree | int") -> list[int]:
    """Return the columns of a tree, from left to right."""
    return [leaf for child in tree for leaf in leaves(child)] if isinstance(tree, list) else [tree]


def ordered(tree: Tree) -> Tree:
    """Return the same tree, with each node's children in the order of their first columns."""
    children: Tree = [child if isinstance(child, int) else ordered(child) for child in tree]
    return sorted(children, key=lambda child: min(leaves(child)))


def named(tree: Tree, names: Sequence[Any]) -> list:
    """Return the same nested lists, with the columns' names in place of their numbers."""
    return [names[child] if isinstance(child, int) else named(child, names) for child in tree]


def node_names(tree: list) -> list[str]:
    """Return what a report calls each node of a tree, parents first.

    The groups of one parent get consecutive numbers, before any group inside them gets its number.
    """
    numbers = itertools.count(1)

    def below(node: list) -> Iterator[str]:
        groups = [(f"group {next(numbers)}", child) for child in node if isinstance(child, list)]
        for name, group in groups:
            yield name
            yield from below(group)

    return ["the whole tree", *below(tree)]


def numbered(tree: Any, names: Sequence[Any], aliases: Mapping[int, Any] = {}) -> Tree:
    """Return a user's nested lists of column names as an ordered tree of column numbers.

    A list of one stands for its only member. Raises `InputError` unless each column occurs once.
    """
    numbers = {str(name): number for number, name in enumerate(names)}

    def convert(item: Any, depth: int) -> Tree | int:
        if not is_list(item):
            item = item if str(item) in numbers else aliases.get(item, item)
            if str(item) not in numbers:
                raise InputError(
                    f"The tree names {item!r}, which is not a column; they are {listing(numbers)}."
                )
            return numbers[str(item)]
        limits.check_limit("levels in a tree", depth, limits.TREE_DEPTH)
        if not item:
            raise InputError("The tree holds an empty group.")
        children = [convert(child, depth + 1) for child in item]
        return children if len(children) > 1 else children[0]

    if not is_list(tree):
        raise InputError(f"A tree is nested lists of column names, as in [[a,b],c]; got {tree!r}.")
    result = convert(tree, 1)
    counts = Counter(leaves(result))
    if repeated := [name for name, number in numbers.items() if counts[number] > 1]:
        raise InputError(f"The tree repeats {listing(repeated)}; each column belongs in it once.")
    if absent := [name for name, number in numbers.items() if not counts[number]]:
        raise InputError(f"The tree leaves out {listing(absent)}; each column belongs in it once.")
    assert isinstance(result, list)
    return ordered(result)
