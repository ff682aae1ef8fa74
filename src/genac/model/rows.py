"""A table's training rows as pseudo-observations, with the margins that map them back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, get_args

import numpy as np

from genac.copula.pseudo_observations import Intervals, pseudo_observations
from genac.dynamics.filters import DynamicsName, Filters
from genac.dynamics.fitting import fit_filters
from genac.errors import InputError, check_choice, warn
from genac.margins.base import NARROW, Margin
from genac.margins.empirical import knots_for
from genac.margins.fitting import TailsName, fit_margin
from genac.model.provenance import Provenance
from genac.model.redundancy import check_copies, find_totals
from genac.reading import preparing
from genac.table.table import Name, Table, check_finite, positions
from genac.table.transforms import UNCHANGED, Transform

FEW_VALUES = 10


@dataclass(frozen=True)
class Rows:
    """Training data ready for a fit. `margins` is None if the columns were uniform already."""

    columns: list[Name]
    cells: Intervals
    margins: list[Margin] | None
    transform: Transform
    observed: Table  # the same rows in the table's own units
    provenance: Provenance
    totals: Sequence[int] = ()  # the columns that are sums or differences of others
    filters: Filters | None = None  # with these, all the above is of the residuals

    @classmethod
    def of(
        cls,
        observed: Table,
        margins: str,
        ties: str = "intervals",
        transform: Transform = UNCHANGED,
        tails: str = "empirical",
        distributions: Mapping[Any, str] | None = None,
        dynamics: str = "none",
        whole: Table | None = None,
    ) -> "Rows":
        """Return a table's pseudo-observations and fitted margins; the options are `genac.fit`'s.

        `whole` is the table that they were taken from, if some of its rows are held out.
        Raises `InputError` for a table of the wrong size, or a constant or duplicated column.
        """
        check_choice("margins", margins, ["ranks", "uniform"])
        check_choice("tails", tails, get_args(TailsName))
        check_choice("dynamics", dynamics, get_args(DynamicsName))
        needs_values = {
            "dynamics": dynamics != "none",
            "pareto": tails == "pareto",
            "a distribution": distributions,
        }
        if margins == "uniform" and (wanted := [key for key, own in needs_values.items() if own]):
            raise InputError(
                f"Uniform margins have no tails to fit. Set margins=ranks for {wanted[0]}."
            )
        preparing.check_size(*observed.values.shape)
        check_finite(observed.values)
        _check_values(observed, ties)
        check_copies(observed, margins)
        columns = observed.values.columns.tolist()
        provenance = Provenance.of(observed, whole or observed, dynamics != "none")
        if margins == "uniform":
            return cls(
                columns,
                pseudo_observations(observed, margins, ties),
                None,
                transform,
                observed,
                provenance,
            )
        totals = find_totals(observed)
        if dynamics == "none":
            cells, fitted = (
                pseudo_observations(observed, margins, ties),
                _margins(observed, tails, distributions),
            )
            return cls(columns, cells, fitted, transform, observed, provenance, totals)
        # Tomorrow's worst residual may be worse than any seen, so these margins always have tails.
        fit_margins = partial(_margins, tails="pareto", distributions=distributions)
        filters, stretch = fit_filters(observed, dynamics, fit_margins)
        cells = pseudo_observations(filters.innovations(stretch), margins, ties)
        residuals = observed.with_values(stretch.residuals)
        return cls(
            columns, cells, [*filters.margins], transform, residuals, provenance, totals, filters
        )

    @cached_property
    def tied(self) -> dict[Name, float]:
        """The columns that have wide ties, each with the share of its cells that lie in one."""
        shares = {}
        for j, name in enumerate(self.columns):
            column = self.observed.values.iloc[:, j]
            counts = column[self.observed.sides[:, j] == 0].value_counts()
            if cells := counts[counts > max(1, NARROW * (column.count() + 1))].sum():
                shares[name] = float(cells / column.count())
        return shares

    @cached_property
    def censored(self) -> dict[Name, float]:
        """The columns that have censored cells, each with their share."""
        present = self.observed.values.notna().to_numpy()
        shares = ((self.observed.sides != 0) & present).sum(0) / present.sum(0)
        return {name: float(s) for name, s in zip(self.columns, shares, strict=True) if s}


def _margins(table: Table, tails: str, distributions: Mapping[Any, str] | None) -> list[Margin]:
    if not isinstance(distributions := distributions or {}, Mapping):
        raise InputError("distributions must map column names to names of scipy.stats.")
    columns = table.values.columns.tolist()
    named = positions(distributions, columns, "distributions", table.numbers)
    families, fitted = dict(zip(named, distributions.values(), strict=True)), []
    for j, (name, x) in enumerate(zip(columns, table.values.to_numpy().T, strict=True)):
        # There is nothing beyond the last of a few labels.
        own = "empirical" if name in table.types and table.types[name].kind != "duration" else tails
        fitted.append(
            fit_margin(name, x, table.sides[:, j], knots_for(len(columns)), own, families.get(j))
        )
    return fitted


def _check_values(observed: Table, ties: str) -> None:
    for (name, column), sides in zip(observed.values.items(), observed.sides.T, strict=True):
        present = column.notna().to_numpy()
        x, sides = column.to_numpy()[present], sides[present]
        distinct = len(np.unique(x[sides == 0])) + len(np.unique(sides[sides != 0]))
        if distinct < 2:
            state = "censored throughout" if sides.any() else "constant" if distinct else "empty"
            raise InputError(f"Column {name!r} is {state} in the training rows. Leave it out.")
        if ties != "intervals" and distinct < min(FEW_VALUES, len(x) / 2):
            warn(
                f"Column {name!r} has only {distinct} different values, and ties this heavy bias "
                f"a fit with data.ties={ties}. Use data.ties=intervals."
            )
