"""Finding the gaps that another column explains, under which a plain margin is biased."""

import numpy as np
import pandas as pd

from genac.copula.intervals import ranks
from genac.errors import warn
from genac.tables.table import Table

# The chance of a false warning, shared by Bonferroni's rule among all the tests of a table.
SIGNIFICANCE = 0.005
# A shift of the mean rank, on a scale from 0 to 1, that is smaller than this biases little.
LEAST_SHIFT = 0.1
# Only this many of the latest rows are tested.
MAX_TESTED_ROWS = 100_000
# The first this many columns that have gaps are tested, against the first this many of the table.
MAX_TESTED_COLUMNS = 100
# At most this many columns get a warning.
MAX_WARNINGS = 3
# A column nearly fixes another if their ranks correlate this closely, on at least this many rows.
NEARLY_FIXED, FEWEST_SHARED_ROWS = 0.99, 30


def explained_gaps(table: Table, can_correct: bool) -> dict[int, int]:
    """Return the columns whose margins need a correction, each with the column that shows why.

    A test of ranks finds those that are missing where another is high, low or extreme, and they get
    a warning. A column that another nearly fixes needs one under any gaps, or the two would rank
    the same row differently. The rows are in order of time, if they have one.
    """
    from scipy.special import ndtri

    frame = table.values.iloc[-MAX_TESTED_ROWS:]
    names, gaps = frame.columns.tolist(), frame.isna().to_numpy()
    gapped = np.flatnonzero(gaps.any(0))[:MAX_TESTED_COLUMNS]
    if not len(gapped):
        return {}
    u = ranks(frame.to_numpy()[:, :MAX_TESTED_COLUMNS])
    # Each column has two features: how high its value is, and how far from the median.
    shifts, errors = _shifts(gaps[:, gapped], np.hstack([u, np.abs(2 * u - 1)]))
    z = np.where(np.abs(shifts) > LEAST_SHIFT, np.abs(shifts) / errors, 0.0)
    is_significant = z > -ndtri(SIGNIFICANCE / (2 * z.size))
    plainest_first = [k for k in np.argsort(-z.max(1), kind="stable") if is_significant[k].any()]
    # The order of a censored column's cells is itself unknown.
    is_correctable = np.logical_and(np.abs(table.sides).sum(0) == 0, can_correct)
    causes = _nearly_fixed(u, gapped[gapped < u.shape[1]]) if can_correct else {}
    for place, k in enumerate(plainest_first):
        feature = int(np.where(is_significant[k], np.abs(shifts[k]), 0.0).argmax())
        is_distance, other = divmod(feature, u.shape[1])
        name, cause, causes[int(gapped[k])] = names[gapped[k]], names[other], other
        if place >= MAX_WARNINGS:
            continue
        if cause in table.categories:
            where = f"in some levels of {cause!r}"
        else:
            less, more = ("middling", "extreme") if is_distance else ("low", "high")
            where = f"where {cause!r} is {more if shifts[k, feature] > 0 else less}"
        effect = (
            f"Its margin is that of the cells that are present, so answers about {name!r} may be "
            "biased, by more than their intervals show."
        )
        if is_correctable[gapped[k]]:
            effect = (
                "Its margin was corrected for that, which holds if nothing but the other columns "
                "decides which cells are missing."
            )
        warn(f"The gaps of {name!r} are not random: they come {where}. {effect}")
    return {j: cause for j, cause in causes.items() if is_correctable[j]}


def _nearly_fixed(u: np.ndarray, gapped: np.ndarray) -> dict[int, int]:
    """Return those of the `gapped` columns that another nearly fixes, each with that other."""
    sizes = pd.DataFrame(u).corr(min_periods=FEWEST_SHARED_ROWS).abs().to_numpy()
    sizes = np.nan_to_num(sizes) - np.eye(len(sizes))
    return {int(j): int(sizes[j].argmax()) for j in gapped if sizes[j].max() > NEARLY_FIXED}


def _shifts(gaps: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each x's mean in each column's gaps less its mean elsewhere, and the standard error.

    Both have the shape (columns of `gaps`, columns of `x`).
    """
    present = ~np.isnan(x)
    centred = np.nan_to_num(x - np.nansum(x, 0) / present.sum(0).clip(min=1))
    inside = gaps.T.astype(float) @ present
    # A difference of two means has the variance σ² / weight, with weight = n₁ n₂ / (n₁ + n₂).
    weights = inside * (1 - inside / present.sum(0).clip(min=1))
    weights = np.where(weights > 0, weights, np.inf)
    # The mean rank of a column with a rare level is far from normal. To be safe, no variance is
    # taken as less than that of untied ranks.
    variances = ((centred**2).sum(0) / present.sum(0).clip(min=1)).clip(min=1 / 12)
    inflation = _inflation(gaps - gaps.mean(0), centred)
    return gaps.T @ centred / weights, np.sqrt(variances * inflation / weights).clip(min=1e-12)


def _inflation(gaps: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the factor by which autocorrelation inflates the variance of each shift.

    For two centred series that is Bartlett's sum, over all lags, of the product of their
    autocorrelations. It is computed from their periodograms, and is at least 1.
    """
    first, second = (np.abs(np.fft.rfft(series, axis=0)) ** 2 for series in (gaps, x))
    first, second = (power / power.sum(0).clip(min=1e-300) for power in (first, second))
    # A column by which the table is sorted is autocorrelated only by the sorting.
    is_sorted = (np.diff(x, axis=0) >= 0).all(0) | (np.diff(x, axis=0) <= 0).all(0)
    return np.where(is_sorted, 1.0, len(first) * first.T @ second).clip(min=1)
