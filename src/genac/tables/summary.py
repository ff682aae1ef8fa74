"""What was read of each column of a table, as `genac inspect` and a run's page show it."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd

from genac.schema import Record


class ColumnSummary(Record):
    """A column's role and count of values, its missing and tied shares, and three quantiles."""

    name: str
    role: str
    count: int
    missing: float
    tied: float  # the share of its values that occur more than once
    least: float | None = None
    median: float | None = None
    greatest: float | None = None

    @classmethod
    def of(cls, name: str, role: str, values: np.ndarray, are_numbers: bool) -> Self:
        """Summarise values of shape (rows,), NaN where missing. Mere codes get no quantiles."""
        distinct, counts = np.unique(present := values[~np.isnan(values)], return_counts=True)
        finite, quantiles = distinct[np.isfinite(distinct)], {}
        if are_numbers and len(finite):
            median = np.quantile(present[np.isfinite(present)], 0.5)
            quantiles = {"least": finite[0], "median": median, "greatest": finite[-1]}
        return cls(
            name=name,
            role=role,
            count=len(present),
            missing=(len(values) - len(present)) / max(len(values), 1),
            tied=float(counts[counts > 1].sum() / max(len(present), 1)),
            **{key: float(value) for key, value in quantiles.items()},
        )


def summary_table(columns: Sequence[ColumnSummary]) -> pd.DataFrame:
    """Return the summaries as a frame of text, with one row for each column."""
    rows = [
        [c.name, c.role, f"{c.count:,}", _percent(c.missing), _percent(c.tied)]
        + ["" if x is None else f"{x:.10g}" for x in (c.least, c.median, c.greatest)]
        for c in columns
    ]
    head = ["Column", "Role", "Count", "Missing", "Tied", "Least", "Median", "Greatest"]
    return pd.DataFrame(rows, columns=head)


def _percent(share: float) -> str:
    return "<0.1%" if 0 < share < 0.001 else f"{share:.1%}"
