"""A model from a copula alone, such as one that a user has trained."""

from collections.abc import Sequence

import numpy as np

from genac.copula.base import Copula
from genac.copula.reflections import Reflected
from genac.copula.structure import is_list
from genac.errors import InputError
from genac.model.dynamics.process import Independent
from genac.model.joint.distribution import Joint
from genac.model.kinds import KINDS, kind_holding
from genac.model.state import ModelState
from genac.tables.margins.uniform import UNIFORM
from genac.tables.seen import Seen
from genac.tables.table import Name


def frozen(copula: Copula, columns: Sequence[Name] | None) -> ModelState:
    """Return the model with uniform margins and the copula's present values, as a file holds it."""
    flips = None
    if isinstance(copula, Reflected):
        flips, copula = copula._flips.numpy(), copula._copula
    kind = kind_holding(copula)
    storage, dim = KINDS[kind].storage, copula.dim
    assert storage is not None
    oriented = storage.read(storage.write(copula), dim)
    flips = np.zeros(dim, bool) if flips is None else flips
    joint = Joint(_names(columns, dim), oriented, flips, [UNIFORM] * dim)
    return ModelState(kind, Independent(joint, Seen()))


def _names(columns: Sequence[Name] | None, dim: int) -> list[Name]:
    if columns is None:
        return list(range(dim))
    names = np.asarray(columns, object).tolist()
    are_names = is_list(names) and all(isinstance(name, str | int) for name in names)
    if not are_names or not len(names) == len(set(map(str, names))) == dim:
        raise InputError(f"columns must be a list of {dim} different names, got {columns!r}.")
    return names
