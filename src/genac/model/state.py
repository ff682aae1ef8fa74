"""The data of a fitted model, from which all its answers are computed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from torch import nn

from genac.copula.base import Copula, roughened
from genac.copula.boxes import log_likelihood
from genac.copula.pseudo_observations import Intervals
from genac.copula.reflections import Reflected
from genac.dynamics.filters import Filters, spelt_date
from genac.errors import InputError
from genac.margins.base import Margin
from genac.mixture.moving import MovingMixture
from genac.model.provenance import Provenance
from genac.reading.preparing import oldest_first
from genac.table.column_types import ColumnType
from genac.table.table import Name, Table, positions
from genac.table.transforms import Transform


@dataclass(frozen=True)
class ModelState:
    """The two halves of Sklar's theorem, a copula and margins, with the table's names."""

    columns: list[Name]
    kind: str  # a key of `kinds.KINDS`
    fitted: Copula  # of the columns after `flips` have reflected them
    flips: np.ndarray
    margins: list[Margin] | None  # None: the columns are uniform
    transform: Transform
    types: Mapping[Name, ColumnType] = field(default_factory=dict)  # of columns that are no numbers
    # The columns' positions in a polars or Arrow table, by which a program may address them.
    numbers: Mapping[int, Name] = field(default_factory=dict)
    totals: Sequence[int] = ()  # the columns that are sums or differences of others
    provenance: Provenance = field(default_factory=Provenance)
    network: nn.Module | None = None  # that made the root's frailty
    resamples: Sequence["ModelState"] = ()  # refits that vary as on another sample
    is_resample: bool = False  # one of many, so that its answers may be rougher
    # With dynamics, the copula and the margins above are those of the next row.
    dynamics: "Dynamics | None" = None

    def positions(self, names: Iterable[Any], what: str) -> list[int]:
        """Return the numbers of the columns that an argument, `what`, names."""
        return positions(names, self.columns, what, self.numbers)

    @cached_property
    def copula(self) -> Copula:
        """The copula of the columns as the table has them."""
        return Reflected(self.fitted, self.flips) if self.flips.any() else self.fitted


@dataclass(frozen=True)
class Dynamics:
    """What makes a model move in time: its filters, and the static model of what they leave."""

    filters: Filters
    innovations: ModelState

    @cached_property
    def moving(self) -> MovingMixture:
        """The copula under any day's correlations. Only a model with `dcc` has one."""
        return MovingMixture(self.innovations.fitted)

    def copula_on(self, loading: np.ndarray | None) -> Copula:
        """Return the copula of a day with this DCC loading, before any reflections."""
        return self.innovations.fitted if loading is None else self.moving.on(loading)

    def log_likelihood(self, cells: Intervals, loadings: np.ndarray) -> np.ndarray:
        """Return each row's log-likelihood (rows,) under the copula of its own DCC loading."""
        is_exact, logs = (cells.lower == cells.upper).all(1), np.empty(len(cells))
        if is_exact.any():
            logs[is_exact] = self.moving.log_densities(cells.lower[is_exact], loadings[is_exact])
        for row in np.flatnonzero(~is_exact):
            copula = roughened(self.copula_on(loadings[row]))
            logs[row] = log_likelihood(copula, cells[row : row + 1])[0]
        return logs

    def copula_ahead(self, days: int) -> Copula:
        """Return the copula of the row so many days after the next, by its expected Q."""
        dcc, q = self.filters.dcc, self.filters.now.q
        return self.copula_on(
            None if dcc is None or q is None else dcc.loading(dcc.expected_q(q, days))
        )

    def next_row(self) -> ModelState:
        """Return the model of the row that follows the last one seen."""
        filters = self.filters
        moves = zip(filters.margins, filters.garch.mu, np.sqrt(filters.now.variance), strict=True)
        margins = [margin.rescaled(mu, sigma) for margin, mu, sigma in moves]
        return replace(
            self.innovations, fitted=self.copula_ahead(0), margins=margins, dynamics=self
        )


def moved_on(state: ModelState, rows: Table) -> ModelState:
    """Return the model of the row that follows these, by its filters as they were fitted."""
    if (dynamics := state.dynamics) is None:
        raise InputError(
            "The model has no dynamics, so later rows change nothing in it. Fit it with "
            "dynamics=garch or dcc."
        )
    return Dynamics(dynamics.filters.after(oldest_first(rows)), dynamics.innovations).next_row()


def last_date(state: ModelState) -> str | None:
    """Return the date of the last row that a model with dynamics has seen, if it has one."""
    date = state.dynamics.filters.now.date if state.dynamics else None
    return None if date is None else spelt_date(date)


def next_row_name(state: ModelState) -> str:
    """Return which row a model with dynamics answers for, in words."""
    return f"the row after {last_date(state) or 'the last one seen'}"
