"""What is modelled of a table: its values as they are, or their changes from row to row."""

from typing import Literal

import numpy as np
import pandas as pd

from genac.errors import InputError, check_choice
from genac.tables.table import place

TransformName = Literal["none", "log_returns", "differences"]


class Transform:
    """Leaves the values as they are. A subclass overrides what it does otherwise."""

    name: TransformName = "none"
    units = "the table's own units"
    takes_changes = False  # whether a modelled row is the difference of two rows of `levels`
    is_relative = False  # whether it holds returns, so that weights are shares of a portfolio

    def levels(self, values: pd.DataFrame) -> pd.DataFrame:
        """Return the values on the scale on which their changes are taken."""
        return values

    def amounts(self, rows: np.ndarray) -> np.ndarray:
        """Return modelled rows as amounts that add up across the columns, in the same shape."""
        return rows


class Differences(Transform):
    """Each value minus the one before it."""

    name, units, takes_changes = "differences", "differences", True


class LogReturns(Transform):
    """The log of each price over the one before it."""

    name, units, takes_changes, is_relative = "log_returns", "log returns", True, True

    def levels(self, values: pd.DataFrame) -> pd.DataFrame:
        """Return the log prices. Raises `InputError` for a price that is not positive."""
        if (not_positive := values.to_numpy() <= 0).any():
            raise InputError(
                f"{place(values, not_positive)}, and log returns need positive prices."
            )
        return np.log(values)

    def amounts(self, rows: np.ndarray) -> np.ndarray:
        """Return simple returns, exp(x) - 1, since log returns do not add up across assets."""
        return np.expm1(rows)


UNCHANGED = Transform()
TRANSFORMS: dict[str, Transform] = {t.name: t for t in (UNCHANGED, LogReturns(), Differences())}


def transform_named(name: str) -> Transform:
    """Return the transform of a user's name, or raise an `InputError` that lists the names."""
    check_choice("transform", name, TRANSFORMS)
    return TRANSFORMS[name]
