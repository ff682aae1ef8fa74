"""model.json: plain numbers under a version and a checksum. docs/formats.md describes it."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import ConfigDict, Field, PositiveInt

from genac import limits
from genac.compat.model_files import upgraded
from genac.copula.base import Copula, roughened, tree_of
from genac.copula.structure import named
from genac.errors import InputError
from genac.files import write_text
from genac.model.dynamics.filtered import Filtered
from genac.model.dynamics.process import Independent
from genac.model.dynamics.storage import StoredFilters, read_filters, stored_filters
from genac.model.joint.distribution import Joint
from genac.model.kinds import Storage, kind_named
from genac.model.provenance import Provenance
from genac.model.state import ModelState
from genac.schema import Record, require
from genac.tables.column_types import ColumnType
from genac.tables.margins.base import Margin
from genac.tables.margins.storage import read_margin
from genac.tables.margins.uniform import UNIFORM
from genac.tables.seen import Seen
from genac.tables.transforms import TRANSFORMS, TransformName

FORMAT, VERSION = "genac-model", 5


class _Fitted(Record):
    """What a fit finds. Every other key is the copula's, and its kind checks it."""

    model_config = ConfigDict(extra="allow")

    model: str
    flips: list[bool]
    margins: list[dict[str, Any]] | None
    storms: PositiveInt | None = None  # the number of storms that a resample drew


class _Content(_Fitted):
    """All of model.json but its checksum."""

    format: str
    format_version: Literal[5]
    columns: Annotated[list[int | str], Field(min_length=2, max_length=limits.COLUMNS)]
    tree: list
    transform: TransformName
    types: list[ColumnType | None] = Field(default=[])
    numbers: list[int] = Field(default=[])
    totals: list[int] = Field(default=[])
    provenance: Provenance = Provenance()
    seen: Seen = Seen()
    dynamics: StoredFilters | None = None
    resamples: list[dict[str, Any]] = Field(default=[], max_length=limits.RESAMPLES)


def stored_model(state: ModelState) -> dict[str, Any]:
    """Return the content of model.json, but for its checksum. A pickle holds the same."""
    process, joint = state.process, state.process.innovations
    numbers = {name: number for number, name in joint.numbers.items()}
    types = [
        joint.types[name].model_dump() if name in joint.types else None for name in joint.columns
    ]
    return {
        "format": FORMAT,
        "format_version": VERSION,
        "columns": joint.columns,
        "tree": named(tree_of(joint.oriented), joint.columns),
        "transform": joint.transform.name,
        **_stored_fit(state.kind, joint),
        "types": types if joint.types else [],
        "numbers": [numbers[name] for name in joint.columns] if numbers else [],
        "totals": list(joint.totals),
        "provenance": state.provenance.model_dump(),
        "seen": process.seen.model_dump(),
        "dynamics": stored_filters(process.filters) if isinstance(process, Filtered) else None,
        "resamples": [
            stored_resample(resample.kind, resample.joint, resample.provenance.storms)
            for resample in state.resamples
        ],
    }


def stored_resample(kind: str, joint: Joint, storms: int | None) -> dict[str, Any]:
    """Return the keys in which a resample differs from its model."""
    return _stored_fit(kind, joint) | ({"storms": storms} if storms else {})


def _stored_fit(kind: str, joint: Joint) -> dict[str, Any]:
    margins = [margin.stored() for margin in joint.margins]
    return {
        "model": kind,
        "flips": joint.flips.tolist(),
        **_storage(kind).write(joint.oriented),
        "margins": margins if any(margins) else None,  # Uniform ones have nothing to store.
    }


def read_resample(stored: dict[str, Any], state: ModelState) -> ModelState:
    """Return the resample of the model `state` that `stored_resample` wrote."""
    content = _Fitted.parse(stored, "resamples.")
    copula, flips, margins = _fitted(content, len(state.joint.columns))
    joint = replace(state.joint, oriented=roughened(copula), flips=flips, margins=margins)
    process = Independent(replace(joint, is_rough=True), state.process.seen)
    return ModelState(content.model, process, state.provenance.with_storms(content.storms))


def read_model(stored: Any) -> ModelState:
    """Return the model of `stored_model`'s content, in any version, or raise an `InputError`."""
    require(isinstance(stored, dict) and stored.get("format") == FORMAT, "It is no genac model")
    version = stored.get("format_version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"Its format version is {version}, from a newer genac; this one reads up to "
            f"{VERSION}. Upgrade genac."
        )
    content = _Content.parse(upgraded(stored))
    columns, dim = content.columns, len(content.columns)
    require(len(set(map(str, columns))) == dim, "A column's name is repeated")
    lengths = {len(content.types), len(content.numbers)}
    require(lengths <= {0, dim} and set(content.totals) <= {*range(dim)}, "It names a stray column")
    joint = Joint(
        columns,
        *_fitted(content, dim),
        transform=TRANSFORMS[content.transform],
        types={name: kind for name, kind in zip(columns, content.types, strict=False) if kind},
        numbers=dict(zip(content.numbers, columns, strict=False)),
        totals=content.totals,
        thresholds=content.provenance.thresholds(columns),
    )
    is_consistent = named(tree_of(joint.oriented), columns) == content.tree
    require(is_consistent, "Its tree and its nodes disagree")
    if content.dynamics:
        can_move = content.dynamics.dcc is None or kind_named(content.model).has_correlations
        require(can_move and content.margins is not None, "Its dynamics do not suit its model")
        process = Filtered(joint, content.seen, read_filters(content.dynamics, joint.margins))
        return ModelState(content.model, process, content.provenance)
    state = ModelState(content.model, Independent(joint, content.seen), content.provenance)
    return replace(state, resamples=[read_resample(entry, state) for entry in content.resamples])


def write(state: ModelState, path: Path) -> None:
    """Write model.json, with one line for each of its keys."""
    content = stored_model(state)
    content["checksum"] = _checksum(content)
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    remedy = "Such a file could not be loaded again: fit fewer resamples or columns."
    limits.check_limit("bytes in a model", len(text), limits.MODEL_BYTES, remedy)
    write_text(path, text)


def read(path: Path) -> ModelState:
    """Return the model in a model.json. Whatever is wrong with the file is an `InputError`."""
    try:
        limits.check_limit("bytes", path.stat().st_size, limits.MODEL_BYTES)
        content = json.loads(path.read_bytes())
        checksum = content.pop("checksum", None) if isinstance(content, dict) else None
        state = read_model(content)
        require(checksum == _checksum(content), "It was edited or damaged: its checksum is wrong")
        return state
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is cut short, or is no JSON: {error}.") from None


def _fitted(stored: _Fitted, dim: int) -> tuple[Copula, np.ndarray, list[Margin]]:
    """Return the copula, the reflections and the margins that `_stored_fit` wrote."""
    margins: list[Margin] = [UNIFORM] * dim
    if stored.margins is not None:
        margins = list(map(read_margin, stored.margins))
    is_complete = len(stored.flips) == len(margins) == dim
    require(is_complete, "It needs one flip and one margin for each column")
    copula = _storage(stored.model).read(stored.model_extra or {}, dim)
    return copula, np.array(stored.flips), margins


def _storage(model: str) -> Storage:
    if (storage := kind_named(model).storage) is None:
        raise InputError(f"model={model} only chooses a model, and cannot be stored itself.")
    return storage


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
