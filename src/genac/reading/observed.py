"""What reading a table gives: its numbers, and which of them are only bounds."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

BELOW, ABOVE = -1, 1


@dataclass(frozen=True)
class Observed:
    values: pd.DataFrame  # of floats, indexed by the rows' labels
    sides: np.ndarray  # int8: where the truth lies beside each value: BELOW, ABOVE, or 0 if at it
    set_aside: dict[str, str] = field(default_factory=dict)  # the other columns, each with why

    @classmethod
    def exact(cls, values: pd.DataFrame) -> "Observed":
        return cls(values, np.zeros(values.shape, np.int8))

    def rows(self, chosen: Any) -> "Observed":
        """By position: a slice, row numbers or a mask."""
        return replace(self, values=self.values.iloc[chosen], sides=self.sides[chosen])
