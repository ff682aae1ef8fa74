"""The values that a column's gaps hide, as far as the other columns show them.

Ranks among the present cells are biased if the gaps follow another column. So the gaps are drawn in
turn from a regression between normal scores, each column is ranked anew among all its rows, and
that is repeated: stochastic EM under a Gaussian working copula. Any copula can take those ranks.
"""

from collections.abc import Mapping

import numpy as np

from genac.copula.intervals import ranks
from genac.tables.margins.base import decimals_of

# The rounds before any draw is kept, and those whose draws are pooled.
SETTLING_ROUNDS, POOLED_ROUNDS = 30, 30
# A column is drawn from at most this many others, and needs this many present cells for each.
MOST_PREDICTORS, ROWS_PER_PREDICTOR = 20, 20
# Past its last value, a column goes on at the slope of this outer share of its different values.
OUTER_SHARE = 0.1


def completed(x: np.ndarray, causes: Mapping[int, int], reaches_beyond: bool) -> np.ndarray:
    """Return the table, (rows, dim), with values in the gaps of each column that `causes` has.

    `causes` gives each the column that explains its gaps. The values are evenly spaced quantiles of
    what the gaps hide, so they serve a margin, and not any one row. They stay within the observed
    range unless the margin `reaches_beyond` it.
    """
    if not causes:
        return x
    rng, result, gaps, scores = np.random.default_rng(0), x.copy(), np.isnan(x), _scores(x)
    columns = [j for j in causes if gaps[:, j].any() and len(np.unique(x[~gaps[:, j], j])) > 1]
    predictors = {j: _predictors(scores, gaps, j, causes[j]) for j in columns}
    pooled: dict[int, list[np.ndarray]] = {j: [] for j in columns}
    for _ in range(SETTLING_ROUNDS + POOLED_ROUNDS):
        for j in columns:
            is_gap, known = gaps[:, j], scores[~gaps[:, j], j]
            design = np.column_stack([np.ones(len(x)), scores[:, predictors[j]]])
            seen = design[~is_gap]
            slopes = np.linalg.lstsq(seen.T @ seen, seen.T @ known, rcond=None)[0]
            drawn = design[is_gap] @ slopes + rng.choice(known - seen @ slopes, is_gap.sum())
            result[is_gap, j] = _values_at(drawn, known, x[~is_gap, j])
            scores[:, j] = _scores(result[:, [j]])[:, 0]
            pooled[j].append(result[is_gap, j])
    for j in columns:
        hidden = np.sort(pooled[j][SETTLING_ROUNDS:], axis=None)[
            POOLED_ROUNDS // 2 :: POOLED_ROUNDS
        ]
        result[gaps[:, j], j] = _like(hidden, x[~gaps[:, j], j], reaches_beyond)
    return result


def _scores(x: np.ndarray) -> np.ndarray:
    """Return each column's normal scores, with 0 for a missing cell."""
    from scipy.special import ndtri

    return np.nan_to_num(ndtri(ranks(x)))


def _predictors(scores: np.ndarray, gaps: np.ndarray, column: int, cause: int) -> list[int]:
    """Return the `cause`, and the other columns that correlate most with this one."""
    order = np.argsort(-np.abs(scores[:, column] @ scores), kind="stable").tolist()
    most = min(MOST_PREDICTORS, int((~gaps[:, column]).sum()) // ROWS_PER_PREDICTOR)
    return list(dict.fromkeys([cause, *(j for j in order if j != column)]))[: max(most, 1)]


def _values_at(drawn: np.ndarray, scores: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the values that have the `drawn` scores, on the curve through the present cells."""
    values, first, counts = np.unique(x, return_index=True, return_counts=True)
    z, outer = scores[first], max(1, int(OUTER_SHARE * len(values)))
    found = np.interp(drawn, z, values)
    for end, inner in (0, outer), (-1, -1 - outer):
        is_beyond = (drawn - z[end]) * (z[end] - z[inner]) > 0
        if counts[end] > 1:
            continue  # Many rows at one end are a floor, a cap or a last level.
        steps = (drawn[is_beyond] - z[end]) / (z[end] - z[inner])
        # An end that is heading for 0 approaches it, and does not cross it.
        if 0 < values[end] / (values[inner] or -values[end] or 1) < 1:
            found[is_beyond] = values[end] * (values[end] / values[inner]) ** steps
        else:
            found[is_beyond] = values[end] + (values[end] - values[inner]) * steps
    # Between two values that both recur there is no other.
    above = np.searchsorted(z, drawn).clip(1, len(z) - 1)
    nearest = above - (drawn < (z[above - 1] + z[above]) / 2)
    is_between_ties = (
        (np.minimum(counts[above - 1], counts[above]) > 1) & (drawn < z[-1]) & (drawn > z[0])
    )
    return np.where(is_between_ties, values[nearest], found)


def _like(hidden: np.ndarray, present: np.ndarray, reaches_beyond: bool) -> np.ndarray:
    """Return the hidden values with the present ones' rounding, and if need be in their range."""
    least, most = present.min(), present.max()
    if (decimals := decimals_of(present)) is not None:
        hidden = hidden.round(decimals)
        hidden = np.where((hidden == 0) & (least * most > 0), least if least > 0 else most, hidden)
    return hidden if reaches_beyond else hidden.clip(least, most)
