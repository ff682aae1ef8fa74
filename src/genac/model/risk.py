"""Value at risk and expected shortfall of a weighted total, by simulation."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from genac.errors import InputError, check_choice, check_count, warn
from genac.model.conditions import Conditions, draw_columns
from genac.model.state import ModelState
from genac.table.table import Name

# Independent batches show the error even where the draws within one are dependent.
BATCHES = 20
DRAWS, MAX_DRAWS, MAX_CELLS = 200_000, 10_000_000, 200_000_000
# Of draws beyond the value at risk: how many are wanted, and how few will do.
TAIL_DRAWS, MIN_TAIL_DRAWS = 2000, 100


@dataclass(frozen=True)
class Risk:
    """Value at risk and expected shortfall of a loss, with each column's contribution.

    The loss is the weighted total if `tail` is "upper", and minus the total if it is "lower". Each
    error is a Monte Carlo standard error, which leaves out the uncertainty of the model.
    """

    level: float
    tail: str
    weights: dict[Name, float]
    value_at_risk: float
    value_at_risk_error: float
    expected_shortfall: float
    expected_shortfall_error: float
    contributions: dict[Name, float]  # each column's part of the expected shortfall
    contribution_errors: dict[Name, float]
    chance_beyond: float  # of a loss above the value at risk: 1 - level, or less if losses tie
    draws: int


def simulated_risk(
    state: ModelState,
    weights: Mapping[Any, float] | None,
    level: float,
    tail: str | None,
    given: Conditions | None,
    seed: int,
) -> Risk:
    """Return `Model.risk`, by Monte Carlo. Standard errors come from independent batches."""
    check_count("seed", seed, 0)
    held = _weights(weights, state)
    tail = _usual_tail(state, held) if tail is None else tail
    check_choice("tail", tail, ["lower", "upper"])
    size = _batch_size(level, state.copula.dim)
    _warn_of_heavy_tails(state, held, tail)
    # Only a batch's worst rows are kept: more than it can have among the worst of all.
    kept, batches = math.ceil(2 * size * (1 - level)) + 50, []
    for own_seed in np.random.SeedSequence(seed).generate_state(BATCHES).tolist():
        blocks = draw_columns(state, size, own_seed, given, "data")
        rows = np.vstack([np.column_stack([columns[j] for j in held]) for columns in blocks])
        batches.append(_worst(losses(rows, list(held.values()), tail, state), kept))
    worst = _worst(np.vstack(batches), kept * BATCHES)
    figures = tail_figures(worst, size * BATCHES, level)
    errors = np.std([tail_figures(b, size, level) for b in batches], 0, ddof=1) / BATCHES**0.5
    names = [state.columns[j] for j in held]
    return Risk(
        level=float(level),
        tail=tail,
        weights=dict(zip(names, held.values(), strict=True)),
        value_at_risk=float(figures[0]),
        value_at_risk_error=float(errors[0]),
        expected_shortfall=float(figures[1]),
        expected_shortfall_error=float(errors[1]),
        contributions=dict(zip(names, figures[2:].tolist(), strict=True)),
        contribution_errors=dict(zip(names, errors[2:].tolist(), strict=True)),
        chance_beyond=float((worst.sum(1) > figures[0]).sum() / (size * BATCHES)),
        draws=size * BATCHES,
    )


def losses(rows: np.ndarray, weights: list[float], tail: str, state: ModelState) -> np.ndarray:
    """Return each cell's weighted part of its row's loss, in the shape of `rows`.

    Log returns do not add up across columns, so they become simple returns first.
    """
    amounts = state.transform.amounts(rows)
    return amounts * np.multiply(weights, -1 if tail == "lower" else 1)


def tail_figures(worst: np.ndarray, count: int, level: float) -> np.ndarray:
    """Return [value at risk, expected shortfall, each column's contribution to the shortfall].

    `worst`, of shape (rows, columns), holds the largest of `count` losses, the largest first. With
    k = count (1 - level), the shortfall is the mean of the k worst losses, where k need not be
    whole, and the value at risk is the next one.
    """
    k = round(count * (1 - level), 6)
    shares = (k - np.arange(len(worst))).clip(0, 1) / k @ worst
    return np.r_[worst[min(int(k), len(worst) - 1)].sum(), shares.sum(), shares] + 0.0


def _worst(losses: np.ndarray, count: int) -> np.ndarray:
    return losses[np.argsort(-losses.sum(1), kind="stable")[:count]]


def _weights(weights: Mapping[Any, float] | None, state: ModelState) -> dict[int, float]:
    dim = len(state.columns)
    if weights is None:
        parts = [j for j in range(dim) if j not in state.totals]
        return dict.fromkeys(parts, 1 / len(parts) if state.transform.is_relative else 1.0)
    if not hasattr(weights, "items"):
        raise InputError(f"weights must map column names to numbers, got {weights!r}.")
    named = dict(weights.items())
    for name, weight in named.items():
        if not isinstance(weight, numbers.Real) or not math.isfinite(weight):
            raise InputError(f"The weight of {name!r} must be a finite number, got {weight!r}.")
    if not any(named.values()):
        raise InputError("At least one weight must differ from 0.")
    columns = state.positions(named, "weights")
    return dict(zip(columns, map(float, named.values()), strict=True))


def _usual_tail(state: ModelState, held: dict[int, float]) -> str:
    """Return "lower" for changes, or columns that are often of either sign; else "upper"."""
    if state.transform.takes_changes:
        return "lower"
    margins = [state.margins[j] for j in held] if state.margins else []
    falls = [margin.cdf(np.array([-1e-300]))[0] for margin in margins]
    return "lower" if falls and all(0.25 < share < 0.75 for share in falls) else "upper"


def _batch_size(level: float, dim: int) -> int:
    if not isinstance(level, numbers.Real) or not 0.5 <= level < 1:
        raise InputError(
            f"level must be at least 0.5 and below 1, as 0.99 is, got {level!r}. "
            "To look at the other end, change the tail."
        )
    most = min(MAX_DRAWS, MAX_CELLS // dim)
    if most * (1 - level) < MIN_TAIL_DRAWS * 0.999:
        raise InputError(
            f"level {level} is too far out to simulate; with {dim:,} columns the most is "
            f"{1 - MIN_TAIL_DRAWS / most:g}."
        )
    return round(min(max(DRAWS, TAIL_DRAWS / (1 - level)), most) / BATCHES)


def _warn_of_heavy_tails(state: ModelState, held: dict[int, float], tail: str) -> None:
    for j, weight in held.items() if state.margins else ():
        assert state.margins is not None
        end = state.margins[j].tails[(weight > 0) == (tail == "upper")]
        if weight and end and not end.stops_at_zero and end.shape >= 0.5:
            lack = "mean" if end.shape >= 1 else "variance"
            warn(
                f"The tail of {state.columns[j]!r} is so heavy (shape {end.shape:.2f}) that it has "
                f"no {lack}. Trust the value at risk, but not the expected shortfall or its error."
            )
