"""What reading a table gives: its numbers, and which of them are only bounds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

BELOW, ABOVE = -1, 1


@dataclass(frozen=True)
class Observed:
    values: pd.DataFrame  # of floats, indexed by the rows' labels
    sides: np.ndarray  # int8: where the truth lies beside each value: BELOW, ABOVE, or 0 if at it
    set_aside: dict[str, str] = field(default_factory=dict)  # the other columns, each with why
    labels: pd.DataFrame | None = None  # what dates or names the rows, if the index is not all

    @classmethod
    def exact(cls, values: pd.DataFrame) -> "Observed":
        return cls(values, np.zeros(values.shape, np.int8))

    def rows(self, chosen: Any) -> "Observed":
        """By position: a slice, row numbers or a mask."""
        labels = None if self.labels is None else self.labels.iloc[chosen]
        return Observed(self.values.iloc[chosen], self.sides[chosen], self.set_aside, labels)

    def all_labels(self) -> pd.DataFrame:
        return levels(self.values.index) if self.labels is None else self.labels


def levels(index: pd.Index) -> pd.DataFrame:
    frame = index.set_names(range(index.nlevels)).to_frame(index=False)
    return frame.set_axis(["index" if name is None else name for name in index.names], axis=1)
