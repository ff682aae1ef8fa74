"""Rows whose volatilities, and perhaps correlations, follow from the rows before them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import chain, compress, islice

import numpy as np

from genac.copula.base import Copula, roughened
from genac.copula.boxes import log_likelihood
from genac.copula.intervals import Intervals
from genac.errors import InputError, listing, warn
from genac.mixture.moving import MovingMixture
from genac.model.dynamics.filters import DynamicsName, Filters, Snapshot, Stretch
from genac.model.dynamics.garch import without_stale
from genac.model.dynamics.process import Days, Process, Sampler, TailQuestion, day_seeds
from genac.model.dynamics.scenarios import ScenarioPool
from genac.model.joint.distribution import Joint
from genac.model.joint.sampling import draw_rows
from genac.tables.preparing import changes_of, oldest_first
from genac.tables.table import Table

# Under moving correlations, the densities of this many cells are found at once.
MOVING_BLOCK_CELLS = 1000


@dataclass(frozen=True)
class MovingDays(Days):
    """Days that each have a copula of their own, by their DCC loading."""

    moving: MovingMixture = field(kw_only=True)
    loadings: np.ndarray = field(kw_only=True)  # (rows, dim, dim)

    def log_likelihood(self, cells: Intervals) -> np.ndarray:
        is_exact, logs = (cells.lower == cells.upper).all(1), np.empty(len(cells))
        if is_exact.any():
            u = cells.lower[is_exact]
            logs[is_exact] = self.moving.log_densities(u, self.loadings[is_exact])
        for row in np.flatnonzero(~is_exact).tolist():
            logs[row] = log_likelihood(self._copula(row), cells[row : row + 1])[0]
        return logs

    def by_copula(self) -> Iterator[Days]:
        for row, spreads in enumerate(np.atleast_2d(self.spreads)):
            joint = replace(self.joint, oriented=self._copula(row))
            yield Days(joint, self.rows.rows(slice(row, row + 1)), self.locations, spreads[None])

    def _copula(self, row: int) -> Copula:
        return roughened(self.moving.on(self.loadings[row]))


@dataclass(frozen=True)
class Filtered(Process):
    """A GARCH filter for each column and any DCC filter, with the distribution that they leave."""

    filters: Filters

    @property
    def name(self) -> DynamicsName:
        return self.filters.name

    @cached_property
    def next_row(self) -> Joint:
        filters = self.filters
        moves = zip(filters.margins, filters.garch.mu, np.sqrt(filters.now.variance), strict=True)
        margins = [margin.rescaled(mu, sigma) for margin, mu, sigma in moves]
        return replace(self.innovations, oriented=self._copula_ahead(0), margins=margins)

    @property
    def last_date(self) -> str | None:
        ending = self.filters.now.ending
        return ending.moment.time if ending and ending.moment else None

    def after(self, table: Table) -> "Filtered":
        filters, table = self.filters, oldest_first(table)
        start, rows = self._parts(table)[-1]
        if start is not filters.now or not len((new := table.rows(rows)).values):
            warn("The model has seen all of these rows already, so it stays as it was.")
            return self
        _warn_of_missing(new)
        snapshots = (*filters.snapshots[:2], filters.run(start, new).end)
        return replace(self, filters=replace(filters, snapshots=snapshots))

    def days(self, table: Table) -> Iterator[Days]:
        if table.values.empty:
            yield Days(self.next_row, table)  # so that an answer still has its columns
            return
        filters, dim = self.filters, len(self.innovations.columns)
        size = max(MOVING_BLOCK_CELLS // dim, 1) if filters.dcc else self.block_rows
        for stretch in self._stretches(oldest_first(table)):
            residuals = stretch.table.with_values(stretch.residuals)
            loadings = filters.loadings(stretch)
            for start in range(0, len(stretch.residuals), size):
                rows = slice(start, start + size)
                parts = (
                    self.innovations,
                    residuals.rows(rows),
                    filters.garch.mu,
                    stretch.spreads[rows],
                )
                if filters.dcc:
                    block = np.array(list(islice(loadings, size)))
                    yield MovingDays(*parts, moving=self._moving, loadings=block)
                else:
                    yield Days(*parts)

    def each_day(
        self, table: Table, wanted: np.ndarray, question: TailQuestion
    ) -> Iterator[np.ndarray]:
        filters = self.filters
        moving = self._moving if filters.dcc else None
        pool = ScenarioPool(self.innovations, moving, *question.batches)
        days = chain.from_iterable(
            zip(stretch.spreads, filters.loadings(stretch), strict=True)
            for stretch in self._stretches(table)
        )
        for spreads, loading in compress(days, wanted):
            worst = partial(pool.worst, question.exposures * spreads, loading)
            yield question.of_day(worst, filters.garch.mu, spreads)

    def comparable(self, table: Table) -> np.ndarray:
        """Return False at gaps and stale zeros, and at a change that catches up with them."""
        x = table.values.to_numpy()
        is_live = ~np.isnan(without_stale(x, np.zeros(x.shape[1], int))[0])
        # If the table came as changes, the one after a missing cell may well span only one row.
        is_gap = ~is_live if table.last_levels is not None else ~is_live & ~np.isnan(x)
        is_live[1:] &= ~is_gap[:-1]
        return is_live

    def totals(self, horizon: int) -> Sampler:
        """Return a sampler whose paths have their own volatilities, and share the expected Q."""
        garch = self.filters.garch

        @cache
        def innovations_on(day: int) -> Joint:
            copula = self._copula_ahead(day)
            return replace(
                self.innovations, oriented=roughened(copula) if self.filters.dcc else copula
            )

        def draw(count: int, seed: int) -> np.ndarray:
            total, variance = np.zeros((count, len(garch.mu))), self.filters.now.variance
            for day, day_seed in enumerate(day_seeds(seed, horizon)):
                x = garch.mu + np.sqrt(variance) * draw_rows(innovations_on(day), count, day_seed)
                variance = garch.next_variance(variance, x)
                total += x
            return total

        return draw

    def changes(self, levels: Table) -> Table:
        """Return the changes. If the table follows the last levels seen, they start from those."""
        now = self.filters.now
        if now.levels is None or now.ending is None or levels.values.empty:
            return changes_of(levels)
        if now.ending.moment and levels.calendar:
            match = now.ending.find(changes_of(levels, now.levels))
            overlaps = bool(match and match.stop)
        else:
            first, changes = levels.values.to_numpy()[0], changes_of(levels)
            is_last_seen = np.allclose(first, now.levels, rtol=1e-9, atol=1e-9, equal_nan=True)
            overlaps = is_last_seen or bool(self._stops(changes))
        return changes_of(levels, None if overlaps else now.levels)

    @cached_property
    def _moving(self) -> MovingMixture:
        """The copula under any day's correlations. Only `dcc` has one."""
        return MovingMixture(self.innovations.oriented)

    def _copula_ahead(self, days: int) -> Copula:
        """Return the copula of the row `days` days after the next, by its expected Q."""
        dcc, q = self.filters.dcc, self.filters.now.q
        if dcc is None or q is None:
            return self.innovations.oriented
        return self._moving.on(dcc.loading(dcc.expected_q(q, days)))

    def _stretches(self, table: Table) -> list[Stretch]:
        """Return all the rows filtered, each from the latest snapshot that precedes it."""
        parts = ((start, table.rows(rows)) for start, rows in self._parts(table))
        return [self.filters.run(start, part) for start, part in parts if len(part.values)]

    def _parts(self, table: Table) -> list[tuple[Snapshot, slice]]:
        """Return the table's rows that follow each snapshot."""
        if table.sides.any():
            raise InputError("A model with dynamics takes no censored values.")
        snapshots, stops = self.filters.snapshots, self._stops(table)
        # Rows in which no known row is found follow the last one seen.
        first = min(stops, default=len(snapshots)) - 1
        ends = [0, *stops.values(), len(table.values)]
        numbers = [first, *stops]
        return [(snapshots[n], slice(ends[i], ends[i + 1])) for i, n in enumerate(numbers)]

    def _stops(self, table: Table) -> dict[int, int]:
        """Return, by a snapshot's number, how many of the table's rows precede that snapshot."""
        stops = {}
        for number, snapshot in enumerate(self.filters.snapshots):
            match = snapshot.ending and snapshot.ending.find(table)
            if match and match.is_sure:
                stops[number] = match.stop
            elif match and snapshot is self.filters.now:
                warn(
                    f"Row {table.values.index[match.stop - 1]} equals the last one that the model "
                    "has seen, but that may be chance, so all the rows count as new. To settle it, "
                    "date the rows, or begin with more of the earlier ones."
                )
        if not stops and self.seen.landmarks and (overlap := self.seen.overlap(table)):
            stops[1] = overlap.stop
        return stops


def _warn_of_missing(table: Table) -> None:
    """Warn of columns that lack their last value, whose forecast then rests on older rows."""
    if missing := table.values.columns[table.values.iloc[-1].isna()].tolist():
        warn(
            f"The last row has no value for {listing(missing)}. That counts as a day on which its "
            "market was shut, so its volatility stays as it was."
        )
