"""A model's filters, as model.json holds them. docs/formats.md describes the keys."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Annotated, Any

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from genac.model.dynamics.dcc import Dcc
from genac.model.dynamics.filters import Filters, Snapshot
from genac.model.dynamics.garch import Garch
from genac.schema import Record, require
from genac.tables.margins.base import Margin
from genac.tables.seen import Ending

Matrix = list[list[float]]


class _Garch(Record):
    mu: list[float]
    omega: list[PositiveFloat]
    alpha: list[NonNegativeFloat]
    gamma: list[float]
    beta: list[NonNegativeFloat]


class _Dcc(Record):
    a: NonNegativeFloat
    b: NonNegativeFloat
    usual: Matrix


class _Snapshot(Record):
    variance: list[PositiveFloat]
    zeros: list[NonNegativeInt]
    q: Matrix | None
    ending: Ending | None
    levels: list[float | None] | None


class StoredFilters(Record):
    """The key `dynamics`."""

    garch: _Garch
    dcc: _Dcc | None
    snapshots: Annotated[list[_Snapshot], Field(min_length=2, max_length=3)]
    longest_step: NonNegativeFloat | None


def stored_filters(filters: Filters) -> dict[str, Any]:
    """Return the parameters and the state as plain numbers. The margins are the model's own key."""
    return {
        "garch": _plain(filters.garch),
        "dcc": filters.dcc and _plain(filters.dcc),
        "snapshots": list(map(_plain, filters.snapshots)),
        "longest_step": filters.longest_step,
    }


def read_filters(stored: StoredFilters, margins: Sequence[Margin]) -> Filters:
    """Return the filters that `stored_filters` wrote. Raises `InputError` if they are unsound."""

    def arrays(record: Record) -> dict[str, Any]:
        return {
            key: _array(value, len(margins)) if isinstance(value, list) else value
            for key, value in record
        }

    garch, dcc = Garch(**arrays(stored.garch)), Dcc(**arrays(stored.dcc)) if stored.dcc else None
    snapshots = [Snapshot(**arrays(snapshot)) for snapshot in stored.snapshots]
    require(bool((garch.alpha + garch.gamma >= 0).all()), "A variance could turn negative")
    require(all((state.q is None) == (dcc is None) for state in snapshots), "A state lacks its Q")
    require(dcc is None or dcc.a + dcc.b < 1, "Its correlations are not stationary")
    return Filters(garch, margins, dcc, snapshots, stored.longest_step)


def _plain(record: Any) -> dict[str, Any]:
    """Return a dataclass's fields as JSON values, with None for NaN."""

    def plain(value: Any) -> Any:
        if isinstance(value, Ending):
            return value.model_dump()
        if isinstance(value, np.ndarray):
            return [x if x == x else None for x in value.tolist()]
        return value

    return {field.name: plain(getattr(record, field.name)) for field in fields(record)}


def _array(values: list, dim: int) -> np.ndarray:
    """Return a stored vector (dim,) or positive definite matrix (dim, dim), checked."""
    rows = [row for row in values if isinstance(row, list)]
    require(all(len(vector) == dim for vector in (values, *rows)), "Its dynamics lack a column")
    array = np.array(values, int if all(isinstance(value, int) for value in values) else float)
    require(not rows or np.linalg.eigvalsh(array)[0] > 0, "A matrix Q is not positive definite")
    return array
