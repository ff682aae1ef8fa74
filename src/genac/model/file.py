"""model.json: plain numbers under a version and a checksum. docs/formats.md describes it."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import ConfigDict, Field

from genac import limits
from genac.compat.model_files import upgraded
from genac.copula.base import roughened, tree_of
from genac.copula.structure import named
from genac.dynamics.storage import StoredFilters, read_filters, stored_filters
from genac.errors import InputError
from genac.files import write_text
from genac.margins.storage import read_margin
from genac.model.kinds import Storage, kind_named
from genac.model.provenance import Provenance
from genac.model.state import Dynamics, ModelState
from genac.schema import Record, require
from genac.table.column_types import ColumnType
from genac.table.transforms import TRANSFORMS, TransformName

FORMAT, VERSION = "genac-model", 3


class _Fitted(Record):
    """What a fit finds. Every other key is the copula's, and its kind checks it."""

    model_config = ConfigDict(extra="allow")

    model: str
    flips: list[bool]
    margins: list[dict[str, Any]] | None


class _Content(_Fitted):
    format: str
    format_version: Literal[3]
    columns: Annotated[list[int | str], Field(min_length=2, max_length=limits.COLUMNS)]
    tree: list
    transform: TransformName
    types: list[ColumnType | None] = Field(default=[])
    numbers: list[int] = Field(default=[])
    totals: list[int] = Field(default=[])
    provenance: Provenance = Provenance()
    dynamics: StoredFilters | None = None
    resamples: list[dict[str, Any]] = Field(default=[], max_length=limits.RESAMPLES)


def stored_model(state: ModelState) -> dict[str, Any]:
    """Return the content of model.json, but for its checksum. A pickle holds the same."""
    numbers = {name: number for number, name in state.numbers.items()}
    types = [own and own.model_dump() for own in map(state.types.get, state.columns)]
    return {
        "format": FORMAT,
        "format_version": VERSION,
        "columns": state.columns,
        "tree": named(tree_of(state.fitted), state.columns),
        "transform": state.transform.name,
        **stored_fit(state.dynamics.innovations if state.dynamics else state),
        "types": types if state.types else [],
        "numbers": [numbers[name] for name in state.columns] if numbers else [],
        "totals": list(state.totals),
        "provenance": state.provenance.model_dump(),
        "dynamics": state.dynamics and stored_filters(state.dynamics.filters),
        "resamples": list(map(stored_fit, state.resamples)),
    }


def stored_fit(state: ModelState) -> dict[str, Any]:
    """Return the keys in which a resample differs from its model: the copula and the margins."""
    return {
        "model": state.kind,
        "flips": state.flips.tolist(),
        **_storage(state.kind).write(state.fitted),
        "margins": state.margins and [margin.stored() for margin in state.margins],
    }


def read_resample(stored: dict[str, Any], state: ModelState) -> ModelState:
    """Return the resample of the model `state` that `stored_fit` wrote."""
    own = _fitted(_Fitted.parse(stored, "resamples."), len(state.columns))
    own["fitted"] = roughened(own["fitted"])
    return replace(state, **own, network=None, resamples=(), is_resample=True)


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
    state = ModelState(
        columns=columns,
        **_fitted(content, dim),
        transform=TRANSFORMS[content.transform],
        types={name: own for name, own in zip(columns, content.types, strict=False) if own},
        numbers=dict(zip(content.numbers, columns, strict=False)),
        totals=content.totals,
        provenance=content.provenance,
    )
    require(
        named(tree_of(state.fitted), columns) == content.tree, "Its tree and its nodes disagree"
    )
    if content.dynamics:
        can_move = content.dynamics.dcc is None or kind_named(state.kind).has_correlations
        require(can_move and state.margins is not None, "Its dynamics do not suit its model")
        return Dynamics(read_filters(content.dynamics, state.margins or []), state).next_row()
    return replace(state, resamples=[read_resample(own, state) for own in content.resamples])


def write(state: ModelState, path: Path) -> None:
    """Write model.json, with one line for each of its keys."""
    content = stored_model(state)
    content["checksum"] = _checksum(content)
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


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


def _fitted(stored: _Fitted, dim: int) -> dict[str, Any]:
    """Return the fields of a `ModelState` that `stored_fit` wrote."""
    margins = None if stored.margins is None else list(map(read_margin, stored.margins))
    is_complete = len(stored.flips) == dim and (margins is None or len(margins) == dim)
    require(is_complete, "It needs one flip and one margin for each column")
    copula = _storage(stored.model).read(stored.model_extra or {}, dim)
    return {
        "kind": stored.model,
        "fitted": copula,
        "flips": np.array(stored.flips),
        "margins": margins,
    }


def _storage(model: str) -> Storage:
    if (storage := kind_named(model).storage) is None:
        raise InputError(f"model={model} only chooses a model, and cannot be stored itself.")
    return storage


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
