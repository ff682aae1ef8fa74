"""A tree of generators, as model.json holds it."""

from typing import Annotated, Any

from pydantic import Field, NonNegativeInt

from genac import limits
from genac.archimedean.density import Group, Node
from genac.archimedean.generators.atoms import Atoms
from genac.archimedean.generators.base import STRAIGHT_RESOLUTION, Composed, Generator
from genac.archimedean.generators.compound_poisson import CompoundPoisson
from genac.archimedean.generators.families import FAMILIES, Family
from genac.errors import check_choice
from genac.numerics.logspace import real
from genac.schema import Record, require

Log = Annotated[float, Field(ge=-1e9, le=1e9)]
Logs = Annotated[list[Log], Field(min_length=1, max_length=limits.ATOMS)]


class _Atoms(Record):
    log_atoms: Logs
    log_weights: Logs
    resolution: Annotated[float, Field(ge=0, le=1)] | None = None  # None before version 5


class _Family(Record):
    family: str
    theta: float


class StoredGroup(Record):
    """A group in model.json: its parent's number, its columns and its compound Poisson process."""

    parent: NonNegativeInt
    columns: list[NonNegativeInt]
    log_drift: Log
    log_intensity: Log
    jumps: _Atoms


class StoredRoot(Record):
    """The root in model.json: its own columns, and its atoms or its family."""

    columns: list[NonNegativeInt]
    generator: _Atoms | _Family


class _StoredTree(Record):
    root: StoredRoot
    groups: list[StoredGroup] = Field(default=[], max_length=limits.NESTED_COLUMNS)


def stored_tree(root: Node) -> dict[str, Any]:
    """Return a tree of generators as plain numbers, under the keys `root` and `groups`."""
    nodes = list(root.walk())
    parents = {id(group): number for number, node in enumerate(nodes) for group in node.groups}
    return {
        "root": {"columns": list(root.columns), "generator": _stored_generator(root.generator)},
        "groups": [_stored_group(node, parents[id(node)]) for node in nodes[1:]],
    }


def _stored_generator(generator: Generator) -> dict[str, Any]:
    if isinstance(generator, Family):
        return {"family": generator.name, "theta": generator.theta.item()}
    assert isinstance(generator, Atoms)
    return {
        "log_atoms": generator.log_atoms.tolist(),
        "log_weights": generator.log_weights.tolist(),
        "resolution": generator.resolution,
    }


def _stored_group(node: Node, parent: int) -> dict[str, Any]:
    assert isinstance(node, Group)
    process = node.generator.subordinator
    assert isinstance(process, CompoundPoisson)
    return {
        "parent": parent,
        "columns": list(node.columns),
        "log_drift": process.log_drift.item(),
        "log_intensity": process.log_intensity.item(),
        "jumps": _stored_generator(process.jumps),
    }


def read_tree(content: dict[str, Any], dim: int) -> Node:
    """Return the tree that `stored_tree` wrote. Raises `InputError` if it is inconsistent."""
    tree = _StoredTree.parse(content)
    # The root is node 0, and the groups are nodes 1, 2, …
    root, stored = tree.root, dict(enumerate(tree.groups, 1))
    require(all(g.parent < number for number, g in stored.items()), "A group precedes its parent")

    def groups_of(parent: int, generator: Generator, depth: int) -> tuple[Group, ...]:
        limits.check_limit("levels in a tree", depth, limits.TREE_DEPTH)
        groups = []
        for number in (number for number in stored if stored[number].parent == parent):
            record = stored[number]
            process = CompoundPoisson(
                real(record.log_drift), real(record.log_intensity), _atoms(record.jumps)
            )
            composed = Composed(generator, process)
            group = Group(composed, tuple(record.columns), groups_of(number, composed, depth + 1))
            require(len(group.columns) + len(group.groups) > 1, "A group has too few children")
            groups.append(group)
        return tuple(groups)

    top = root.generator
    if isinstance(top, _Family):
        check_choice("family", top.family, FAMILIES)
    generator = FAMILIES[top.family](top.theta) if isinstance(top, _Family) else _atoms(top)
    node = Node(generator, tuple(root.columns), groups_of(0, generator, 1))
    require(sorted(node.leaves) == list(range(dim)), "Its nodes do not hold each column once")
    return node


def _atoms(stored: _Atoms) -> Atoms:
    atoms, weights = real(stored.log_atoms), real(stored.log_weights)
    require(len(atoms) == len(weights), "It needs one weight for each atom")
    require(abs(weights.logsumexp(0).item()) < 1e-9, "Its weights do not sum to one")
    resolution = stored.resolution
    if resolution is None:
        # Only the paper's draws weigh the same. Any other network had straight tails.
        resolution = 1 / len(atoms) if weights.diff().eq(0).all() else STRAIGHT_RESOLUTION
    return Atoms(atoms, weights, resolution=resolution)
