"""What a model remembers of the rows that it was fitted to, to qualify its answers."""

from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat

from genac.reading.timeline import row_dates
from genac.schema import Record
from genac.table.table import Table

DAYS_IN_A_YEAR = 365.25
# Dates are evenly spaced if this share of the steps is alike, and they fill this share of the span.
EVEN_STEPS, FILLED_SPAN = 0.7, 0.6


class Provenance(Record):
    """The defaults are those of a model file that predates this record."""

    rows: NonNegativeInt = 0  # that the model was fitted to
    held_out: NonNegativeInt = 0  # the table's other rows
    rows_per_year: Annotated[PositiveFloat, Field(le=1e12)] | None = None

    @classmethod
    def of(cls, train: Table, whole: Table) -> "Provenance":
        """Return the record of a fit to the rows `train`, of all those in `whole`."""
        return cls(
            rows=len(train.values),
            held_out=len(whole.values) - len(train.values),
            rows_per_year=rows_per_year(row_dates(whole.all_labels())),
        )


def rows_per_year(dates: np.ndarray | None) -> float | None:
    """Return how many rows make a year if the dates are evenly spaced, and else None."""
    if dates is None or len(dates) < 3:
        return None
    steps = np.diff(np.sort(dates)) / np.timedelta64(1, "D")
    usual = float(np.median(steps))
    is_usual = np.abs(steps - usual) <= 0.11 * usual
    if not usual or is_usual.mean() < EVEN_STEPS or usual < FILLED_SPAN * steps.mean():
        return None
    # Trading days leave out weekends and holidays by rule. Any other gap is a missing row.
    is_trading = usual == 1 and np.is_busday(dates.astype("datetime64[D]")).all()
    count = DAYS_IN_A_YEAR / (steps.mean() if is_trading else steps[is_usual].mean())
    return float(round(count) if abs(count - round(count)) < 0.01 * count < 3 else count)
