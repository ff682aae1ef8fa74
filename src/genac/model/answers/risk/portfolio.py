"""A weighted total of a model's columns, and which end of it is a loss."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from genac.errors import InputError, check_choice
from genac.model.joint.conditions import Conditions
from genac.model.joint.distribution import Joint
from genac.model.joint.sampling import draw_columns
from genac.tables.transforms import Transform

# Weights of returns whose sizes add up to more than this are amounts of money.
MOST_LEVERAGE = 10


@dataclass(frozen=True)
class Portfolio:
    """The columns that are held, by number, with their weights."""

    columns: list[int]
    weights: list[float]
    tail: str  # "lower" if a low total is a loss, and "upper" if a high one is
    transform: Transform

    @classmethod
    def of(cls, joint: Joint, weights: Mapping[Any, float] | None, tail: str | None) -> "Portfolio":
        """Return the portfolio of `Model.risk`'s arguments, checked and with their defaults."""
        held = _weights(weights, joint)
        tail = _usual_tail(joint, held) if tail is None else tail
        check_choice("tail", tail, ["lower", "upper"])
        return cls(list(held), list(held.values()), tail, joint.transform)

    @property
    def exposures(self) -> np.ndarray:
        """The loss from one unit of each held column."""
        return np.multiply(self.weights, -1 if self.tail == "lower" else 1)

    @property
    def held(self) -> "Portfolio":
        """The same total without the columns of weight 0, whose cells may then be missing."""
        pairs = [(j, w) for j, w in zip(self.columns, self.weights, strict=True) if w]
        return replace(self, columns=[j for j, _ in pairs], weights=[w for _, w in pairs])

    def losses(self, rows: np.ndarray) -> np.ndarray:
        """Return each held column's part of each row's loss: (rows, dim) gives (rows, held)."""
        return self.transform.amounts(rows[..., self.columns]) * self.exposures

    def drawn_losses(
        self, joint: Joint, count: int, seed: int, given: Conditions | None
    ) -> np.ndarray:
        """Return the `losses` of `count` rows drawn from the model."""
        blocks = draw_columns(joint, count, seed, given)
        return np.vstack([self.losses(np.column_stack(columns)) for columns in blocks])


def is_in_percent(weights: Mapping[Any, float], transform: str) -> bool:
    """Return whether a loss is a share of a portfolio's worth, and so is shown in per cent."""
    return transform == "log_returns" and sum(map(abs, weights.values())) <= MOST_LEVERAGE


def _weights(weights: Mapping[Any, float] | None, joint: Joint) -> dict[int, float]:
    """Return the weights by column number. By default, totals and categories have none."""
    dim = len(joint.columns)
    if weights is None:
        parts = [j for j in range(dim) if j not in (*joint.totals, *joint.categories)]
        joint.check_ordered(() if parts else joint.categories, "weight in a total")
        return dict.fromkeys(parts, 1 / len(parts) if joint.transform.is_relative else 1.0)
    if not hasattr(weights, "items"):
        raise InputError(f"weights must map column names to numbers, got {weights!r}.")
    named = dict(weights.items())
    for name, weight in named.items():
        if not isinstance(weight, numbers.Real) or not math.isfinite(weight):
            raise InputError(f"The weight of {name!r} must be a finite number, got {weight!r}.")
    if not any(named.values()):
        raise InputError("At least one weight must differ from 0.")
    columns = joint.positions(named, "weights")
    joint.check_ordered(columns, "weight in a total")
    return dict(zip(columns, map(float, named.values()), strict=True))


def _usual_tail(joint: Joint, held: dict[int, float]) -> str:
    """Return "lower" for changes, or columns that are often of either sign; else "upper"."""
    if joint.transform.takes_changes:
        return "lower"
    just_below_zero = np.array([-1e-300])
    negative_shares = [joint.margins[j].cdf(just_below_zero)[0] for j in held]
    return "lower" if all(0.25 < share < 0.75 for share in negative_shares) else "upper"
