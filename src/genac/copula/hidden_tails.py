"""Whether censoring or ties hide a joint tail, so that the rows cannot show its shape."""

from collections.abc import Sequence

import numpy as np

from genac.copula.intervals import Intervals
from genac.errors import warn

# A tail is this share of a column.
TAIL = 0.05
# A joint tail can be hidden only if less than this share of the rows in it would be seen there,
MOST_VISIBLE_SHARE = 0.25
# and if those would be fewer than this, even if the two columns always shared their tails.
FEWEST_VISIBLE_ROWS = 5


def visible_shares(cells: Intervals) -> np.ndarray:
    """Return the share of each column's lower and upper tail that is seen to be there, (2, dim).

    The rest lies in intervals that also reach outside the tail.
    """
    if not cells.wide.any():
        return np.ones((2, cells.dim))
    present, shares = (~np.isnan(cells.lower)).sum(0).clip(min=1), []
    for side in cells, cells.flipped(np.ones(cells.dim, bool)):
        straddles = (side.lower < TAIL) & (side.upper > TAIL)
        widths = np.where(straddles, side.upper - side.lower, 1.0)
        unseen = np.where(straddles, (TAIL - side.lower) / widths, 0.0).sum(0)
        shares.append(1 - unseen / (TAIL * present))
    return np.clip(shares, 0, 1)


def is_hidden(visible: np.ndarray, rows: int) -> np.ndarray:
    """Return a mask of the joint tails that are hidden, from the share of each that is visible."""
    return visible < min(MOST_VISIBLE_SHARE, FEWEST_VISIBLE_ROWS / (TAIL * rows))


def warn_of_hidden_tails(cells: Intervals, names: Sequence, is_censored: np.ndarray) -> None:
    """Warn of each tail that censoring hides in some pair of columns, and name the worst pair.

    `is_censored`, of shape (2, dim), marks the columns that have cells bounded toward each tail.
    """
    shares = np.where(is_censored, visible_shares(cells), 1.0)
    for tail, visible in zip(("lower", "upper"), shares, strict=True):
        first, second = np.sort(np.argsort(visible, kind="stable")[:2])
        if is_hidden(visible[first] * visible[second], len(cells)):
            warn(
                f"Censoring hides the joint {tail} tail of {names[first]!r} and {names[second]!r}, "
                "so what the model says of it is a guess. Where no pair shows a tail, a learned "
                "generator takes the lighter one, which may understate a joint extreme.",
                kind=("hidden tail", tail),
            )
