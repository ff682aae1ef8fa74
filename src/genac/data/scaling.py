"""Putting columns on the copula scale."""

import numpy as np
import pandas as pd

from genac.data.intervals import Intervals
from genac.data.preparing import check_uniform
from genac.errors import check_choice, warn
from genac.reading.observed import Observed


def ranks(values: np.ndarray, ties: str = "average") -> np.ndarray:
    """Each column's ranks over its count plus one. A missing cell stays missing.

    Tied values share their average rank, or with `ties="first"` rank in order of appearance.
    """
    frame = pd.DataFrame(values)
    return np.array(frame.rank(method=ties) / (frame.count() + 1), order="C")


def to_copula_scale(observed: Observed, margins: str, ties: str) -> Intervals:
    frame = observed.values
    check_choice("margins", margins, ["ranks", "uniform"])
    if margins == "ranks":
        return Intervals.exact(ranks(frame.to_numpy(), "first" if ties == "first" else "average"))
    check_uniform(frame)
    u, edge = np.array(frame, order="C"), 0.5 / (len(frame) + 1)
    if on_edge := int(((u == 0) | (u == 1)).sum()):
        warn(f"{on_edge:,} cell(s) are exactly 0 or 1, and were moved inside by {edge:.2g}.")
        u[u == 0], u[u == 1] = edge, 1 - edge
    for level in (0.1, 0.5, 0.9):
        shares = (u <= level).sum(0) / frame.count().clip(lower=1)
        errors = (shares - level).abs() - 3 / frame.count() ** 0.5
        if errors.max() > 0.02:
            warn(
                f"Column {errors.idxmax()!r} is not uniform: {shares[errors.idxmax()]:.0%} of it "
                f"lies below {level}. Use margins=ranks."
            )
            break
    return Intervals.exact(u)
