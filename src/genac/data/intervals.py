"""Rows on the copula scale, of which any cell may be known only to lie in an interval."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Intervals:
    """Each cell lies in (lower, upper]. An exact cell has equal ends, and a missing one NaN."""

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def exact(cls, u: np.ndarray) -> "Intervals":
        """One array serves as both ends, here and in all that is made from it."""
        return cls(u, u)

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, index: Any) -> "Intervals":
        lower = self.lower[index]
        return Intervals(lower, lower if self.lower is self.upper else self.upper[index])

    @property
    def dim(self) -> int:
        return self.lower.shape[1]

    @cached_property
    def wide(self) -> np.ndarray:
        """Marks the cells that are intervals."""
        return self.lower < self.upper

    @cached_property
    def middle(self) -> np.ndarray:
        """For a tie, its average rank."""
        return self.lower if self.lower is self.upper else (self.lower + self.upper) / 2

    @cached_property
    def log_volume(self) -> np.ndarray:
        """The log of the product of each row's widths: its likelihood under independence."""
        if not self.wide.any():
            return np.zeros(len(self))
        return np.log(np.where(self.wide, self.upper - self.lower, 1.0)).sum(1)

    def flipped(self, flips: np.ndarray) -> "Intervals":
        """With 1 - u in place of u in the marked columns."""
        if not flips.any():
            return self
        lower = np.where(flips, 1 - self.upper, self.lower)
        if self.lower is self.upper:
            return Intervals.exact(lower)
        return Intervals(lower, np.where(flips, 1 - self.lower, self.upper))

    def distinct(self) -> tuple["Intervals", np.ndarray]:
        """The different rows, and for each row its number among them."""
        ends = np.ascontiguousarray(np.nan_to_num(np.hstack([self.lower, self.upper]), nan=-1.0))
        whole_rows = ends.view(f"V{ends.shape[1] * ends.itemsize}")[:, 0]
        _, first, inverse = np.unique(whole_rows, return_index=True, return_inverse=True)
        return self[first], inverse

    def followed_by(self, other: "Intervals") -> "Intervals":
        lower = np.vstack([self.lower, other.lower])
        if self.lower is self.upper and other.lower is other.upper:
            return Intervals.exact(lower)
        return Intervals(lower, np.vstack([self.upper, other.upper]))
