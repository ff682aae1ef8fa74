"""The one-parameter copulas: ground truths and baselines."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeVar

import torch
from torch import Tensor

from genac import limits
from genac.copulas.archimedean import Archimedean
from genac.copulas.base import as_points
from genac.copulas.nodes import Node
from genac.errors import InputError, check_count
from genac.generators import families
from genac.generators.logspace import real

PARAMETRIC: dict[str, type["Parametric"]] = {}
Kind = TypeVar("Kind", bound="Parametric")

# Of `Family.unconstrained`: from a tau below 0.0001 to one above 0.995.
SEARCH_RANGE = (-10.0, 7.0)


class Parametric(Archimedean):
    """A flat copula of one family. `theta` may be a tensor, and then takes gradients."""

    _family: ClassVar[type[families.Family]]

    def __init_subclass__(cls, family: type[families.Family] | None = None) -> None:
        if family:
            cls._family, PARAMETRIC[family.name] = family, cls

    def __init__(self, theta: float | Tensor, dim: int = 2) -> None:
        check_count("dim", dim, 2, limits.COLUMNS)
        self.theta, self._is_frozen = theta, not isinstance(theta, Tensor)
        super().__init__(Node(self._family(theta), tuple(range(dim))))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(theta={self.theta:g}, dim={self.dim})"

    @classmethod
    def fit(cls, u: Any) -> Self:
        """The member under which the rows of `u` are likeliest."""
        points = as_points(u).detach()
        if points.ndim != 2 or len(points) < 2:
            raise InputError(f"u must have two or more rows, got shape {tuple(points.shape)}.")

        return likeliest(cls, points.shape[1], lambda copula: copula.log_prob(points).mean().item())


@torch.no_grad()
def likeliest(
    kind: type[Kind], dim: int, score: Callable[[Kind], float], tolerance: float = 1e-4
) -> Kind:
    """The member of a family with the highest `score`, which is a mean log-likelihood."""
    # Imported here, since a model that is only sampled needs no SciPy.
    from scipy.optimize import minimize_scalar

    def member(raw: float) -> Kind:
        return kind(kind._family.unconstrained(real(raw)).theta.item(), dim)

    # asinh keeps the optimum, and tames the huge values that would mislead the search.
    found = minimize_scalar(
        lambda raw: -math.asinh(score(member(raw))),
        bounds=SEARCH_RANGE,
        options={"xatol": tolerance},
    )
    return member(found.x)


class Clayton(Parametric, family=families.Clayton):
    """Dependent in the lower tail; theta > 0."""


class Frank(Parametric, family=families.Frank):
    """Dependent in neither tail; theta > 0."""


class Joe(Parametric, family=families.Joe):
    """Dependent in the upper tail; theta >= 1."""


class Gumbel(Parametric, family=families.Gumbel):
    """Dependent in the upper tail, and an extreme-value copula; theta >= 1."""


class AMH(Parametric, family=families.AMH):
    """Ali-Mikhail-Haq: weak dependence, with tau below 1/3; 0 <= theta < 1."""


class Nelsen12(Parametric, family=families.Nelsen12):
    """Dependent in both tails; theta >= 1."""


class Nelsen19(Parametric, family=families.Nelsen19):
    """Wholly dependent in the lower tail; theta > 0."""
