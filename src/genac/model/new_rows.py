"""Rows that are put to a fitted model: their columns, and above all their units.

Units follow from where the rows come from. A file is like the file that the model was fitted to,
and a table in Python is like the model's samples. The size of the values never changes that. It can
only put it in doubt, and the rows are then refused until the user names their transform.
"""

import logging
import os
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from genac.errors import InputError, warn
from genac.model.dynamics.filtered import Filtered
from genac.model.dynamics.process import Process
from genac.model.events_or_series import ROWS_ARE, are_events
from genac.model.joint.distribution import Joint
from genac.model.state import ModelState
from genac.tables.events import Peaks, events_of
from genac.tables.preparing import oldest_first, ordered_levels
from genac.tables.reading.formats import Request, TableFile, errors_of, open_table
from genac.tables.reading.options import ReadOptions
from genac.tables.reading.parsed_table import ParsedTable, as_table
from genac.tables.table import Name, Table, check_finite, place
from genac.tables.transforms import UNCHANGED, Transform, transform_named

log = logging.getLogger(__name__)

# A file with more than this share of negative cells holds no prices.
NEGATIVE_SHARE = 0.1
# A cell is far from the model if it lies this many interquartile ranges from its column's median.
FAR_RANGES = 15
# Rows without a negative cell may be levels, if the model gives that less than this probability.
UNLIKELY_ALL_POSITIVE = 1e-6
# A row may be one of prices if each of its cells is within this factor of the last price seen.
NEAR_PRICE_FACTOR = 1.25


@dataclass(frozen=True)
class GivenRows:
    """A table or a file as it was given, and the model's columns of it as numbers."""

    parsed: ParsedTable
    table: Table
    declared: str | None  # whether the user has said that the rows are "events" or a "series"

    @classmethod
    def of(
        cls,
        state: ModelState,
        source: Any,
        optional: Sequence[Name] = (),
        keeps_empty_rows: bool = False,
    ) -> "GivenRows":
        """Return the rows of a table or a file, which may lack the `optional` columns.

        They are read with the missing codes, censoring flags and labels of the model's own table,
        unless a file comes with others.
        """
        joint, provenance = state.joint, state.provenance
        if isinstance(source, str | os.PathLike):
            source = TableFile(Path(source).expanduser())
        is_file = isinstance(source, TableFile)
        with errors_of(source.path) if is_file else nullcontext():
            if is_file:
                options = source.options or ReadOptions()
                if options.missing is None:
                    options = options.model_copy(update={"missing": provenance.missing})
                request = Request(joint.columns, options, [*joint.types], keeps_empty_rows)
                parsed, declared = open_table(source.path, request), source.rows_are
            else:
                parsed = as_table(source, provenance.missing)
                declared = source.attrs.get(ROWS_ARE) if isinstance(source, pd.DataFrame) else None
            parsed = parsed.with_empty(optional) if parsed.has_names else parsed
            names = [column.name for column in parsed.matched(joint.columns)]
            given_names = dict(zip(joint.columns, names, strict=True))
            types = {given_names[name]: column_type for name, column_type in joint.types.items()}
            flags = {
                str(of): flag
                for of, flag in provenance.censored
                if parsed.has(of) and parsed.has(flag)
            }
            flags |= source.censored or {} if is_file else {}
            table = parsed.choose(
                names, {of: flag for of, flag in flags.items() if flag != ""}, types
            )
        table = replace(table, values=table.values.set_axis(joint.columns, axis=1))
        check_finite(table.values)
        return cls(parsed, table, declared)

    @property
    def is_file(self) -> bool:
        """Whether the rows are like the file that was fitted, and not like the model's samples."""
        return self.parsed.from_file

    def in_model_units(self, process: Process, transform: str | None) -> Table:
        """Return the rows in the units of the model's samples, by `transform` if that is given.

        Otherwise a file gets the model's transform and a table in Python none, and rows whose
        values contradict that raise an `InputError`.
        """
        if transform is not None:
            return _transformed(process, self.table, transform_named(transform))
        usual = _transform_of_file(process.innovations, self.table) if self.is_file else UNCHANGED
        rows = _transformed(process, self.table, usual)
        _refuse_doubtful_units(process, self.table, rows, usual, self.is_file)
        return rows


def as_events(state: ModelState, source: Any, transform: str | None) -> tuple[Table, float | None]:
    """Return a table's or a file's rows in the model's units, and the storms expected in them.

    A model of events gets a row for each event of the series. The count is None for any other.
    """
    given = GivenRows.of(state, source)
    return events_in(state, given.in_model_units(state.process, transform), given.declared)


def events_in(state: ModelState, rows: Table, declared: str | None) -> tuple[Table, float | None]:
    """Return the rows, or for a model of events those of the series, by the stored rule.

    If storms were taken from a series, also returns how many the model expects in it; else None.
    """
    rule, expected = state.provenance.events, None
    if rule and are_events(rows, rule, declared):
        log.info("Each row is taken for an event, as in the model's samples.")
    elif rule:
        found = events_of(oldest_first(rows, one_series=True), rule)
        log.info(f"Took the events of the series: {found.rule.description}")
        rows = found.table
        expected = rule.expected_in(found) if isinstance(rule, Peaks) else None
    check_range(state.process, rows)
    return rows, expected


def _transform_of_file(joint: Joint, table: Table) -> Transform:
    """Return the model's transform, unless the file's signs show that it cannot hold prices."""
    x = table.values.to_numpy()
    if joint.transform.is_relative and (x < 0).sum() > NEGATIVE_SHARE * np.isfinite(x).sum():
        log.info("The file has negative values, so it holds log returns, and is taken as it is.")
        return UNCHANGED
    if joint.transform.takes_changes:
        log.info(f"Took the {joint.transform.units} of the file, as in training.")
    return joint.transform


def _transformed(process: Process, table: Table, transform: Transform) -> Table:
    if not transform.takes_changes:
        return table
    changes = process.changes(ordered_levels(table, transform))
    if changes.values.empty:
        raise InputError("The table leaves no row: a change takes two rows.")
    return changes


def _refuse_doubtful_units(
    process: Process, given: Table, rows: Table, taken: Transform, is_file: bool
) -> None:
    """Raise an `InputError` if `rows` may not be in the model's units.

    They are the rows `given`, under the transform `taken`.
    """
    fitted = process.innovations.transform
    if rows.values.empty or (not fitted.takes_changes and process.name == "none"):
        return  # Such a model is asked about odd rows too, and only warns of them.
    if not taken.takes_changes:
        is_in_doubt = _is_far(process.next_row, rows) or _may_be_levels(process, rows)
    elif fitted.is_relative:
        # A few positive returns that were taken for prices jump from the last prices seen.
        starts_far = _is_far(process.next_row, rows.rows(slice(1)))
        is_in_doubt = starts_far and _may_be_changes(process, given)
        is_in_doubt |= _is_far(process.next_row, rows)
    else:
        # Differences have no sign or form that levels could not have.
        is_in_doubt = _may_be_changes(process, given)
    if not is_in_doubt:
        return
    name = fitted.name if fitted.takes_changes else "log_returns"
    levels, changes = (
        f"--transform {value}" if is_file else f"transform={value!r}" for value in (name, "none")
    )
    units = fitted.units if fitted.takes_changes else "changes, such as returns"
    raise InputError(
        f"The model was fitted to {units}, and the units of these rows are in doubt: "
        f"{place(given.values, given.values.notna().to_numpy())}. Add {levels} if they are prices "
        f"or levels, or {changes} if they are {units} already, on the model's scale."
    )


def _is_far(joint: Joint, rows: Table) -> bool:
    """Return whether most cells lie far beyond any that the model would draw."""
    quartiles = np.array([m.unrounded_quantile(np.array([0.25, 0.5, 0.75])) for m in joint.margins])
    low, middle, high = quartiles.T
    # A column that mostly stands still has no interquartile range.
    spans = np.where(high > low, high - low, [np.ptp(margin.values) for margin in joint.margins])
    x = rows.values.to_numpy()
    return bool((np.abs(x - middle) > FAR_RANGES * spans).sum() > np.isfinite(x).sum() / 2)


def _may_be_changes(process: Process, table: Table) -> bool:
    """Return whether every column's median lies within the range of the changes fitted."""
    pairs = zip(process.next_row.margins, table.values.median(), strict=True)
    return not any(x < margin.values[0] or x > margin.values[-1] for margin, x in pairs)


def _may_be_levels(process: Process, rows: Table) -> bool:
    """Return whether rows that were taken for changes go on from the last prices, or never fall."""
    x = rows.values.to_numpy()
    if (x < 0).any():
        return False
    below_zero = np.array([-1e-300])
    p_negative = np.array([margin.cdf(below_zero)[0] for margin in process.next_row.margins])
    p_never_negative = ((1 - p_negative) ** np.isfinite(x).sum(0)).min()
    return p_never_negative < UNLIKELY_ALL_POSITIVE or _follows_last_prices(process, rows)


def _follows_last_prices(process: Process, table: Table) -> bool:
    """Return whether the first or the last row is about where the model last saw the prices."""
    if not isinstance(process, Filtered) or not process.innovations.transform.is_relative:
        return False
    if (log_prices := process.filters.now.levels) is None:
        return False
    ratios = table.values.to_numpy()[[0, -1]] / np.exp(log_prices)
    is_near = (ratios > 1 / NEAR_PRICE_FACTOR) & (ratios < NEAR_PRICE_FACTOR)
    return bool(is_near.all(1).any())


def check_range(process: Process, rows: Table) -> None:
    """Refuse a value outside a uniform margin, and warn of one beyond a static model's margins."""
    frame, margins = rows.values, process.innovations.margins
    x, (least, most) = frame.to_numpy(), np.transpose([margin.domain for margin in margins])
    if (impossible := (x < least) | (x > most)).any():
        raise InputError(
            f"{place(frame, impossible)}, but with uniform margins u must lie in [0, 1]."
        )
    if process.name != "none":
        return  # With dynamics, the range of the margins moves from row to row.
    pairs = zip(margins, x.T, strict=True)
    outside = np.column_stack([margin.is_outside(column) for margin, column in pairs])
    for j, threshold in process.innovations.thresholds.items():
        # A storm between the threshold and the weakest one fitted is no surprise.
        outside[:, j] &= (x[:, j] <= threshold) | (x[:, j] > margins[j].values[0])
    if outside.any():
        warn(
            f"{outside.sum():,} of {frame.size:,} cells lie outside the range of the model. "
            f"{place(frame, outside)}, the first of them. The copula counts each as just beyond "
            f"the range; {margins[np.nonzero(outside)[1][0]].advice_beyond}."
        )
