"""The values that a column's gaps hide, as far as the other columns show them.

Ranks among the present cells are biased if the gaps follow another column. So the gaps are drawn in
turn from a regression between normal scores, each column is ranked anew among all its rows, and
that is repeated: stochastic EM under a Gaussian working copula. Any copula can take those ranks.
"""

from collections.abc import Mapping

import numpy as np

from genac.copula.intervals import ranks
from genac.numerics.variates import Rng
from genac.tables.margins.base import decimals_of

# The rounds before any draw is kept, and those whose draws are pooled.
SETTLING_ROUNDS, POOLED_ROUNDS = 30, 30
# A column is drawn from at most this many others, and needs this many present cells for each.
MOST_PREDICTORS, ROWS_PER_PREDICTOR = 20, 20
# Past its last value, a column goes on at the slope of this outer share of its different values.
OUTER_SHARE = 0.1
# A regression bends only if the change of its slope is at least this many standard errors.
BEND_ERRORS = 2


def completed(x: np.ndarray, causes: Mapping[int, int], reaches_beyond: bool) -> np.ndarray:
    """Return the table, (rows, dim), with values in the gaps of each column that `causes` has.

    `causes` gives each the column that explains its gaps. The values are evenly spaced quantiles of
    what the gaps hide, so they serve a margin, and not any one row. They stay within the observed
    range unless the margin `reaches_beyond` it.
    """
    from scipy.special import ndtri

    if not causes:
        return x
    rng, result, gaps = np.random.default_rng(0), x.copy(), np.isnan(x)
    scores = np.nan_to_num(ndtri(ranks(x)))
    columns = [j for j in causes if gaps[:, j].any() and len(np.unique(x[~gaps[:, j], j])) > 1]
    predictors = {j: _predictors(scores, gaps, j, causes[j]) for j in columns}
    pooled: dict[int, list[np.ndarray]] = {j: [] for j in columns}
    for _ in range(SETTLING_ROUNDS + POOLED_ROUNDS):
        for j in columns:
            is_gap, known = gaps[:, j], scores[~gaps[:, j], j]
            means = _regression(scores[:, predictors[j]], known, is_gap)
            residuals = known - means[~is_gap]
            drawn = means[is_gap] + rng.choice(residuals, is_gap.sum())
            result[is_gap, j] = _values_at(drawn, known, x[~is_gap, j])
            scores[:, j] = _latent_scores(result[:, j], means, residuals.std(), rng)
            pooled[j].append(result[is_gap, j])
    for j in columns:
        draws = np.sort(pooled[j][SETTLING_ROUNDS:], axis=None)
        hidden = draws[POOLED_ROUNDS // 2 :: POOLED_ROUNDS]
        result[gaps[:, j], j] = _like(hidden, x[~gaps[:, j], j], reaches_beyond)
    return result


def _regression(predictors: np.ndarray, known: np.ndarray, is_gap: np.ndarray) -> np.ndarray:
    """Return each row's expected score, by least squares. The gaps' cause is the first predictor.

    Its slope may flatten in the half that has most gaps, as wages level off with age. It may not
    steepen there, since that would carry a few rows' noise far past the values seen.
    """
    cause = predictors[:, 0]
    bend = np.where(cause * cause[is_gap].mean() > 0, cause, 0)
    design = np.column_stack([np.ones(len(cause)), predictors, bend])
    seen = design[~is_gap]
    inverse = np.linalg.pinv(seen.T @ seen, hermitian=True)
    slopes = inverse @ (seen.T @ known)
    variance = (known - seen @ slopes).var() * inverse[-1, -1]
    if slopes[-1] * slopes[1] < 0 and slopes[-1] ** 2 > BEND_ERRORS**2 * variance:
        return design @ slopes
    straight = seen[:, :-1]
    return design[:, :-1] @ np.linalg.lstsq(straight.T @ straight, straight.T @ known, None)[0]


def _latent_scores(x: np.ndarray, means: np.ndarray, spread: float, rng: Rng) -> np.ndarray:
    """Return a full column's normal scores. A tied cell's is drawn within its ties' ranks.

    It comes from the regression's normal distribution, as in an ordered probit.
    """
    from scipy.special import ndtr, ndtri

    _, places, counts = np.unique(x, return_inverse=True, return_counts=True)
    last, spread = counts.cumsum(), max(spread, 1e-9)
    ends = ndtri(np.stack([last - counts + 1, last]) / (len(x) + 1))[:, places]
    low, high = ndtr((ends - means) / spread)
    return (means + spread * ndtri(rng.uniform(low, high))).clip(*ends)


def _predictors(scores: np.ndarray, gaps: np.ndarray, column: int, cause: int) -> list[int]:
    """Return the `cause`, and the other columns that correlate most with this one."""
    order = np.argsort(-np.abs(scores[:, column] @ scores), kind="stable").tolist()
    most = min(MOST_PREDICTORS, int((~gaps[:, column]).sum()) // ROWS_PER_PREDICTOR)
    return list(dict.fromkeys([cause, *(j for j in order if j != column)]))[: max(most, 1)]


def _values_at(drawn: np.ndarray, scores: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the values that have the `drawn` scores, on the curve through the present cells."""
    values, counts = np.unique(x, return_counts=True)
    scores, x = np.sort(scores), np.sort(x)
    z, outer = scores[counts.cumsum() - (counts + 1) // 2], max(1, int(OUTER_SHARE * len(values)))
    # Between two values that both recur there is no other.
    nearest = np.searchsorted((scores[1:] + scores[:-1]) / 2, drawn)
    recurs = counts.repeat(counts) > 1
    is_between_ties = np.interp(drawn, scores, recurs) == 1
    found = np.where(is_between_ties, x[nearest], np.interp(drawn, scores, x))
    for end, inner in (0, outer), (-1, -1 - outer):
        if counts[end] > 1:
            continue  # Many rows at one end are a floor, a cap or a last level.
        is_beyond = (drawn - z[end]) * (z[end] - z[inner]) > 0
        steps = (drawn[is_beyond] - z[end]) / (z[end] - z[inner])
        # An end that is heading for 0 approaches it, and does not cross it.
        if 0 < values[end] / (values[inner] or -values[end] or 1) < 1:
            found[is_beyond] = values[end] * (values[end] / values[inner]) ** steps
        else:
            found[is_beyond] = values[end] + (values[end] - values[inner]) * steps
    return found


def _like(hidden: np.ndarray, present: np.ndarray, reaches_beyond: bool) -> np.ndarray:
    """Return the hidden values with the present ones' rounding, and if need be in their range."""
    least, most = present.min(), present.max()
    if (decimals := decimals_of(present)) is not None:
        hidden = hidden.round(decimals)
        hidden = np.where((hidden == 0) & (least * most > 0), least if least > 0 else most, hidden)
    return hidden if reaches_beyond else hidden.clip(least, most)
