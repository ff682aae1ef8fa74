"""The same tree of generators, with its sums over atoms taken more or less finely."""

from typing import Any

from genac.copulas.nodes import Node
from genac.generators.atoms import Atoms
from genac.generators.base import Composed
from genac.generators.poisson import CompoundPoisson
from genac.generators.tables import Precision


def has_tables(root: Node) -> bool:
    learned = (isinstance(group.generator.subordinator, CompoundPoisson) for group in root.groups)
    return isinstance(root.generator, Atoms) or any(learned)


def with_precision(root: Node, precision: Precision) -> Node:
    # A group shares its parent's generator, and so its tables.
    made: dict[int, Any] = {}

    def remade(part: Any) -> Any:
        if id(part) not in made:
            made[id(part)] = fresh(part)
        return made[id(part)]

    def fresh(part: Any) -> Any:
        match part:
            case Atoms():
                return Atoms(part.log_atoms, part.log_weights, precision)
            case CompoundPoisson():
                return CompoundPoisson(part.log_drift, part.log_intensity, remade(part.jumps))
            case Composed():
                return Composed(remade(part.outer), remade(part.subordinator))
            case Node():
                groups = tuple(map(remade, part.groups))
                return type(part)(remade(part.generator), part.columns, groups)
        return part

    return remade(root)
