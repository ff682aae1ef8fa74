"""A flat copula as a layer of a larger torch model."""

from typing import Any

import torch
from torch import Tensor

from genac import limits
from genac.copulas.archimedean import Archimedean
from genac.copulas.nodes import Node
from genac.errors import InputError, check_count
from genac.generators.atoms import Atoms
from genac.generators.tables import Precision

# Tables are made anew at each call, so only where they cost less than the direct sums.
AFRESH = Precision(newton=1e-10, table=1e-9, knots_per_point=1)


class Generative(Archimedean):
    """The copula of φ(t) = Σ w_l exp(-M_l t), whose results carry gradients to log M and log w.

    The weights are equal by default, and are scaled to sum to one. The tensors are read at every
    call, so one copula can follow parameters that an optimiser changes. Results are tensors
    wherever `u` is one.
    """

    _is_frozen = False

    def __init__(self, log_atoms: Any, dim: int, log_weights: Any = None) -> None:
        check_count("dim", dim, 2, limits.COLUMNS)
        self.dim, self._row_cost = dim, dim
        self._log_atoms = _vector("log_atoms", log_atoms)
        count = len(self._log_atoms)
        self._log_weights = _vector(
            "log_weights", [0.0] * count if log_weights is None else log_weights
        )
        if len(self._log_weights) != count:
            got = len(self._log_weights)
            raise InputError(f"log_weights needs one value for each of {count} atoms, got {got}.")

    @property
    def _root(self) -> Node:  # type: ignore[override]
        atoms, weights = (x.double().reshape(-1) for x in (self._log_atoms, self._log_weights))
        return Node(Atoms(atoms, weights.log_softmax(0), AFRESH), tuple(range(self.dim)))

    def __repr__(self) -> str:
        return f"<genac.Generative of {len(self._log_atoms)} atoms and {self.dim} columns>"


def _vector(name: str, values: Any) -> Tensor:
    try:
        vector = values if isinstance(values, Tensor) else torch.tensor(values, dtype=torch.float64)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} must hold numbers: {error}.") from None
    if not vector.ndim or vector.shape[1:] not in ((), (1,)) or not len(vector):
        raise InputError(f"{name} needs shape (L,) or (L, 1), got {tuple(vector.shape)}.")
    limits.check_limit("atoms", len(vector), limits.ATOMS)
    if not vector.isfinite().all():
        raise InputError(f"{name} must be finite.")
    return vector
