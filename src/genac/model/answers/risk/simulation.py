"""Value at risk and expected shortfall of a weighted total, by simulation."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from genac.errors import InputError, check_count
from genac.model.answers.risk.heavy_tails import far_tails
from genac.model.answers.risk.portfolio import Portfolio
from genac.model.dynamics.process import Process
from genac.model.joint.conditions import Conditions, by_position
from genac.tables.table import Name

# Independent batches show the error even where the draws within one are dependent.
BATCHES = 20
# A resample draws only this many batches of rows, since its answer may be rough.
ROUGH_BATCHES = 2
# The most rows that a loss may be the total of.
LONGEST_HORIZON = 1000
# The usual number of rows that are drawn.
DRAWS = 200_000
# At a high level more are drawn, so that this many lie beyond the value at risk.
TAIL_DRAWS = 2000
# No level gets more draws than this.
MOST_DRAWS = 10_000_000
# With many columns there are fewer draws, so that they make at most this many cells.
MOST_DRAWN_CELLS = 200_000_000
# A level is refused if those limits leave fewer draws than this beyond the value at risk.
FEWEST_TAIL_DRAWS = 100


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
    horizon: int = 1  # the rows that the loss is the total of


def simulated_risk(
    process: Process,
    weights: Mapping[Any, float] | None,
    level: float,
    tail: str | None,
    given: Conditions | None,
    seed: int,
    horizon: int = 1,
) -> Risk:
    """Return the value at risk and shortfall by Monte Carlo, with errors from separate batches."""
    joint = process.next_row
    check_count("seed", seed, 0)
    check_count("horizon", horizon, 1, LONGEST_HORIZON)
    if horizon > 1 and by_position(given, joint, "given"):
        raise InputError("Conditions are about one row, so they do not go with a horizon.")
    portfolio, paths = Portfolio.of(joint, weights, tail), process.totals(horizon)
    size = batch_size(level, joint.copula.dim)
    batches = ROUGH_BATCHES if joint.is_rough else BATCHES
    # Only a batch's worst rows are kept: more than it can have among the worst of all.
    kept, worst_rows = math.ceil(2 * size * (1 - level)) + 50, []
    for batch_seed in np.random.SeedSequence(seed).generate_state(batches).tolist():
        if horizon > 1:
            losses = portfolio.losses(paths(size, batch_seed))
        else:
            losses = portfolio.drawn_losses(joint, size, batch_seed, given)
        worst_rows.append(_worst(losses, kept))
    worst = _worst(np.vstack(worst_rows), kept * batches)
    value_at_risk = worst[min(int(round(size * batches * (1 - level), 6)), len(worst) - 1)].sum()
    far = far_tails(joint, portfolio, level, value_at_risk, given, seed, horizon)
    figures = tail_figures(worst, size * batches, level, far.bounds)
    spread = np.var([tail_figures(rows, size, level, far.bounds) for rows in worst_rows], 0, ddof=1)
    figures += np.r_[0, _total(far.contributions), far.contributions]
    errors = np.sqrt(spread / batches + np.r_[0, far.variances.sum(), far.variances])
    names = [joint.columns[j] for j in portfolio.columns]
    return Risk(
        level=float(level),
        tail=portfolio.tail,
        weights=dict(zip(names, portfolio.weights, strict=True)),
        value_at_risk=float(figures[0]),
        value_at_risk_error=float(errors[0]),
        expected_shortfall=float(figures[1]),
        expected_shortfall_error=float(errors[1]),
        contributions=dict(zip(names, figures[2:].tolist(), strict=True)),
        contribution_errors=dict(zip(names, errors[2:].tolist(), strict=True)),
        chance_beyond=float((worst.sum(1) > figures[0]).sum() / (size * batches)),
        draws=size * batches,
        horizon=int(horizon),
    )


def _total(contributions: np.ndarray) -> float:
    """Return their sum, in which an infinite gain does not make up for an infinite loss."""
    return math.inf if math.inf in contributions else float(contributions.sum())


def tail_figures(
    worst: np.ndarray, count: int, level: float, bounds: np.ndarray | None = None
) -> np.ndarray:
    """Return [value at risk, expected shortfall, each column's contribution to the shortfall].

    `worst`, of shape (rows, columns), holds the largest of `count` losses, the largest first. With
    k = count (1 - level), the shortfall is the mean of the k worst losses, where k need not be
    whole, and the value at risk is the next one. A cell outside `bounds`, of shape (2, columns),
    counts in the shortfall as that bound.
    """
    k = round(count * (1 - level), 6)
    counted = worst if bounds is None else worst.clip(*bounds)
    shares = (k - np.arange(len(worst))).clip(0, 1) / k @ counted
    value_at_risk = worst[min(int(k), len(worst) - 1)].sum()
    return np.r_[value_at_risk, shares.sum(), shares] + 0.0  # which makes -0 into 0


def _worst(losses: np.ndarray, count: int) -> np.ndarray:
    """Return the `count` rows with the largest totals, the largest first."""
    return losses[np.argsort(-losses.sum(1), kind="stable")[:count]]


def batch_size(level: float, dim: int) -> int:
    """Return the draws in a batch, or raise an `InputError` if the level cannot be simulated."""
    if not isinstance(level, numbers.Real) or not 0.5 <= level < 1:
        raise InputError(
            f"level must be at least 0.5 and below 1, as 0.99 is, got {level!r}. "
            "To look at the other end, change the tail."
        )
    most = min(MOST_DRAWS, MOST_DRAWN_CELLS // dim)
    if most * (1 - level) < FEWEST_TAIL_DRAWS * 0.999:
        raise InputError(
            f"level {level} is too far out to simulate; with {dim:,} columns the most is "
            f"{1 - FEWEST_TAIL_DRAWS / most:g}."
        )
    return round(min(max(DRAWS, TAIL_DRAWS / (1 - level)), most) / BATCHES)
