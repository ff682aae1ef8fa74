"""Heaps: the ties that form where amounts are told in round figures."""

import numpy as np

# Rounding alone can make a tie of this many rows, which is no heap.
TIE_BY_CHANCE = 3


def unheaped(values: np.ndarray, counts: np.ndarray, widest: float | np.ndarray) -> np.ndarray:
    """Return the rows in rising order, with each heap spread evenly over what was rounded to it.

    The rising `values` occur `counts` times each. A heap reaches half way to the nearest tie of at
    least half its size, and no further than `widest`. The least value may be a floor, such as 0,
    so a heap on it is not spread.
    """
    reach = np.zeros(len(values))
    for size in np.unique(counts[counts > TIE_BY_CHANCE]):
        is_peer = 2 * counts >= size
        gaps = np.diff(values[is_peer], prepend=-np.inf, append=np.inf)
        to_nearest_peer = np.minimum(gaps[:-1], gaps[1:])
        reach[counts == size] = to_nearest_peer[counts[is_peer] == size] / 2
    reach = np.minimum(reach, widest)
    reach[0] = 0.0
    middle_rows = counts.cumsum() - (counts + 1) / 2
    rows_from_middle = np.arange(counts.sum()) - middle_rows.repeat(counts)
    spacing = 2 * reach / counts
    return np.sort(values.repeat(counts) + rows_from_middle * spacing.repeat(counts))
