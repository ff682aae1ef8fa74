"""A warning for gaps that follow another column's values, under which a margin is biased."""

import numpy as np

from genac.copula.pseudo_observations import ranks
from genac.errors import warn
from genac.table.table import Table

# Shared among all the pairs of columns, and both kinds of pattern.
SIGNIFICANCE = 0.005
# A shift of the mean rank, on a scale from 0 to 1, that is smaller than this biases little.
LEAST_SHIFT = 0.1
MOST_ROWS, MOST_COLUMNS, NAMED_COLUMNS = 100_000, 100, 3


def warn_of_patterned_gaps(table: Table) -> None:
    """Warn of columns that are missing where another is high, low or extreme, by a test of ranks.

    The rows are in order of time, if they have one.
    """
    from scipy.special import ndtri

    frame = table.values.iloc[-MOST_ROWS:]
    gaps = frame.isna().to_numpy()
    if not len(gapped := np.flatnonzero(gaps.any(0))[:MOST_COLUMNS]):
        return
    u = ranks(frame.to_numpy()[:, :MOST_COLUMNS])
    shifts, errors = _shifts(gaps[:, gapped], np.hstack([u, np.abs(2 * u - 1)]))
    sizes = np.abs(shifts) / errors * (np.abs(shifts) > LEAST_SHIFT)
    critical = -ndtri(SIGNIFICANCE / (2 * sizes.size))
    plainest = [k for k in np.argsort(-sizes.max(1)) if sizes[k].max() > critical]
    for k in plainest[:NAMED_COLUMNS]:
        feature = int((np.abs(shifts[k]) * (sizes[k] > critical)).argmax())
        is_of_size, other = divmod(feature, u.shape[1])
        name, cause = frame.columns.tolist()[gapped[k]], frame.columns.tolist()[other]
        words = ("middling", "extreme") if is_of_size else ("low", "high")
        state = words[int(shifts[k, feature] > 0)]
        where = f"in some levels of {cause!r}"
        if cause not in table.categories:
            where = f"where {cause!r} is {state}"
        warn(
            f"The gaps of {name!r} are not random: they come {where}. Its margin is that of the "
            f"cells that are present, so answers about {name!r} may be biased, by more than their "
            "intervals show."
        )


def _shifts(gaps: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each x's mean in each column's gaps less its mean elsewhere, and the standard error.

    Both have the shape (columns of `gaps`, columns of `x`).
    """
    present = ~np.isnan(x)
    centred = np.nan_to_num(x - np.nansum(x, 0) / present.sum(0).clip(min=1))
    inside = gaps.T.astype(float) @ present
    # Over the rows where x is present, the gaps' count times the others', over their sum.
    weights = inside * (1 - inside / present.sum(0).clip(min=1))
    weights = np.where(weights > 0, weights, np.inf)
    # A rare level's ranks are far from normal, so no column counts as steadier than untied ranks.
    variances = ((centred**2).sum(0) / present.sum(0).clip(min=1)).clip(min=1 / 12)
    inflation = _inflation(gaps - gaps.mean(0), centred)
    return gaps.T @ centred / weights, np.sqrt(variances * inflation / weights).clip(min=1e-12)


def _inflation(gaps: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return Bartlett's factor, by which runs in both of two centred series widen a chance link."""
    first, second = (np.abs(np.fft.rfft(own, axis=0)) ** 2 for own in (gaps, x))
    first, second = (power / power.sum(0).clip(min=1e-300) for power in (first, second))
    # A table that is sorted by a column has no runs in it but those of the sorting.
    is_sorted = (np.diff(x, axis=0) >= 0).all(0) | (np.diff(x, axis=0) <= 0).all(0)
    return np.where(is_sorted, 1.0, len(first) * first.T @ second).clip(min=1)
