"""The filters of one model together, and their state after a given row.

Parameters are fitted once, on the training rows. A later row only moves the state on, so every
forecast rests on the rows before it alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import torch

from genac.dynamics.dcc import Dcc
from genac.dynamics.garch import Garch, warn_of_oddities, without_stale
from genac.errors import warn
from genac.margins.base import Margin
from genac.reading.timeline import row_dates
from genac.table.table import Table

DynamicsName = Literal["none", "garch", "dcc"]

# A normal score counts for no more than this in the correlations, so one row cannot upset them.
FARTHEST_SCORE = 6.0


@dataclass(frozen=True)
class Snapshot:
    """All that the filters know after one row, and which row that was."""

    variance: np.ndarray  # of the next row
    zeros: np.ndarray  # how many rows each column has stood still
    q: np.ndarray | None  # DCC's Q of the next row
    row: np.ndarray | None = None  # None before the first row
    date: np.datetime64 | None = None
    levels: np.ndarray | None = None  # such as the last log prices, from which a change is taken


@dataclass(frozen=True)
class Stretch:
    """Consecutive rows, filtered from one snapshot."""

    table: Table
    start: Snapshot
    spreads: np.ndarray  # σ, of shape (rows, dim)
    residuals: np.ndarray  # NaN where a cell is missing or stale
    end: Snapshot


@dataclass(frozen=True)
class Filters:
    """A volatility filter for each column, the residuals' margins, and any correlation filter."""

    garch: Garch
    margins: Sequence[Margin]
    dcc: Dcc | None
    # Before the training rows, after them, and after any later rows that were seen.
    snapshots: Sequence[Snapshot]
    longest_step: float | None  # in days, between two training rows; rare ones aside

    @property
    def name(self) -> DynamicsName:
        """The value of `model.dynamics`."""
        return "dcc" if self.dcc else "garch"

    @property
    def now(self) -> Snapshot:
        """The state after the last row that was seen."""
        return self.snapshots[-1]

    def after(self, table: Table) -> "Filters":
        """Return the filters moved on over the rows, oldest first, that they do not yet know."""
        start, rows = self._plan(table)[-1]
        if start is not self.now or not len((new := table.rows(rows)).values):
            warn("The model has seen all of these rows already, so it stays as it was.")
            return self
        return replace(self, snapshots=(*self.snapshots[:2], self.run(start, new).end))

    def stretches(self, table: Table) -> list[Stretch]:
        """Return all the rows filtered, each from the latest snapshot that precedes it."""
        parts = ((start, table.rows(rows)) for start, rows in self._plan(table))
        return [self.run(start, part) for start, part in parts if len(part.values)]

    def run(self, start: Snapshot, table: Table) -> Stretch:
        """Return the rows filtered as the ones that follow `start`. Warns of gaps and oddities."""
        raw, dates = table.values.to_numpy(), row_dates(table.all_labels())
        self._warn_of_gap(start, dates)
        x, zeros = without_stale(raw, start.zeros)
        variances = self.garch.variances(start.variance, x)
        spreads = np.sqrt(variances[:-1])
        residuals, q = (x - self.garch.mu) / spreads, start.q
        warn_of_oddities(table.values, residuals)
        if self.dcc and q is not None:
            for row in self.scores(residuals):
                q = self.dcc.next_q(q, row)
        levels = None if start.levels is None else start.levels + np.nansum(raw, 0)
        levels = levels if table.last_levels is None else table.last_levels
        end = Snapshot(
            variances[-1], zeros, q, raw[-1], None if dates is None else dates[-1], levels
        )
        return Stretch(table, start, spreads, residuals, end)

    def loadings(self, stretch: Stretch) -> Iterator[np.ndarray | None]:
        """Yield each row's DCC loading, or None for each if the correlations do not move."""
        if self.dcc is None or stretch.start.q is None:
            return (None for _ in stretch.residuals)
        return map(
            self.dcc.loading, self.dcc.days(stretch.start.q, self.scores(stretch.residuals)[:-1])
        )

    def innovations(self, stretch: Stretch) -> Table:
        """Return the rows with time filtered out, which is what the copula describes."""
        x = stretch.residuals
        if self.dcc and stretch.start.q is not None:
            x = self.dcc.steadied(stretch.start.q, self.scores(x))
        return stretch.table.with_values(x)

    def scores(self, residuals: np.ndarray) -> np.ndarray:
        """Return the normal scores of residuals (rows, dim) under their margins."""
        pairs = zip(self.margins, residuals.T, strict=True)
        u = torch.from_numpy(np.column_stack([margin.to_uniform(x) for margin, x in pairs]))
        return torch.special.ndtri(u).clamp(-FARTHEST_SCORE, FARTHEST_SCORE).numpy()

    def _plan(self, table: Table) -> list[tuple[Snapshot, slice]]:
        """Return the rows that follow each snapshot. They are told by date, or else by value."""
        x, dates = table.values.to_numpy(), row_dates(table.all_labels())
        starts = {}
        for number, snapshot in enumerate(self.snapshots[1:], 1):
            if dates is not None and snapshot.date is not None:
                starts[number] = int((dates <= snapshot.date).sum())
            elif snapshot.row is not None and np.nan_to_num(snapshot.row).any():
                is_same = np.isclose(x, snapshot.row, rtol=1e-7, atol=0, equal_nan=True).all(1)
                starts |= {number: int(is_same.argmax()) + 1} if is_same.any() else {}
        # Undated rows that hold no snapshot's row follow the last; else, the one before the first.
        first = min(starts, default=len(self.snapshots)) - 1
        ends = [0, *starts.values(), len(x)]
        return [
            (self.snapshots[n], slice(ends[i], ends[i + 1])) for i, n in enumerate([first, *starts])
        ]

    def _warn_of_gap(self, start: Snapshot, dates: np.ndarray | None) -> None:
        if dates is None or start.date is None or self.longest_step is None:
            return
        if (days := (dates[0] - start.date) / np.timedelta64(1, "D")) > self.longest_step:
            warn(
                f"There is a gap of {days:.0f} days between {spelt_date(start.date)}, the last row "
                f"that the model saw before these, and {spelt_date(dates[0])}. The volatility "
                "misses whatever happened in between: add those rows."
            )


def spelt_date(date: np.datetime64) -> str:
    """Return the date in ISO form, with its time unless that is midnight."""
    return str(date.astype("datetime64[s]")).removesuffix("T00:00:00")
