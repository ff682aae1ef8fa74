"""The filters of one model together, and their state after a given row.

Parameters are fitted once, on the training rows. A later row only moves the state on, so every
forecast rests on the rows before it alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch

from genac.errors import warn
from genac.model.dynamics.dcc import Dcc
from genac.model.dynamics.garch import Garch, warn_of_oddities, without_stale
from genac.tables.calendar import spelt_time
from genac.tables.margins.base import Margin
from genac.tables.seen import Ending
from genac.tables.table import Table

DynamicsName = Literal["none", "garch", "dcc"]

# A normal score counts for no more than this in the correlations, so one row cannot upset them.
FARTHEST_SCORE = 6.0


@dataclass(frozen=True)
class Snapshot:
    """All that the filters know after one row, and which row that was."""

    variance: np.ndarray  # of the next row
    zeros: np.ndarray  # how many zeros in a row each column has just had
    q: np.ndarray | None  # DCC's Q of the next row
    ending: Ending | None = None  # None before the first row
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
    longest_step: float | None  # the most days between two rows that count as no gap

    @property
    def name(self) -> DynamicsName:
        """The value of `model.dynamics`."""
        return "dcc" if self.dcc else "garch"

    @property
    def now(self) -> Snapshot:
        """The state after the last row that was seen."""
        return self.snapshots[-1]

    def run(self, start: Snapshot, table: Table) -> Stretch:
        """Return the rows filtered as the ones that follow `start`. Warns of gaps and oddities."""
        raw = table.values.to_numpy()
        self._warn_of_gap(start, table)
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
        ending = start.ending.followed_by(table) if start.ending else Ending.of(table)
        end = Snapshot(variances[-1], zeros, q, ending, levels)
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

    def _warn_of_gap(self, start: Snapshot, table: Table) -> None:
        last = start.ending and start.ending.moment
        if not (last and table.calendar) or self.longest_step is None:
            return
        if (days := last.until(table.calendar)[0] / np.timedelta64(1, "D")) > self.longest_step:
            warn(
                f"There is a gap of {round(days, 2):,g} days between {last.time}, the last row "
                f"that the model saw before these, and {spelt_time(table.calendar.times[0])}. The "
                "volatility misses whatever happened in between: add those rows."
            )
