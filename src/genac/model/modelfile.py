"""model.json: plain numbers under a version and a checksum. docs/formats.md describes it."""

import hashlib
import json
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, NonNegativeInt

from genac import limits
from genac.copulas.archimedean import Archimedean
from genac.copulas.nodes import Group, Node
from genac.data.preparing import Transform
from genac.errors import InputError, check_choice
from genac.files import write_text
from genac.generators.atoms import Atoms
from genac.generators.base import Composed, Generator
from genac.generators.families import FAMILIES, Family
from genac.generators.logspace import real
from genac.generators.poisson import CompoundPoisson
from genac.model.parts import Parts
from genac.model.stored_margins import StoredMargin, read_margin, stored_margin
from genac.schema import Record, require
from genac.trees import named

FORMAT, VERSION = "genac-model", 2

Log = Annotated[float, Field(ge=-1e9, le=1e9)]
Logs = Annotated[list[Log], Field(min_length=1, max_length=limits.ATOMS)]


class _Atoms(Record):
    log_atoms: Logs
    log_weights: Logs


class _Family(Record):
    family: str
    theta: float


class _Group(Record):
    parent: NonNegativeInt
    columns: list[NonNegativeInt]
    log_drift: Log
    log_intensity: Log
    jumps: _Atoms


class _Root(Record):
    columns: list[NonNegativeInt]
    generator: _Atoms | _Family


class _Content(Record):
    format: str
    format_version: Literal[1, 2]
    columns: Annotated[list[int | str], Field(min_length=2, max_length=limits.COLUMNS)]
    tree: list
    flips: list[bool]
    transform: Transform
    root: _Root
    groups: Annotated[list[_Group], Field(max_length=limits.NESTED_COLUMNS)]
    margins: list[StoredMargin] | None


def write(parts: Parts, path: Path) -> None:
    nodes, generator = list(parts.root.walk()), parts.root.generator
    parents = {id(group): number for number, node in enumerate(nodes) for group in node.groups}
    content = {
        "format": FORMAT,
        "format_version": VERSION,
        "columns": parts.columns,
        "tree": named(parts.root.tree(), parts.columns),
        "flips": parts.flips.tolist(),
        "transform": parts.transform,
        "root": {"columns": parts.root.columns, "generator": _stored_generator(generator)},
        "groups": [_stored_group(node, parents[id(node)]) for node in nodes[1:]],
        "margins": None if parts.margins is None else list(map(stored_margin, parts.margins)),
    }
    content["checksum"] = _checksum(content)
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read(path: Path) -> Parts:
    try:
        limits.check_limit("bytes", path.stat().st_size, limits.MODEL_BYTES)
        return _parts(_verified(json.loads(path.read_bytes())))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is cut short, or is no JSON: {error}.") from None


def _stored_generator(generator: Generator) -> dict[str, Any]:
    if isinstance(generator, Family):
        return {"family": generator.name, "theta": generator.theta.item()}
    assert isinstance(generator, Atoms)
    return {key: getattr(generator, key).tolist() for key in _Atoms.model_fields}


def _stored_group(node: Node, parent: int) -> dict[str, Any]:
    assert isinstance(node, Group)
    process = node.generator.subordinator
    assert isinstance(process, CompoundPoisson)
    return {
        "parent": parent,
        "columns": node.columns,
        "log_drift": process.log_drift.item(),
        "log_intensity": process.log_intensity.item(),
        "jumps": _stored_generator(process.jumps),
    }


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _verified(content: Any) -> _Content:
    require(isinstance(content, dict) and content.get("format") == FORMAT, "It is no genac model")
    version = content.get("format_version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"Its format version is {version}, from a newer genac; this one reads up to "
            f"{VERSION}. Upgrade genac."
        )
    checksum = content.pop("checksum", None)
    parsed = _Content.parse(content)
    require(checksum == _checksum(content), "It was edited or damaged: its checksum is wrong")
    return parsed


def _parts(content: _Content) -> Parts:
    columns, dim = content.columns, len(content.columns)
    root = _root(content)
    require(len(set(map(str, columns))) == dim, "A column's name is repeated")
    require(sorted(root.leaves) == list(range(dim)), "Its nodes do not hold each column once")
    require(named(root.tree(), columns) == content.tree, "Its tree and its nodes disagree")
    margins = None if content.margins is None else [read_margin(m) for m in content.margins]
    is_complete = len(content.flips) == dim and (margins is None or len(margins) == dim)
    require(is_complete, "It needs one flip and one margin for each column")
    return Parts(columns, Archimedean(root), np.array(content.flips), margins, content.transform)


def _root(content: _Content) -> Node:
    """The root is node 0, and `groups` are nodes 1, 2, …"""
    stored = dict(enumerate(content.groups, 1))
    require(all(g.parent < number for number, g in stored.items()), "A group precedes its parent")

    def groups_of(parent: int, generator: Generator, depth: int) -> tuple[Group, ...]:
        limits.check_limit("levels in a tree", depth, limits.TREE_DEPTH)
        groups = []
        for number in (number for number in stored if stored[number].parent == parent):
            own = stored[number]
            process = CompoundPoisson(
                real(own.log_drift), real(own.log_intensity), _mixture(own.jumps)
            )
            composed = Composed(generator, process)
            group = Group(composed, tuple(own.columns), groups_of(number, composed, depth + 1))
            require(len(group.columns) + len(group.groups) > 1, "A group has too few children")
            groups.append(group)
        return tuple(groups)

    top = content.root.generator
    if isinstance(top, _Family):
        check_choice("family", top.family, FAMILIES)
    generator = FAMILIES[top.family](top.theta) if isinstance(top, _Family) else _mixture(top)
    return Node(generator, tuple(content.root.columns), groups_of(0, generator, 1))


def _mixture(stored: _Atoms) -> Atoms:
    atoms, weights = real(stored.log_atoms), real(stored.log_weights)
    require(len(atoms) == len(weights), "It needs one weight for each atom")
    require(abs(weights.logsumexp(0).item()) < 1e-9, "Its weights do not sum to one")
    return Atoms(atoms, weights)
