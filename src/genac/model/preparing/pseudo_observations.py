"""A table's columns mapped to uniform margins, with ties and censoring as intervals."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandas.util import hash_array, hash_pandas_object

from genac.copula.intervals import Intervals, ranks
from genac.errors import check_choice, warn
from genac.tables.margins.base import NARROW_TIE_SHARE, Margin
from genac.tables.margins.empirical import empirical_margin
from genac.tables.table import ABOVE, BELOW, Table, check_uniform


def pseudo_observations(observed: Table, margins: str, ties: str) -> Intervals:
    """Return a table's pseudo-observations: its scaled ranks, or its values if margins are uniform.

    With `ties="intervals"`, a tie of more than `NARROW_TIE_SHARE` of the rows is interval-censored,
    and a smaller one is spread evenly over its interval. "average" and "first" are as in `ranks`. A
    censored value is always an interval.
    """
    check_choice("margins", margins, ["ranks", "uniform"])
    check_choice("ties", ties, ["intervals", "average", "first"])
    values, is_uniform = observed.values.to_numpy(), margins == "uniform"
    if is_uniform:
        check_uniform(observed.values)
        u = np.array(values, order="C")
    else:
        u = ranks(values, "first" if ties == "first" else "average")
    cells, narrow = Intervals.exact(u), {}
    for j, margin in _tied_or_censored_columns(observed, ties):
        if cells.lower is cells.upper:
            cells = Intervals(u, u.copy())
        x, sides = values[:, j], observed.sides[:, j]
        column = Intervals(
            *margin.to_intervals(x, sides, NARROW_TIE_SHARE if ties == "intervals" else np.inf)
        )
        widths = np.where(column.wide, 0.0, margin.tie_width(x))
        if is_uniform:
            column, widths = _as_given(x, sides, column, widths)
        cells.lower[:, j], cells.upper[:, j] = column.lower, column.upper
        if widths.any() and (ties == "intervals" or (ties == "first" and not is_uniform)):
            narrow[j] = widths
    if narrow:
        _spread(cells, narrow, ties)
    if cells.lower is not cells.upper and not (cells.lower < cells.upper).any():
        cells = Intervals.exact(u)
    if is_uniform:
        cells = cells.moved_inside()
        _warn_if_not_uniform(cells, observed)
    return cells


def _tied_or_censored_columns(observed: Table, ties: str) -> Iterator[tuple[int, Margin]]:
    """Yield the number and the empirical margin of each column that is censored or has ties."""
    for j, (x, sides) in enumerate(
        zip(observed.values.to_numpy().T, observed.sides.T, strict=True)
    ):
        if sides[~np.isnan(x)].any() or (ties == "intervals" and (np.diff(np.sort(x)) == 0).any()):
            yield j, empirical_margin(x, sides)


def _as_given(
    u: np.ndarray, sides: np.ndarray, ranked: Intervals, widths: np.ndarray
) -> tuple[Intervals, np.ndarray]:
    """Return the intervals and tie widths of a column that is uniform already.

    It keeps its values, except in wide ties, which only their ranks can place. A narrow tie reaches
    at most half way to its neighbours.
    """
    tied, distinct = widths > 0, np.unique(u[~np.isnan(u)])
    borders = np.r_[0.0, (distinct[1:] + distinct[:-1]) / 2, 1.0]
    place = np.searchsorted(distinct, u).clip(max=len(distinct) - 1)
    start, end = np.maximum(borders[place], u - widths), np.minimum(borders[place + 1], u + widths)
    point = np.where(tied, (start + end) / 2, u)
    lower, upper = (np.where(ranked.wide, ends, point) for ends in (ranked.lower, ranked.upper))
    above, below = ranked.wide & (sides == ABOVE), ranked.wide & (sides == BELOW)
    lower[above], upper[below] = u[above], u[below]
    return Intervals(lower, upper), np.where(tied, end - start, 0.0)


def _spread(cells: Intervals, narrow: dict[int, np.ndarray], ties: str) -> None:
    """Break each narrow tie, in place, into evenly spaced values across its interval."""
    hashes, signs = _row_hashes((cells.lower + cells.upper) / 2)
    for j, widths in narrow.items():
        rows = np.flatnonzero(widths)
        middles = cells.lower[rows, j]
        salt = hash_array(np.array([j]))
        keys = rows if ties == "first" else signs[j] * (hash_array(hashes[rows] ^ salt) / 2**64)
        tie = pd.Series(keys).groupby(middles)
        steps = ((tie.rank(method="first") - 0.5) / tie.transform("size")).to_numpy()
        cells.lower[rows, j] = cells.upper[rows, j] = middles + (steps - 0.5) * widths[rows]


def _row_hashes(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a hash of each row, and a sign for each column, by which ties are broken.

    Shuffling the rows changes neither. Negating a column changes its sign, and nothing else.
    """

    def hashed(table: np.ndarray) -> np.ndarray:
        return hash_pandas_object(pd.DataFrame(table), index=False).to_numpy()

    steps = 4 * ((~np.isnan(u)).sum(0) + 1)
    centred = np.nan_to_num((u - 0.5) * steps).round().astype(np.int64)
    weights = (hashed(np.abs(centred)) >> 48).astype(np.int64)
    signs = np.where(weights @ centred < 0, -1, 1)
    hashes = pd.Series(hashed(centred * signs))
    # Equal rows would otherwise take the same step in every column.
    repeats = hashes.groupby(hashes).cumcount().to_numpy(np.uint64)
    return hash_array(hashes.to_numpy() + repeats), signs


def _warn_if_not_uniform(cells: Intervals, observed: Table) -> None:
    """Warn if a column that was declared uniform is far from it at 0.1, 0.5 or 0.9."""
    counts = observed.values.count().clip(lower=1)
    for level in (0.1, 0.5, 0.9):
        # An interval that holds the level may count on either side of it.
        least, most = ((ends <= level).sum(0) / counts for ends in (cells.upper, cells.lower))
        shares = least.clip(lower=level).clip(upper=most)
        errors = (shares - level).abs() - 3 / counts**0.5
        if errors.max() > 0.02:
            warn(
                f"Column {errors.idxmax()!r} is not uniform: {shares[errors.idxmax()]:.0%} of it "
                f"lies below {level}. Use margins=ranks."
            )
            break
