"""model.json: plain numbers under a version and a checksum. docs/formats.md describes it."""

import hashlib
import json
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from genac import limits
from genac.copulas.archimedean import Archimedean
from genac.copulas.base import Copula
from genac.copulas.mixture import Mixture
from genac.data.preparing import Transform
from genac.errors import InputError
from genac.files import write_text
from genac.model.parts import Parts
from genac.model.stored_margins import StoredMargin, read_margin, stored_margin
from genac.model.stored_mixture import StoredMixture, read_mixture, stored_mixture
from genac.model.stored_tree import StoredGroup, StoredRoot, read_tree, stored_tree
from genac.schema import Record, require
from genac.trees import named

FORMAT, VERSION = "genac-model", 2


class _Content(Record):
    format: str
    format_version: Literal[1, 2]
    columns: Annotated[list[int | str], Field(min_length=2, max_length=limits.COLUMNS)]
    tree: list
    flips: list[bool]
    transform: Transform
    root: StoredRoot | None = None
    groups: list[StoredGroup] = Field(default=[], max_length=limits.NESTED_COLUMNS)
    mixture: StoredMixture | None = None
    margins: list[StoredMargin] | None


def write(parts: Parts, path: Path) -> None:
    if isinstance(parts.copula, Mixture):
        copula = {"mixture": stored_mixture(parts.copula)}
    else:
        assert parts.root is not None
        copula = stored_tree(parts.root)
    content = {
        "format": FORMAT,
        "format_version": VERSION,
        "columns": parts.columns,
        "tree": named(parts.tree, parts.columns),
        "flips": parts.flips.tolist(),
        "transform": parts.transform,
        **copula,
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
    require(len(set(map(str, columns))) == dim, "A column's name is repeated")
    margins = None if content.margins is None else [read_margin(m) for m in content.margins]
    is_complete = len(content.flips) == dim and (margins is None or len(margins) == dim)
    require(is_complete, "It needs one flip and one margin for each column")
    parts = Parts(columns, _copula(content), np.array(content.flips), margins, content.transform)
    require(named(parts.tree, columns) == content.tree, "Its tree and its nodes disagree")
    return parts


def _copula(content: _Content) -> Copula:
    dim = len(content.columns)
    if content.mixture is not None:
        require(content.root is None and not content.groups, "It holds a mixture and a tree")
        return read_mixture(content.mixture, dim)
    if content.root is None:
        raise InputError("The key 'root' is missing.")
    root = read_tree(content.root, content.groups)
    require(sorted(root.leaves) == list(range(dim)), "Its nodes do not hold each column once")
    return Archimedean(root)
