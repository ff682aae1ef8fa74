"""Heaps: the ties that form where amounts are told in round figures."""

import numpy as np

# Rounding alone can make a tie of this many rows, which is no heap.
TIE_BY_CHANCE = 3


def unheaped(values: np.ndarray, counts: np.ndarray, widest: float | np.ndarray) -> np.ndarray:
    """Return the rows in rising order, with each heap spread evenly over what was rounded to it.

    The rising `values` occur `counts` times each. A heap reaches half way to the nearest tie of at
    least half its size, and no further than `widest`. The least value is a floor, and stays.
    """
    reach = np.zeros(len(values))
    for size in np.unique(counts[counts > TIE_BY_CHANCE]):
        is_peer = 2 * counts >= size
        gaps = np.diff(values[is_peer], prepend=-np.inf, append=np.inf)
        reach[counts == size] = np.minimum(gaps[:-1], gaps[1:])[counts[is_peer] == size] / 2
    reach = np.minimum(reach, widest)
    reach[0] = 0.0
    place = np.arange(counts.sum()) - (counts.cumsum() - (counts + 1) / 2).repeat(counts)
    return np.sort(values.repeat(counts) + place * (2 * reach / counts).repeat(counts))
