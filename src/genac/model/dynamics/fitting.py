"""Fitting a model's filters to its training rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from genac.errors import InputError, silenced
from genac.model.dynamics.dcc import fit_dcc
from genac.model.dynamics.filters import Filters, Snapshot, Stretch
from genac.model.dynamics.garch import fit_garch
from genac.model.dynamics.serial import are_random_walks, warn_of_lagged_means
from genac.tables.margins.base import Margin
from genac.tables.preparing import wanders
from genac.tables.table import Table, place


def fit_filters(
    table: Table, name: str, fit_margins: Callable[[Table], Sequence[Margin]]
) -> tuple[Filters, Stretch]:
    """Return the filters `name` of rows in time order, and those rows filtered.

    The volatilities come first, then the residuals' margins, and then any moving correlations.
    """
    if (censored := table.sides != 0).any():
        raise InputError(
            f"{place(table.values, censored)} as a bound. A volatility filter needs exact values, "
            "so censoring does not go with dynamics: set model.dynamics=none."
        )
    if wanders(table.values):
        if are_random_walks(table.values):
            raise InputError(
                "Each column stays close to its previous row, as prices do, and dynamics model "
                "changes. Set data.transform=log_returns or differences."
            )
        raise InputError(
            "Each column stays close to its previous row, and dynamics model changes. Set "
            "model.dynamics=none, or data.transform=differences if the changes are what matters."
        )
    garch, variance = fit_garch(table.values)
    start = Snapshot(variance, np.zeros(len(variance), int), None)
    filters = Filters(garch, (), None, (start,), _longest_step(table))
    residuals = filters.run(start, table).residuals
    warn_of_lagged_means(table.with_values(residuals).values)
    filters = replace(filters, margins=fit_margins(table.with_values(residuals)))
    if name == "dcc":
        dcc = fit_dcc(filters.scores(residuals))
        filters, start = replace(filters, dcc=dcc), replace(start, q=dcc.usual)
    with silenced():
        stretch = filters.run(start, table)
    return replace(filters, snapshots=(start, stretch.end)), stretch


def _longest_step(table: Table) -> float | None:
    """Return the days between two rows that weekends and holidays explain."""
    if table.calendar is None:
        return None
    steps = np.diff(table.calendar.on_clock(0)) / np.timedelta64(1, "D")
    # The high quantile takes in a closure such as Easter's, and the 15% allows for longer months.
    return float(max(np.quantile(steps, 0.999, method="lower"), 1.15 * np.median(steps)))
