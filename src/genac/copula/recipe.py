"""What any kind of model is asked to fit, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor, nn

from genac.copula.base import Copula
from genac.copula.intervals import Intervals
from genac.copula.structure import Tree
from genac.errors import InputError
from genac.optimise.stages import Stage


@dataclass(frozen=True)
class Recipe:
    """A user's choices, with column numbers in place of names."""

    names: Sequence[str | int]  # of the columns, for messages
    model: str
    loss: str = "mle"
    flips: np.ndarray | None = None  # the columns to reflect; None: chosen from the rows
    outer: str = "learned"  # or the family of a hierarchy's root
    tree: Tree | None = None  # None: found from the rows
    classes: int | None = None  # a mixture's number of components; None: chosen from the rows
    network: nn.Module | None = None  # a user's, for the root's frailty
    needs_correlations: bool = False  # whether `auto` may choose only a model that has them
    user_loss: Callable[[Copula, Tensor], Tensor] | None = None  # given if `loss` is "user"
    allows_fallback: bool = True  # whether a family may take a network's place

    def __post_init__(self) -> None:
        if (self.loss == "user") != (self.user_loss is not None):
            raise InputError(
                "A loss of your own is a function loss(copula, u). Give it as loss._target_, or "
                "as genac.fit(loss=function)."
            )


@dataclass(frozen=True)
class CopulaFit:
    """A fitted copula, with the record of how it was found."""

    model: str  # its kind; under "auto", the one that was chosen
    copula: Copula  # of the reflected columns
    flips: np.ndarray
    nll: float  # on the training rows; NaN for a mixture, where it can cost as much as the fit
    stages: list[Stage]
    network: nn.Module | None = None  # that made the copula, if one did
    notes: tuple[str, ...] = ()  # choices that a user should know of
    stack: Any = None  # a mixture's `Search`: its members, which training can take up again
    # If a resample may choose a one-parameter family in this model's place: the masks of
    # reflections that it tries. Otherwise empty.
    doubted_flips: Sequence[np.ndarray] = ()
    cells: Intervals | None = None  # the training rows
