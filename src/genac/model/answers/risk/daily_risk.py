"""The figures of `risk` for each of many days, from one pool of scenarios."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from genac.model.answers.risk.heavy_tails import FarTails, far_tails
from genac.model.answers.risk.portfolio import Portfolio
from genac.model.answers.risk.simulation import BATCHES, batch_size, simulated_risk
from genac.model.dynamics.process import Process

# The pool has as many scenarios as `risk` draws, if they make no more than this many cells.
POOL_CELLS = 2_000_000
# With more columns, it still has this many scenarios.
FEWEST_SCENARIOS = 60_000
# At a high level, it still has this many scenarios past the value at risk.
FEWEST_TAIL_SCENARIOS = 300
# Neither of those two takes the pool past this many cells.
MOST_POOL_CELLS = 20_000_000
# Only the candidates, the scenarios that are worst by a linear guess, are worked out exactly. At
# first there are this many candidates for each scenario of the tail.
CANDIDATES_PER_TAIL_SCENARIO = 1.4
# This many candidates are added to those, for the sake of a small tail.
SPARE_CANDIDATES = 200
# The guess picks only about as many as it is asked for. This many for each of the tail will do.
FEWEST_CANDIDATES_PER_TAIL_SCENARIO = 1.15
# More are taken while the tenth of them with the mildest guesses holds over this share of the tail.
MOST_MARGINAL_SHARE = 0.003
# The far tail starts at a probability this many times smaller than in `risk`. It is worked out only
# once, and whether a less extreme value passes the value at risk changes from day to day.
FAR_TAIL_RARITY = 10


class DailyRisk:
    """A `TailQuestion`: [value at risk, expected shortfall, chance of a loss beyond the first]."""

    def __init__(self, process: Process, portfolio: Portfolio, level: float) -> None:
        dim = len(process.innovations.columns)
        size = batch_size(level, dim)
        wanted = max(POOL_CELLS / dim, FEWEST_SCENARIOS, FEWEST_TAIL_SCENARIOS / (1 - level))
        batches = math.ceil(round(min(wanted, MOST_POOL_CELLS / dim) / size, 6))
        self.batches = min(batches, BATCHES), size
        self.exposures = np.zeros(dim)
        self.exposures[portfolio.columns] = portfolio.exposures
        self._process, self._portfolio, self._level = process, portfolio, level
        self._draws = math.prod(self.batches)
        self._in_tail = round(self._draws * (1 - level), 6)
        self._far: FarTails | None = None

    def of_next_row(self) -> np.ndarray:
        """Return the figures of `risk` itself."""
        portfolio, columns = self._portfolio, self._process.innovations.columns
        weights = {columns[j]: w for j, w in zip(portfolio.columns, portfolio.weights, strict=True)}
        risk = simulated_risk(self._process, weights, self._level, portfolio.tail, None, 0)
        return np.array([risk.value_at_risk, risk.expected_shortfall, risk.chance_beyond])

    def of_day(
        self,
        worst: Callable[[int], tuple[np.ndarray, np.ndarray]],
        locations: np.ndarray,
        spreads: np.ndarray,
    ) -> np.ndarray:
        """Return the figures from as many of the worst scenarios as it takes to hold the tail."""
        count = math.ceil(CANDIDATES_PER_TAIL_SCENARIO * self._in_tail) + SPARE_CANDIDATES
        while True:
            scenarios, guesses = worst(count)
            losses = self._portfolio.losses(locations + spreads * scenarios).sum(1)
            value_at_risk = _largest(losses, int(self._in_tail))
            is_beyond = losses > value_at_risk
            is_marginal = guesses <= _largest(guesses, len(guesses) * 9 // 10)
            holds_tail = (is_beyond & is_marginal).sum() <= MOST_MARGINAL_SHARE * self._in_tail
            are_enough = len(losses) > FEWEST_CANDIDATES_PER_TAIL_SCENARIO * self._in_tail
            if count >= self._draws or (holds_tail and are_enough):
                break
            count += count // 2
        shortfall = value_at_risk + (losses[is_beyond] - value_at_risk).sum() / self._in_tail
        shortfall += self._far_part(
            scenarios[is_beyond], value_at_risk - self.exposures @ locations, spreads
        )
        return np.array([value_at_risk, shortfall, is_beyond.sum() / self._draws])

    def _far_part(self, tail: np.ndarray, threshold: float, spreads: np.ndarray) -> float:
        """Return what the shortfall gains when `far_tails` stands in for the most extreme draws.

        `far_tails` is slow, so it runs for the first day alone, and is then scaled by each
        column's volatility.
        """
        portfolio, spreads = self._portfolio, spreads[self._portfolio.columns]
        if self._far is None:
            scaled = replace(portfolio, weights=(spreads * portfolio.weights).tolist())
            level = 1 - (1 - self._level) / FAR_TAIL_RARITY
            far = far_tails(self._process.innovations, scaled, level, threshold, None, 0, 1)
            self._far = replace(
                far,
                bounds=far.bounds / spreads,
                contributions=far.contributions / spreads / FAR_TAIL_RARITY,
            )
        if np.isinf(self._far.bounds).all():
            return 0.0
        if math.inf in self._far.contributions:
            return math.inf
        cells, (low, high) = tail[:, portfolio.columns] * portfolio.exposures, self._far.bounds
        drawn = (cells - cells.clip(low, high)).sum(0) / self._in_tail
        return float((self._far.contributions - drawn) @ spreads)


def _largest(values: np.ndarray, rank: int) -> float:
    """Return the value that `rank` others exceed, or the least if there are too few."""
    place = max(len(values) - 1 - rank, 0)
    return float(np.partition(values, place)[place])
