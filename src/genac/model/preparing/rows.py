"""A table's training rows as pseudo-observations, with the margins that map them back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from genac.copula.hidden_tails import warn_of_hidden_tails
from genac.copula.intervals import Intervals
from genac.errors import InputError, silenced, warn
from genac.model.dynamics.filters import Filters
from genac.model.dynamics.fitting import fit_filters
from genac.model.dynamics.serial import warn_of_non_prices
from genac.model.options import Options
from genac.model.preparing.completion import completed
from genac.model.preparing.gaps import explained_gaps
from genac.model.preparing.pseudo_observations import pseudo_observations
from genac.model.preparing.redundancy import check_copies, find_totals
from genac.model.provenance import Provenance
from genac.tables import preparing
from genac.tables.events import EventRule, Peaks
from genac.tables.margins.base import NARROW_TIE_SHARE, Margin
from genac.tables.margins.empirical import knots_for
from genac.tables.margins.fitting import fit_margin
from genac.tables.margins.uniform import UNIFORM
from genac.tables.seen import Seen
from genac.tables.table import ABOVE, BELOW, Name, Table, positions
from genac.tables.transforms import Transform

# A column with fewer different values than this gets a warning, unless ties are intervals.
FEW_VALUES = 10


@dataclass(frozen=True)
class Rows:
    """Training rows, ready for a fit of the copula."""

    cells: Intervals
    margins: Sequence[Margin]
    observed: Table  # the same rows in the table's own units
    is_ranked: bool  # if not, the columns were uniform already
    transform: Transform
    seen: Seen
    provenance: Provenance
    totals: Sequence[int] = ()  # the columns that are sums or differences of others
    filters: Filters | None = None  # with these, the cells, margins and values are the residuals'
    # The columns whose margins were corrected for their gaps, each with the one that they follow.
    gap_causes: Mapping[int, int] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        table: Table,
        options: Options,
        whole: Table | None = None,
        stretch: Table | None = None,
        events: EventRule | None = None,
    ) -> "Rows":
        """Return a table's pseudo-observations, its fitted margins, and any fitted filters.

        If rows are held out, `whole` is the table that these were taken from. `stretch` is the
        unbroken part of it that the model remembers as seen: all of it, under a random split.
        `events` is the rule that made the rows, if one did. Raises `InputError` for a table of the
        wrong size, or a constant or duplicated column.
        """
        preparing.check_size(*table.values.shape)
        _check_values(table, options.ties)
        check_copies(table, options.margins)
        whole = whole or table
        if options.transform.takes_changes:
            warn_of_non_prices(whole.values)
        with silenced():
            seen = Seen.of(preparing.oldest_first(stretch or table))
            in_order = preparing.oldest_first(whole) if whole.calendar else whole
        can_correct = options.corrects_gaps and options.is_ranked and not options.has_dynamics
        gap_causes = explained_gaps(in_order, can_correct)
        provenance = Provenance.of(len(table.values), in_order, events, options.has_dynamics)
        totals = find_totals(table) if options.is_ranked else []
        if options.has_dynamics:
            # Tomorrow's residual may be worse than any seen, so these margins always have tails.
            tails = "pareto" if options.tails == "empirical" else options.tails
            fit_margins = partial(_margins, options=replace(options, tails=tails))
            filters, filtered = fit_filters(table, options.dynamics, fit_margins)
            innovations = filters.innovations(filtered)
            cells = pseudo_observations(innovations, options.margins, options.ties)
            margins, observed = filters.margins, table.with_values(filtered.residuals)
        else:
            cells, full = ranked(table, options, gap_causes)
            filters, margins, observed = None, _margins(full, options, events), table
        is_censored = np.array([(table.sides == side).any(0) for side in (BELOW, ABOVE)])
        warn_of_hidden_tails(cells, table.values.columns.tolist(), is_censored)
        return cls(
            cells=cells,
            margins=margins,
            observed=observed,
            is_ranked=options.is_ranked,
            transform=options.transform,
            seen=seen,
            provenance=provenance,
            totals=totals,
            filters=filters,
            gap_causes=gap_causes,
        )

    @cached_property
    def columns(self) -> list[Name]:
        """The names of the columns."""
        return self.observed.values.columns.tolist()

    @cached_property
    def tied(self) -> dict[Name, float]:
        """The columns that have wide ties, each with the share of its cells that lie in one."""
        shares = {}
        for j, name in enumerate(self.columns):
            column = self.observed.values.iloc[:, j]
            counts = column[self.observed.sides[:, j] == 0].value_counts()
            if cells := counts[counts > max(1, NARROW_TIE_SHARE * (column.count() + 1))].sum():
                shares[name] = float(cells / column.count())
        return shares

    @cached_property
    def censored(self) -> dict[Name, float]:
        """The columns that have censored cells, each with their share."""
        present = self.observed.values.notna().to_numpy()
        shares = ((self.observed.sides != 0) & present).sum(0) / present.sum(0)
        return {name: float(s) for name, s in zip(self.columns, shares, strict=True) if s}


def ranked(
    table: Table, options: Options, gap_causes: Mapping[int, int]
) -> tuple[Intervals, Table]:
    """Return the pseudo-observations, and the table among whose values they are ranks.

    That is the table itself, but for values in the gaps of the columns that `gap_causes` has.
    """
    if not gap_causes:
        return pseudo_observations(table, options.margins, options.ties), table
    x = table.values.to_numpy()
    full = table.with_values(completed(x, gap_causes, options.tails != "empirical"))
    cells = pseudo_observations(full, options.margins, options.ties)
    return Intervals(*(np.where(np.isnan(x), np.nan, e) for e in (cells.lower, cells.upper))), full


def _margins(table: Table, options: Options, events: EventRule | None = None) -> list[Margin]:
    columns, distributions = table.values.columns.tolist(), options.distributions or {}
    if not options.is_ranked:
        return [UNIFORM] * len(columns)
    named = positions(distributions, columns, "distributions", table.numbers)
    families, fitted = dict(zip(named, distributions.values(), strict=True)), []
    for j, (name, x) in enumerate(zip(columns, table.values.to_numpy().T, strict=True)):
        # There is nothing beyond the last of a few labels.
        has_labels = name in table.types and table.types[name].kind != "duration"
        tails = "empirical" if has_labels else options.tails
        knots = knots_for(len(columns))
        # A column that alone defines the storms has no values below its threshold.
        threshold = None
        if isinstance(events, Peaks) and events.columns == [name]:
            threshold = events.thresholds[0]
        sides = table.sides[:, j]
        fitted.append(fit_margin(name, x, sides, knots, tails, families.get(j), threshold))
    return fitted


def _check_values(observed: Table, ties: str) -> None:
    """Refuse a column that does not vary, and warn of one whose heavy ties would bias the fit."""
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
