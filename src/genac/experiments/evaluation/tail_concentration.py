"""The tail concentration of the data and of a model, and the pairs in which they differ most."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from genac.copula.base import Copula
from genac.copula.intervals import Intervals
from genac.copula.kendall import mean_off_diagonal
from genac.errors import InputError
from genac.experiments.evaluation.baselines import Evaluation
from genac.experiments.evaluation.goodness import (
    Coarsening,
    at_most,
    points_inside,
    ranked,
    recorded_like,
)
from genac.experiments.evaluation.record import Coefficients, Compared, Pair

# metrics.json has the mean tail concentration at these levels.
TAIL_LEVELS = (0.05, 0.01, 0.001)
# That mean is over at most this many pairs, which are all those of 8 columns.
AVERAGED_PAIRS = 28
# A tau below this is negative, and not 0 with a rounding error.
NEGATIVE_TAU = -1e-6
# A curve's sampling noise is estimated from this many simulated tables.
NOISE_TABLES = 50
# Each has at most this many rows, and the noise is scaled to the real number.
NOISE_ROWS = 3000
# With fewer rows than this in a tail, a share of them is mostly noise.
TAIL_ROWS = 5
# Single pairs are compared at the first of these levels that holds `TAIL_ROWS` rows.
PAIR_LEVELS = (0.05, 0.1, 0.25)
# The summary and metrics.json list this many pairs.
WORST_PAIRS = 6
# Those are sought among at most this many columns.
SCREENED_COLUMNS = 500
# That search counts at most this many rows.
SCREENED_ROWS = 20_000


@dataclass(frozen=True)
class Tails:
    """The tail concentration function P(U ≤ q, V ≤ q) / q and its upper twin, at `levels` q.

    Each curve is a mean over pairs of columns, of shape (2, levels): the lower tail, then the
    upper. In a pair with negative dependence, marked in `opposed`, the second column is reflected.
    Observed rows must hold only the `columns`, and their ties are broken at random.
    """

    levels: np.ndarray
    columns: np.ndarray
    pairs: np.ndarray  # of places in `columns`
    opposed: np.ndarray

    @classmethod
    def at(cls, levels: np.ndarray, taus: np.ndarray) -> "Tails":
        """Choose up to `AVERAGED_PAIRS` pairs at random, with the signs that `taus` has."""
        first, second = np.triu_indices(len(taus), 1)
        chosen = at_most(len(first), AVERAGED_PAIRS)
        first, second = first[chosen], second[chosen]
        columns, places = np.unique([first, second], return_inverse=True)
        return cls(levels, columns, places.reshape(2, -1).T, taus[first, second] < NEGATIVE_TAU)

    @classmethod
    def of_pair(cls, levels: np.ndarray, columns: list[int], is_opposed: bool) -> "Tails":
        """Choose the one pair `columns`, so that the curves are its own."""
        return cls(levels, np.array(columns), np.array([[0, 1]]), np.array([is_opposed]))

    def of_copula(self, copula: Copula) -> np.ndarray:
        """Return the copula's curves, from its probabilities of the corner boxes."""
        shape = (2, len(self.pairs), len(self.levels), copula.dim)
        lower, upper = np.full(shape, np.nan), np.full(shape, np.nan)
        for side, number in np.ndindex(shape[:2]):
            highs = side, side ^ self.opposed[number]
            for j, is_high in zip(self.columns[self.pairs[number]], highs, strict=True):
                ends = (1 - self.levels, 1) if is_high else (0, self.levels)
                lower[side, number, :, j], upper[side, number, :, j] = ends
        return np.exp(copula.log_interval_prob(lower, upper)).mean(1) / self.levels

    def of_rows(self, cells: Intervals) -> np.ndarray:
        """Return the empirical curves, with NaN at a level below 1 / rows."""
        shares = self._counted(points_inside(ranked(cells), np.random.default_rng(1)))
        return np.where(self.levels * len(cells) >= 1, shares, np.nan)

    def as_recorded(self, exact: np.ndarray, cells: Intervals, pool: np.ndarray) -> np.ndarray:
        """Return a copula's `exact` curves as they would show under the ties of `cells`.

        They change only at levels that a tied or censored interval straddles. There they are
        estimated from `pool`, a sample of the copula, or are NaN if the rows are too few.
        """
        lower, upper = cells.lower[cells.wide], cells.upper[cells.wide]
        ends = np.stack([self.levels, 1 - self.levels])
        # A level lies inside an interval if more intervals start below it than end below it.
        blurred = np.searchsorted(np.sort(lower), ends) > np.searchsorted(np.sort(upper), ends)
        if not blurred.any():
            return exact
        recorded = recorded_like(cells, pool[:, self.columns])
        shares = self._counted(points_inside(recorded, np.random.default_rng(1)))
        shares[:, self.levels * min(len(pool) / 4, len(cells)) < TAIL_ROWS] = np.nan
        return np.where(blurred | (blurred[::-1] & self.opposed.any()), shares, exact)

    def noise(self, cells: Intervals, pool: np.ndarray) -> np.ndarray:
        """Return the standard deviation of `of_rows` over tables like `cells`, from `pool`."""
        rng, some = np.random.default_rng(0), ranked(cells[at_most(len(cells), NOISE_ROWS)])
        coarsening, pool = Coarsening(some, rng), pool[:, self.columns]
        tables = (coarsening.resampled(pool, rng) for _ in range(NOISE_TABLES))
        curves = [self._counted(points_inside(table, rng)) for table in tables]
        return np.std(curves, axis=0, ddof=1) * np.sqrt(len(some) / len(cells))

    def _counted(self, u: np.ndarray) -> np.ndarray:
        """Return the empirical curves of points `u`, of shape (rows, len(columns))."""
        counts, rows = np.zeros((2, len(self.levels))), 0
        for (first, second), is_opposed in zip(self.pairs, self.opposed, strict=True):
            x, y = u[:, first], 1 - u[:, second] if is_opposed else u[:, second]
            rows += int(np.count_nonzero(~np.isnan(x + y)))
            for side, milder in enumerate((np.maximum(x, y), 1 - np.minimum(x, y))):
                counts[side] += np.searchsorted(np.sort(milder), self.levels, side="right")
        # With few rows, more than its share of the ranks can lie within a level.
        return (counts / (rows or np.nan) / self.levels).clip(max=1)


def mean_concentration(evaluation: Evaluation) -> dict[str, Any]:
    """Return the tail concentration at `TAIL_LEVELS` by side and source, with None for NaN."""
    tails = Tails.at(np.array(TAIL_LEVELS), evaluation.corner_taus)
    rows = evaluation.all_rows(tails.columns)
    curves = {"model": tails.of_copula(evaluation.model.copula), "data": tails.of_rows(rows)}
    if evaluation.is_coarse:
        curves["as_recorded"] = tails.as_recorded(curves["model"], rows, evaluation.pool)
    return {"levels": list(TAIL_LEVELS)} | {
        side: {name: [_known(x) for x in both[i].tolist()] for name, both in curves.items()}
        for i, side in enumerate(("lower", "upper"))
    }


def mean_coefficients(copula: Copula | None) -> Coefficients | None:
    """Return the mean coefficients of tail dependence, or None if the copula has none."""
    if copula is None:
        return None
    try:
        lower, upper = (mean_off_diagonal(copula.tail_dependence(t)) for t in ("lower", "upper"))
    except InputError:
        return None
    return Coefficients(lower=lower, upper=upper)


def worst_pairs(evaluation: Evaluation) -> list[Pair]:
    """Return up to `WORST_PAIRS` pairs, by the larger error of their two tails, the worst first.

    All pairs are screened against a sample of the model, and the worst are then computed exactly.
    """
    columns = np.sort(evaluation.telling_columns(SCREENED_COLUMNS))
    if len(ordered := np.setdiff1d(columns, evaluation.joint.categories)) > 1:
        columns = ordered
    rows, drawn = evaluation.all_rows(columns), evaluation.pool[:, columns]
    level = next((q for q in PAIR_LEVELS if q * len(rows) >= TAIL_ROWS), PAIR_LEVELS[-1])
    rows, rng = ranked(rows[at_most(len(rows), SCREENED_ROWS)]), np.random.default_rng(1)
    if evaluation.is_coarse:
        drawn = points_inside(recorded_like(rows, drawn), rng)
    opposed = evaluation.corner_taus[np.ix_(columns, columns)] < NEGATIVE_TAU
    data, model = (_corner_shares(u, level, opposed) for u in (points_inside(rows, rng), drawn))
    first, second = np.triu_indices(len(columns), 1)
    worst = np.argsort(-np.abs(data - model).max(0)[first, second], kind="stable")[:WORST_PAIRS]
    pairs = [_pair(evaluation, columns[[first[k], second[k]]].tolist(), level) for k in worst]
    return sorted(pairs, key=lambda pair: -max(pair.lower.error, pair.upper.error))


def _corner_shares(u: np.ndarray, level: float, opposed: np.ndarray) -> np.ndarray:
    """Return each pair's share of the rows in its two tails, of shape (2, columns, columns)."""
    low, high, seen = (mask.astype(np.float32) for mask in (u <= level, u >= 1 - level, u >= 0))
    across = low.T @ high
    counts = np.where(opposed, [across, across.T], [low.T @ low, high.T @ high])
    rows = seen.T @ seen
    # A pair that is never seen together gets NaN, which sorts last.
    return counts / np.where(rows > 0, rows, np.nan)


def _pair(evaluation: Evaluation, columns: list[int], level: float) -> Pair:
    """Compare two columns in the data with what the whole model implies for them."""
    place = tuple(columns)
    is_opposed = bool(evaluation.corner_taus[place] < NEGATIVE_TAU)
    tails = Tails.of_pair(np.array([level]), columns, is_opposed)
    rows, model = evaluation.all_rows(tails.columns), tails.of_copula(evaluation.model.copula)
    if evaluation.is_coarse:
        model = tails.as_recorded(model, rows, evaluation.pool)
    taus = evaluation.data_taus[place], evaluation.comparable_taus[place]
    values = np.vstack([taus, np.hstack([tails.of_rows(rows), model])])
    tau, lower, upper = (Compared(data=_known(x), model=_known(y)) for x, y in values.tolist())
    names = [evaluation.model.columns[j] for j in columns]
    return Pair(columns=names, level=level, opposed=is_opposed, tau=tau, lower=lower, upper=upper)


def _known(value: float) -> float | None:
    """Return None for NaN, which JSON cannot hold."""
    return None if np.isnan(value) else value
