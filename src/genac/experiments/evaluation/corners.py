"""A test of the joint tails: does a corner of some pair hold more or fewer rows than it should?

Given that one column is extreme, the number of rows in which another is too is binomial. Where
extremes come in runs, the counts are first divided by their dispersion, as in a quasi-binomial
model. Bonferroni's correction covers all pairs, corners, levels and both directions.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from genac.copula.base import Copula
from genac.schema import Record
from genac.tables.margins.empirical import empirical_margin
from genac.tables.runs import run_dispersion
from genac.tables.table import Name, Table

# The shares of a column's rows that count as extreme.
LEVELS = (0.1, 0.05, 0.02, 0.005, 0.001)
# A level is left out if it holds fewer rows than this.
LEAST_EXTREMES = 5
# A tie that holds more than this share of a column is no extreme.
WIDEST_LEVEL = 0.5
# The probability that any corner of a right model fails.
SIGNIFICANCE = 0.05
# A sample of the model screens all corners, and this many get their exact probability.
EXACT_CORNERS = 80
# Added to both counts in their ratio, so that 0 against 1 is no great error.
RATIO_ROWS = 3
# A corner that is within chance only because of its runs is reported from this ratio of counts.
UNSETTLED_RATIO = 2


class Corner(Record):
    """The rows in which two columns are both extreme, and the number that the model expects."""

    columns: list[Name]
    ends: list[Literal["lowest", "highest"]]
    levels: list[float]  # the share of each column that counts as extreme
    count: int
    undecided: int  # censored rows that may or may not be in the corner; not in `count`
    expected: float
    dispersion: float  # the factor by which runs, or few training rows, raise the count's variance
    p_value: float  # corrected for the number of corners

    @property
    def error(self) -> float:
        """The size of the log ratio of the two counts, with undecided rows on the model's side."""
        nearest = min(max(self.expected, self.count), self.count + self.undecided)
        return abs(math.log((nearest + RATIO_ROWS) / (self.expected + RATIO_ROWS)))


class CornerTest(Record):
    """How many rows and columns were searched, and the worst corner that is beyond chance."""

    rows: int
    columns: int
    failed: Corner | None = None
    unsettled: Corner | None = None  # far off, and would have failed if rows were independent


@dataclass(frozen=True)
class _Extremes:
    """The extreme rows at one level. End 2j is the low end of column j, and 2j + 1 its high end."""

    levels: np.ndarray  # (ends,): moved to where they split no tie; 0 if there is no such place
    shares: np.ndarray  # (ends, rows): how much of each cell's interval lies within the level
    dispersions: np.ndarray  # (ends,)

    @classmethod
    def at(cls, level: float, near: np.ndarray, far: np.ndarray) -> "_Extremes":
        """Return the extremes at `level`, from the distances that `_distances` returns."""
        # The level moves to the nearer in ratio of the cells' edges just below and above it.
        below = np.where(far <= level, far, 0).max(1)
        above = np.where(far > level, far, 1).min(1)
        levels = np.where((below * above > level**2) | (above > WIDEST_LEVEL), below, above)
        edge = levels[:, None]
        shares = (far <= edge).astype(np.float32)
        # Only a censored cell straddles a level.
        ends, rows = np.nonzero((near < edge - 1e-9) & (edge < far))
        shares[ends, rows] = (levels[ends] - near[ends, rows]) / (far - near)[ends, rows]
        return cls(levels, shares, np.array([_dispersion(row == 1) for row in shares]))


def corner_test(
    table: Table, columns: np.ndarray, copula: Copula, pool: np.ndarray, train_rows: int
) -> CornerTest:
    """Test the four corners of each pair of `columns` at `LEVELS`, and name the worst that fails.

    `table` has the copula's columns, with its rows in order of time. `pool` is a sample of the
    copula, which was fitted to `train_rows` of the rows. The correction counts all the table's
    pairs, so `columns` may have been chosen by their misfit.
    """
    if len(columns) < 2:
        return CornerTest(rows=len(table.values), columns=len(columns))
    near, far = _distances(table, columns)
    rows, is_present = len(table.values), ~np.isnan(far)
    usable = [level for level in LEVELS if level * rows >= LEAST_EXTREMES]
    extremes = [_Extremes.at(level, near, far) for level in usable]
    suspects = _suspects(extremes, is_present, pool[:, columns])
    if not suspects:
        return CornerTest(rows=rows, columns=len(columns))
    # Two directions in each of four corners, at each level and in each pair.
    tests = 2 * 4 * len(usable) * math.comb(copula.dim, 2)
    # A fit's own error adds to the variance once fewer than half of the rows have trained it.
    fit_error = max(rows / train_rows - 1, 1)
    names, corners = table.values.columns.tolist(), []
    for (at, ends), probability in zip(
        suspects, _probabilities(copula, columns, suspects), strict=True
    ):
        first, second = at.shares[ends]
        surely, possibly = (first == 1) & (second == 1), (first > 0) & (second > 0)
        trials = float(first[is_present[ends[1]]].sum(dtype=float))
        rate = min(probability / at.levels[ends[0]], 1)
        count, most = int(surely.sum()), int(possibly.sum())
        if tests * _binomial_tail(count, most, trials, rate, fit_error) > SIGNIFICANCE:
            continue
        # A run in the corner lies within a run of each column, so the lesser of their dispersions
        # counts. The corner's own counts if it is greater, as when one storm fills the corner.
        dispersion = fit_error * max(at.dispersions[ends].min(), _dispersion(surely))
        corner = Corner(
            columns=[names[columns[end // 2]] for end in ends],
            ends=["highest" if end % 2 else "lowest" for end in ends],
            levels=at.levels[ends].tolist(),
            count=count,
            undecided=most - count,
            expected=float(trials * rate),
            dispersion=float(dispersion),
            p_value=min(tests * _binomial_tail(count, most, trials, rate, dispersion), 1.0),
        )
        corners.append(corner)
    corners.sort(key=lambda corner: -corner.error)
    if failed := [corner for corner in corners if corner.p_value <= SIGNIFICANCE]:
        return CornerTest(rows=rows, columns=len(columns), failed=failed[0])
    far_off = (corner for corner in corners if corner.error >= math.log(UNSETTLED_RATIO))
    return CornerTest(rows=rows, columns=len(columns), unsettled=next(far_off, None))


def _distances(table: Table, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's least and greatest distance in u from each end. Shapes (ends, rows)."""
    near, far = [], []
    for j in columns:
        x, sides = table.values.iloc[:, j].to_numpy(), table.sides[:, j]
        # Even a narrow tie stays whole: breaking it at random would weaken the dependence in it.
        lower, upper = empirical_margin(x, sides).to_intervals(x, sides, narrow=0)
        near += [lower, 1 - upper]
        far += [upper, 1 - lower]
    return np.array(near), np.array(far)


def _dispersion(is_extreme: np.ndarray) -> float:
    """Return a count's variance over that for independent rows, from the sizes of its runs.

    Independent rows that are extreme with probability q have a `run_dispersion` of
    (1 + q) / (1 - q).
    """
    share = is_extreme.mean()
    return max(float(run_dispersion(is_extreme) * (1 - share) / (1 + share)), 1.0)


def _suspects(
    extremes: list[_Extremes], is_present: np.ndarray, pool: np.ndarray
) -> list[tuple[_Extremes, list[int]]]:
    """Return the level and the two ends of the corners that differ most from the sample `pool`."""
    drawn = np.stack([pool.T, 1 - pool.T], axis=1).reshape(-1, len(pool))
    present, column = is_present.astype(np.float32), np.arange(len(drawn)) // 2
    scored = []
    for at in extremes:
        inside = (drawn <= at.levels[:, None]).astype(np.float32)
        trials = at.shares @ present.T
        rates = inside @ inside.T / inside.sum(1, keepdims=True).clip(min=1)
        surely, possibly = (mask.astype(np.float32) for mask in (at.shares == 1, at.shares > 0))
        counts = (trials * rates).clip(surely @ surely.T, possibly @ possibly.T)
        # The arcsine makes a binomial share's variance the same at every rate.
        seen, expected = np.arcsin(np.sqrt([(counts / trials.clip(min=1)).clip(max=1), rates]))
        scores = (seen - expected) ** 2 * trials / np.minimum.outer(at.dispersions, at.dispersions)
        first, second = np.nonzero((column[:, None] < column) & (trials > 0) & (at.levels > 0))
        for k in np.argsort(-scores[first, second], kind="stable")[:EXACT_CORNERS]:
            scored.append((scores[first[k], second[k]], at, [int(first[k]), int(second[k])]))
    scored.sort(key=lambda suspect: -suspect[0])
    return [(at, ends) for _, at, ends in scored[:EXACT_CORNERS]]


def _probabilities(
    copula: Copula, columns: np.ndarray, corners: list[tuple[_Extremes, list[int]]]
) -> np.ndarray:
    """Return the copula's probability of each corner."""
    lower, upper = np.full((2, len(corners), copula.dim), np.nan)
    for k, (at, ends) in enumerate(corners):
        for end in ends:
            level, j = at.levels[end], columns[end // 2]
            lower[k, j], upper[k, j] = (1 - level, 1) if end % 2 else (0, level)
    return np.exp(copula.log_interval_prob(lower, upper))


def _binomial_tail(least: int, most: int, trials: float, rate: float, dispersion: float) -> float:
    """Return the smaller of P(N ≥ least) and P(N ≤ most), for a quasi-binomial count N."""
    from scipy.special import betainc

    low, high, size = (min(count, trials) / dispersion for count in (least, most, trials))
    too_many = betainc(low, size - low + 1, rate) if low else 1.0
    too_few = betainc(size - high, high + 1, 1 - rate) if high < size else 1.0
    return float(min(too_many, too_few))
