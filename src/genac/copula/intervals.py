"""Pseudo-observations as a copula gets them: values in (0, 1), or intervals that hold them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from genac.errors import warn


@dataclass(frozen=True)
class Intervals:
    """Pseudo-observations that may be interval-censored: each lies in (lower, upper].

    Both arrays have shape (rows, dim). An exact value has equal ends, and a missing one NaN.
    """

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def exact(cls, u: np.ndarray) -> "Intervals":
        """Return exact observations. Both ends share the array `u`, which saves memory."""
        return cls(u, u)

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, index: Any) -> "Intervals":
        lower = self.lower[index]
        return Intervals(lower, lower if self.lower is self.upper else self.upper[index])

    @property
    def dim(self) -> int:
        """The number of columns."""
        return self.lower.shape[1]

    @cached_property
    def wide(self) -> np.ndarray:
        """A (rows, dim) mask of the values that are interval-censored."""
        return self.lower < self.upper

    @cached_property
    def middle(self) -> np.ndarray:
        """The intervals' midpoints, of shape (rows, dim). For a tie, that is its average rank."""
        return self.lower if self.lower is self.upper else (self.lower + self.upper) / 2

    @cached_property
    def log_volume(self) -> np.ndarray:
        """Each row's log-likelihood under independence: the sum of its intervals' log widths."""
        if not self.wide.any():
            return np.zeros(len(self))
        return np.log(np.where(self.wide, self.upper - self.lower, 1.0)).sum(1)

    def flipped(self, flips: np.ndarray) -> "Intervals":
        """Return the rows reflected, with 1 - u for u, in the columns that `flips` marks."""
        if not flips.any():
            return self
        lower = np.where(flips, 1 - self.upper, self.lower)
        if self.lower is self.upper:
            return Intervals.exact(lower)
        return Intervals(lower, np.where(flips, 1 - self.lower, self.upper))

    def moved_inside(self) -> "Intervals":
        """Return the rows with each exact 0 or 1 moved inside by half a rank, with a warning.

        Most densities are 0 or infinite on the edge, so one such value would decide a fit.
        """
        edge = 0.5 / (len(self) + 1)
        at_zero, at_one = self.upper == 0, self.lower == 1
        if not (on_edge := int(at_zero.sum() + at_one.sum())):
            return self
        warn(f"{on_edge:,} cell(s) are exactly 0 or 1, and were moved inside by {edge:.2g}.")
        lower, upper = (
            np.select([at_zero, at_one], [edge, 1 - edge], ends)
            for ends in (self.lower, self.upper)
        )
        return Intervals(lower, lower if self.lower is self.upper else upper)

    def without(self, columns: Sequence[int]) -> "Intervals":
        """Return the rows with these columns missing."""
        hidden = np.isin(np.arange(self.dim), columns)
        return Intervals(np.where(hidden, np.nan, self.lower), np.where(hidden, np.nan, self.upper))

    def distinct(self) -> tuple["Intervals", np.ndarray]:
        """Return the distinct rows, and each original row's index among them."""
        ends = np.ascontiguousarray(np.nan_to_num(np.hstack([self.lower, self.upper]), nan=-1.0))
        whole_rows = ends.view(f"V{ends.shape[1] * ends.itemsize}")[:, 0]
        _, first, inverse = np.unique(whole_rows, return_index=True, return_inverse=True)
        return self[first], inverse

    def shuffled(self) -> "Intervals":
        """Return the rows in a random order that depends on neither their order nor reflections."""
        rng = np.random.default_rng(0)
        keys = np.nan_to_num(np.abs(self.middle - 0.5), copy=False, nan=1.0) @ rng.random(self.dim)
        return self[np.argsort(keys)[rng.permutation(len(self))]]

    def followed_by(self, other: "Intervals") -> "Intervals":
        """Return these rows with those of `other` appended."""
        lower = np.vstack([self.lower, other.lower])
        if self.lower is self.upper and other.lower is other.upper:
            return Intervals.exact(lower)
        return Intervals(lower, np.vstack([self.upper, other.upper]))


def ranks(values: np.ndarray, ties: str = "average") -> np.ndarray:
    """Return each column's ranks divided by its count plus one, in the same shape. NaN stays.

    Tied values share their average rank, or with `ties="first"` rank in order of appearance.
    """
    frame = pd.DataFrame(values)
    return np.array(frame.rank(method=ties) / (frame.count() + 1), order="C")
