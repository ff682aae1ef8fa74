"""A model from a copula alone, such as one that a user has trained."""

from collections.abc import Sequence

import numpy as np

from genac.archimedean.copula import Archimedean
from genac.archimedean.parametric import Nested, Parametric
from genac.copula.base import Copula, tree_of
from genac.copula.reflections import Reflected
from genac.copula.structure import is_list
from genac.errors import InputError
from genac.mixture.copula import Mixture
from genac.mixture.elliptical import Gaussian, StudentT
from genac.model.dynamics.process import Independent
from genac.model.joint.distribution import Joint
from genac.model.kinds import KINDS
from genac.model.state import ModelState
from genac.tables.margins.uniform import UNIFORM
from genac.tables.seen import Seen
from genac.tables.table import Name


def frozen(copula: Copula, columns: Sequence[Name] | None) -> ModelState:
    """Return the model with uniform margins and the copula's present values, as a file holds it."""
    flips = None
    if isinstance(copula, Reflected):
        copula, flips = copula._copula, copula._flips.numpy()
    kind = _kind(copula)
    storage, dim = KINDS[kind].storage, copula.dim
    assert storage is not None
    oriented = storage.read(storage.write(copula), dim)
    flips = np.zeros(dim, bool) if flips is None else flips
    joint = Joint(_names(columns, dim), oriented, flips, [UNIFORM] * dim)
    return ModelState(kind, Independent(joint, Seen()))


def _kind(copula: Copula) -> str:
    """Return the key of `KINDS` under which the copula is stored."""
    match copula:
        case Parametric() if copula._family.name in KINDS:
            return copula._family.name
        case Archimedean() if len(tree_of(copula)) == copula.dim:
            return "ac"
        case Archimedean() if not isinstance(copula, Nested):
            return "hac"
        case Gaussian():
            return "gaussian"
        case StudentT():
            return "student_t"
        case Mixture():
            return "mixture"
    raise InputError(
        f"A model cannot hold a {type(copula).__name__}. It takes a flat Archimedean copula, a "
        "learned hierarchy, a Gaussian or t copula, or a mixture. A CopulaNetwork returns its "
        "copula when it is called."
    )


def _names(columns: Sequence[Name] | None, dim: int) -> list[Name]:
    if columns is None:
        return list(range(dim))
    names = np.asarray(columns, object).tolist()
    are_names = is_list(names) and all(isinstance(name, str | int) for name in names)
    if not are_names or not len(names) == len(set(map(str, names))) == dim:
        raise InputError(f"columns must be a list of {dim} different names, got {columns!r}.")
    return names
