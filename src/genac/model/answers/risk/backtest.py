"""The backtest of a model: each day's value at risk, from the days before it alone."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from genac.errors import InputError, warn
from genac.model.answers.risk.coverage import Coverage, coverage, historical_simulation, verdict
from genac.model.answers.risk.daily_risk import DailyRisk
from genac.model.answers.risk.portfolio import Portfolio
from genac.model.dynamics.process import Process
from genac.tables.preparing import oldest_first
from genac.tables.table import Name, Table

# A backtest of fewer days than this says next to nothing.
FEWEST_DAYS = 20


@dataclass(frozen=True, eq=False)
class Backtest(Coverage):
    """Each day's forecasts, made from the days before it alone, with the tests of them."""

    level: float
    tail: str
    weights: dict[Name, float]
    # These three series have one value for each tested row.
    losses: pd.Series
    value_at_risk: pd.Series
    expected_shortfall: pd.Series
    verdict: str
    historical: Coverage | None  # historical simulation, on the days with enough earlier ones
    beside_historical: Coverage | None  # the model, on those same days
    times: np.ndarray | None = None  # of the rows, as datetime64, if the table has them
    missing_days: int = 0  # whose loss is NaN, as it tests no forecast; not among `days`


def backtest(
    process: Process,
    table: Table,
    weights: Mapping[Any, float] | None,
    level: float,
    tail: str | None,
    progress: bool,
) -> Backtest:
    """Return each tested row's forecasts and loss, and their tests beside historical simulation."""
    portfolio, table = Portfolio.of(process.next_row, weights, tail), oldest_first(table)
    if not len(table.values):
        raise InputError("A backtest needs at least one row.")
    question = DailyRisk(process, portfolio.held, level)
    losses, tested = _realised_losses(process, portfolio.held, table), _tested_days(process, table)
    missing = int(np.isnan(losses[tested]).sum())
    if missing == tested.sum():
        raise InputError(
            "No day can be tested: on each, a held column is missing or stale. Give it no weight."
        )
    if missing:
        warn(
            f"{missing:,} day(s) are no trials: a held column is missing or stale, or its change "
            "spans such days."
        )
    days = process.each_day(table, tested, question)
    bar = tqdm(days, desc="backtest", total=tested.sum(), leave=False, disable=not progress)
    forecasts = np.array(list(bar))
    from_history = historical_simulation(losses, level).T[tested]
    losses, index = losses[tested], table.values.index[tested]
    tests = coverage(level, losses, *forecasts.T)
    has_past = ~np.isnan(from_history[:, 0])
    historical = beside_historical = None
    if has_past.sum() >= FEWEST_DAYS:
        historical = coverage(level, losses[has_past], *from_history[has_past].T)
        beside_historical = coverage(level, losses[has_past], *forecasts[has_past].T)
    names = [process.innovations.columns[j] for j in portfolio.columns]
    return Backtest(
        **asdict(tests),
        level=float(level),
        tail=portfolio.tail,
        weights=dict(zip(names, portfolio.weights, strict=True)),
        losses=pd.Series(losses, index),
        value_at_risk=pd.Series(forecasts[:, 0], index),
        expected_shortfall=pd.Series(forecasts[:, 1], index),
        verdict=verdict(tests),
        historical=historical,
        beside_historical=beside_historical,
        times=table.calendar.times[tested] if table.calendar else None,
        missing_days=missing,
    )


def _tested_days(process: Process, table: Table) -> np.ndarray:
    """Return a mask of the rows outside the training period, or of all if those are too few."""
    seen, tested = process.seen.overlap(table), np.ones(len(table.values), bool)
    if not seen:
        return tested
    rows = f"{len(seen):,} of the {len(tested):,} rows"
    # A model of format 3 does not know when its training rows began.
    rows += " lie among the training rows" if process.seen.rows else " may be training rows"
    if len(tested) - len(seen) < FEWEST_DAYS:
        warn(f"{rows}, which flatters the model.")
    else:
        warn(f"{rows}, so the backtest leaves them out.")
        tested[seen.start : seen.stop] = False
    return tested


def _realised_losses(process: Process, portfolio: Portfolio, table: Table) -> np.ndarray:
    """Return each row's loss, or NaN where that is no trial of the row's forecast."""
    is_trial = process.comparable(table)[:, portfolio.columns].all(1)
    if censored := int(table.sides[is_trial][:, portfolio.columns].any(1).sum()):
        warn(
            f"{censored:,} row(s) are censored, and a backtest counts them at their bounds. "
            "`genac risk --data` allows for them."
        )
    return np.where(is_trial, portfolio.losses(table.values.to_numpy()).sum(1), np.nan)
