"""The backtest of a model: each day's value at risk, from the days before it alone."""

import itertools
import logging
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from genac.dynamics.backtest import Coverage, coverage, historical_simulation, verdict
from genac.dynamics.filters import Stretch
from genac.errors import InputError, warn
from genac.mixture.distribution import normal_cdf, normal_scores
from genac.model.portfolio import Portfolio
from genac.model.risk import simulated_risk, tail_figures
from genac.model.state import Dynamics, ModelState
from genac.numerics.logspace import real
from genac.reading.preparing import oldest_first
from genac.table.table import Name, Table

log = logging.getLogger(__name__)

# One pool of scenarios serves every day. It has so many rows, or so many past the value at risk.
POOL, TAIL_DRAWS, MOST_POOL_CELLS = 60_000, 300, 20_000_000
# A linear guess at their losses picks the worst, this many times as many as the tail holds, and
# only those are worked out exactly.
CANDIDATES = 4
FEWEST_DAYS = 20
REACH, STEPS = 7.5, 6000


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


def backtest(
    state: ModelState,
    table: Table,
    weights: Mapping[Any, float] | None,
    level: float,
    tail: str | None,
    progress: bool = False,
    skips_training: bool = False,
) -> Backtest:
    """Return `Model.backtest`. `skips_training` tests only the later rows, if there are some."""
    portfolio, table = Portfolio.of(state, weights, tail), oldest_first(table)
    if not len(table.values):
        raise InputError("A backtest needs at least one row.")
    losses, first = _realised_losses(state, portfolio, table), state.provenance.training_rows(table)
    if first and skips_training and len(losses) - first >= FEWEST_DAYS:
        warn(f"The first {first:,} rows were training rows, so the backtest starts after them.")
    elif first:
        warn(f"{first:,} of the {len(losses):,} rows were training rows, which flatters the model.")
        first = 0
    names = {state.columns[j]: w for j, w in zip(portfolio.columns, portfolio.weights, strict=True)}
    # This checks the level too.
    risk = simulated_risk(
        replace(state, is_resample=bool(state.dynamics)), names, level, portfolio.tail, None, 0
    )
    forecasts = np.tile([risk.value_at_risk, risk.expected_shortfall], (len(losses) - first, 1))
    if state.dynamics:
        days = _daily_forecasts(state.dynamics, portfolio, table, level, first)
        forecasts = np.array(
            list(tqdm(days, "backtest", len(forecasts), False, disable=not progress))
        )
    simple = np.transpose(historical_simulation(losses, level))[first:]
    losses, index = losses[first:], table.values.index[first:]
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
        weights=names,
        losses=pd.Series(losses, index),
        value_at_risk=pd.Series(forecasts[:, 0], index),
        expected_shortfall=pd.Series(forecasts[:, 1], index),
        verdict=verdict(tests),
        historical=historical,
        beside_historical=beside,
    )


def _realised_losses(state: ModelState, portfolio: Portfolio, table: Table) -> np.ndarray:
    parts = portfolio.losses(table.values.to_numpy())
    if not (missing := int(np.isnan(parts).any(1).sum())):
        return parts.sum(1)
    if state.dynamics or state.transform.takes_changes:
        log.info(f"In {missing:,} row(s) a held column has no value, and counts as unchanged.")
        return np.nansum(parts, 1)
    if missing == len(parts):
        raise InputError("Every row lacks a value of some held column, so none has a loss.")
    warn(f"The tests leave out {missing:,} row(s), whose total has a missing cell.")
    return parts.sum(1)


def _daily_forecasts(
    dynamics: Dynamics, portfolio: Portfolio, table: Table, level: float, first: int
) -> Iterator[np.ndarray]:
    """Yield the value at risk and the shortfall of each row from number `first` on."""
    filters, dim = dynamics.filters, table.values.shape[1]
    count = min(max(POOL, math.ceil(TAIL_DRAWS / (1 - level))), MOST_POOL_CELLS // dim)
    pool, scenarios = _scenarios(dynamics, count)
    kept = min(math.ceil(CANDIDATES * count * (1 - level)) + 50, count)
    exposures = np.zeros(dim)
    exposures[portfolio.columns] = portfolio.exposures

    def days(stretch: Stretch) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        return zip(stretch.spreads, filters.loadings(stretch), strict=True)

    each_day = itertools.chain.from_iterable(map(days, filters.stretches(table)))
    for spreads, loading in itertools.islice(each_day, first, None):
        slopes = exposures * spreads
        guesses = pool @ (slopes if loading is None else slopes @ loading).astype(np.float32)
        rows = filters.garch.mu + spreads * scenarios(
            np.argpartition(guesses, -kept)[-kept:], loading
        )
        worst = np.sort(portfolio.losses(rows).sum(1))[::-1]
        yield tail_figures(worst[:, None], count, level)[:2]


def _scenarios(
    dynamics: Dynamics, count: int
) -> tuple[np.ndarray, Callable[[np.ndarray, Any], np.ndarray]]:
    """Return a pool of residuals, and a function for some of them under a day's loading."""
    # Each margin's quantile is tabulated at evenly spaced normal scores.
    grid, margins = np.linspace(-REACH, REACH, STEPS + 1), dynamics.filters.margins
    levels = normal_cdf(real(grid)).numpy()
    table = np.concatenate([margin.unrounded_quantile(levels) for margin in margins])

    def residuals(z: np.ndarray) -> np.ndarray:
        places = ((z + REACH) * (STEPS / 2 / REACH)).clip(0, STEPS - 1e-6)
        index = places.astype(np.intp)
        places -= index
        index += np.arange(len(margins)) * (STEPS + 1)
        below = table.take(index)
        return below + places * (table.take(index + 1) - below)

    if dynamics.filters.dcc is None:
        u = dynamics.innovations.copula.sample(count, seed=0)
        pool = residuals(normal_scores(real(u)).numpy())
        return pool.astype(np.float32), lambda rows, loading: pool[rows]
    x, owners = dynamics.moving.draw_latent(count, np.random.default_rng(0))

    def moved(rows: np.ndarray, loading: np.ndarray) -> np.ndarray:
        rows = np.sort(rows)
        return residuals(dynamics.moving.scores(x[rows], owners[rows], loading))

    return moved(np.arange(count), np.eye(x.shape[1])).astype(np.float32), moved
