"""What a model remembers of the rows that it was fitted to, to qualify its answers."""

import zlib
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat

from genac.dynamics.filters import spelt_date
from genac.dynamics.serial import SerialDependence, serial_dependence
from genac.reading.timeline import row_dates
from genac.schema import Record
from genac.table.table import Table

DAYS_IN_A_YEAR = 365.25
# Dates are evenly spaced if this share of the steps is alike, and they fill this share of the span.
EVEN_STEPS, FILLED_SPAN = 0.7, 0.6
# So many of the last so many training rows are remembered by a hash. So many must match.
FINGERPRINTS, MOST_ROWS, FEWEST_MATCHES = 128, 20_000, 3

IsoDate = Annotated[str, Field(pattern=r"^\d{4}-\d\d-\d\d")]


class Provenance(Record):
    """The defaults are those of a model file that predates this record."""

    rows: NonNegativeInt = 0  # that the model was fitted to
    held_out: NonNegativeInt = 0  # the table's other rows
    rows_per_year: Annotated[PositiveFloat, Field(le=1e12)] | None = None
    last_date: IsoDate | None = None  # of the training rows
    fingerprints: list[int] = Field(default=[], max_length=FINGERPRINTS)  # of some training rows
    serial_dependence: SerialDependence | None = None  # that the model leaves out

    @classmethod
    def of(cls, train: Table, whole: Table, has_dynamics: bool) -> "Provenance":
        """Return the record of a fit to the rows `train`, of all those in `whole`."""
        dates, own = row_dates(train.all_labels()), train.rows(slice(-MOST_ROWS, None))
        # A row that repeats, as among counts, would also turn up in any other table.
        distinct = own.values[~own.values.duplicated(keep=False)].to_numpy()
        spaced = distinct[:: -(1 + len(distinct) // FINGERPRINTS)]
        return cls(
            rows=len(train.values),
            held_out=len(whole.values) - len(train.values),
            rows_per_year=rows_per_year(row_dates(whole.all_labels())),
            last_date=None if dates is None else spelt_date(dates.max()),
            fingerprints=_fingerprints(spaced),
            serial_dependence=None if has_dynamics else serial_dependence(whole),
        )

    def training_rows(self, table: Table) -> int:
        """Return how many of a table's first rows, in time order, reach into the training rows."""
        matches = np.flatnonzero(np.isin(_fingerprints(table.values.to_numpy()), self.fingerprints))
        dates = row_dates(table.all_labels())
        if dates is not None and self.last_date:
            return int((dates <= np.datetime64(self.last_date)).sum())
        return int(matches[-1]) + 1 if len(matches) >= FEWEST_MATCHES else 0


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


def _fingerprints(rows: np.ndarray) -> list[int]:
    # Single precision hides how a return was computed.
    rounded = np.nan_to_num(rows).clip(-1e38, 1e38).astype("<f4")
    return [zlib.crc32(row.tobytes()) for row in rounded]
