"""The backtest of a model: each day's value at risk, from the days before it alone."""

import logging
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from genac.answers.coverage import Coverage, coverage, historical_simulation, verdict
from genac.answers.portfolio import Portfolio
from genac.answers.risk import batch_size, simulated_risk, tail_figures
from genac.dynamics.process import Process
from genac.errors import InputError, warn
from genac.reading.preparing import oldest_first
from genac.table.table import Name, Table

log = logging.getLogger(__name__)

# One pool of scenarios serves every day. It has so many rows, or so many past the value at risk.
POOL, TAIL_DRAWS, MOST_POOL_CELLS = 60_000, 300, 20_000_000
# A linear guess at their losses picks the worst, this many times as many as the tail holds, and
# only those are worked out exactly.
CANDIDATES = 4
FEWEST_DAYS = 20


@dataclass(frozen=True, eq=False)
class Backtest(Coverage):
    """Each day's forecasts, made from the days before it alone, with the tests of them."""

    level: float
    tail: str
    weights: dict[Name, float]
    losses: pd.Series  # these three have one value for each row
    value_at_risk: pd.Series
    expected_shortfall: pd.Series
    verdict: str
    # On the days that have enough earlier ones for it: historical simulation, and the model.
    historical: Coverage | None
    beside_historical: Coverage | None
    times: np.ndarray | None = None  # of the rows, as datetime64, if the table has them


@dataclass(frozen=True)
class _DailyRisk:
    """A portfolio's value at risk and shortfall, as a `TailQuestion`."""

    process: Process
    portfolio: Portfolio
    level: float

    @property
    def weights(self) -> dict[Name, float]:
        names = (self.process.innovations.columns[j] for j in self.portfolio.columns)
        return dict(zip(names, self.portfolio.weights, strict=True))

    @property
    def exposures(self) -> np.ndarray:
        exposures = np.zeros(len(self.process.innovations.columns))
        exposures[self.portfolio.columns] = self.portfolio.exposures
        return exposures

    @property
    def draws(self) -> int:
        wanted = max(POOL, math.ceil(TAIL_DRAWS / (1 - self.level)))
        return min(wanted, MOST_POOL_CELLS // len(self.process.innovations.columns))

    @property
    def kept(self) -> int:
        return min(math.ceil(CANDIDATES * self.draws * (1 - self.level)) + 50, self.draws)

    def of_next_row(self) -> np.ndarray:
        risk = simulated_risk(self.process, self.weights, self.level, self.portfolio.tail, None, 0)
        return np.array([risk.value_at_risk, risk.expected_shortfall])

    def of_worst(self, rows: np.ndarray) -> np.ndarray:
        worst = np.sort(self.portfolio.losses(rows).sum(1))[::-1]
        return tail_figures(worst[:, None], self.draws, self.level)[:2]


def backtest(
    process: Process,
    table: Table,
    weights: Mapping[Any, float] | None,
    level: float,
    tail: str | None,
    progress: bool,
) -> Backtest:
    """Return `Model.backtest`."""
    portfolio, table = Portfolio.of(process.next_row, weights, tail), oldest_first(table)
    if not len(table.values):
        raise InputError("A backtest needs at least one row.")
    batch_size(level, table.values.shape[1])  # This checks the level.
    question = _DailyRisk(process, portfolio, level)
    losses, tested = _realised_losses(portfolio, table), _tested_days(process, table)
    days = process.each_day(table, tested, question)
    forecasts = np.array(list(tqdm(days, "backtest", tested.sum(), False, disable=not progress)))
    simple = np.transpose(historical_simulation(losses, level))[tested]
    losses, index = losses[tested], table.values.index[tested]
    tests, has_past = coverage(level, losses, *forecasts.T), ~np.isnan(simple[:, 0])
    historical, beside = (
        coverage(level, losses[has_past], *own[has_past].T)
        if has_past.sum() >= FEWEST_DAYS
        else None
        for own in (simple, forecasts)
    )
    return Backtest(
        **asdict(tests),
        level=float(level),
        tail=portfolio.tail,
        weights=question.weights,
        losses=pd.Series(losses, index),
        value_at_risk=pd.Series(forecasts[:, 0], index),
        expected_shortfall=pd.Series(forecasts[:, 1], index),
        verdict=verdict(tests),
        historical=historical,
        beside_historical=beside,
        times=table.calendar.times[tested] if table.calendar else None,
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


def _realised_losses(portfolio: Portfolio, table: Table) -> np.ndarray:
    losses = portfolio.losses(table.values.to_numpy()).sum(1)
    if np.isnan(losses).all():
        raise InputError("Every row lacks a value of some held column, so none has a loss.")
    if missing := int(np.isnan(losses).sum()):
        warn(f"The tests leave out {missing:,} row(s), whose total has a missing cell.")
    return losses
