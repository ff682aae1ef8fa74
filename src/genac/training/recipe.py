"""What to fit, and what came of it."""

from dataclasses import dataclass

import numpy as np
from torch import nn

from genac.copulas.base import Copula
from genac.errors import InputError, check_choice, check_count
from genac.generators.families import FAMILIES
from genac.networks.tree import TreeNetwork
from genac.training.losses import LOSSES
from genac.training.stage import Stage
from genac.trees import Tree

MODELS = ("ac", "hac", "acnet", "mixture", "auto")


@dataclass(frozen=True)
class Recipe:
    model: str
    loss: str
    outer: str  # "learned", or the family of a hierarchy's root
    tree: Tree | None  # None: found from the rows
    flips: np.ndarray | None  # None: chosen from the rows
    classes: int | None = None  # of a mixture; None: chosen from the rows
    network: nn.Module | None = None  # a user's, for the root's frailty

    def __post_init__(self) -> None:
        model = self.model
        check_choice("model", model, MODELS)
        check_choice("loss", self.loss, LOSSES)
        check_choice("outer generator", self.outer, ["learned", *FAMILIES])
        if model != "hac" and (self.tree is not None or self.outer != "learned"):
            raise InputError(f"A tree or an outer generator needs model=hac, not {model}.")
        if model in ("mixture", "auto") and self.loss != "mle":
            raise InputError(
                f"model={model} trains by likelihood alone, not by loss={self.loss}: a mixture's "
                "cdf is only an estimate, and a drawn class has no gradient. Use loss=mle."
            )
        if self.classes is not None:
            check_count("classes", self.classes, 1)
            if model not in ("mixture", "auto"):
                raise InputError(f"A number of classes needs model=mixture or auto, not {model}.")
        if self.network is not None and (model not in ("ac", "hac") or self.outer != "learned"):
            raise InputError("A network of your own needs model=ac, or hac with a learned root.")


@dataclass(frozen=True)
class Fit:
    model: str  # under "auto", the one that was chosen
    copula: Copula  # of the flipped columns
    flips: np.ndarray
    nll: float  # on the training rows
    stages: list[Stage]
    network: TreeNetwork | None = None
    notes: tuple[str, ...] = ()  # choices that a user should know of
