"""Whether the rows that a model of events is given are a series, or are events already."""

import numpy as np
import pandas as pd

from genac.errors import InputError, check_choice
from genac.tables.events import EventRule, Maxima, Peaks, blocks_of
from genac.tables.table import Table

# The key of a DataFrame's `attrs` that says so. A model's samples have it.
ROWS_ARE = "rows_are"
# Undated rows that nearly all exceed are no single storm if they are this many times its length.
LONGEST_STORM = 5
# Fewer undated rows than this may all be weak events by chance.
FEWEST_CALM_ROWS = 5


def are_events(table: Table, rule: EventRule, declared: str | None) -> bool:
    """Return whether the table has a row for each event, as the user has `declared` or it shows.

    Raises an `InputError` that names the flag if it may be either, and the answers would differ.
    """
    if declared is not None:
        check_choice(ROWS_ARE, declared, ["events", "series"])
        return declared == "events"
    if isinstance(rule, Maxima):
        calendar = table.calendar
        return not calendar or not pd.Index(blocks_of(calendar.times, rule)).has_duplicates
    if (found := _are_storms(table, rule)) is None:
        raise InputError(
            f"These {len(table.values)} row(s) may be storms already, or a piece of a series, and "
            "the answer depends on which. Add --rows-are events or --rows-are series (in Python: "
            f'table.attrs["{ROWS_ARE}"] = "events").'
        )
    return found


def _are_storms(table: Table, rule: Peaks) -> bool | None:
    """Return whether the rows are storms, or None if nothing settles that."""
    exceeds = (table.values[rule.columns].dropna().to_numpy() > rule.thresholds).any(1)
    if (calendar := table.calendar) and len(exceeds) > 1:
        steps = np.diff(np.unique(calendar.on_clock(0))).astype(np.int64)
        # Two storms lie more than the gap apart.
        if calendar.rows_per_year() or (rule.gap_unit == "seconds" and (steps <= rule.gap).any()):
            return False
    # Every storm exceeds a threshold, and `exceeding_share` of a series does. Halfway parts them.
    if exceeds.sum() < len(exceeds) * (1 + rule.exceeding_share) / 2:
        return False if len(exceeds) >= FEWEST_CALM_ROWS else None
    storm_rows = rule.exceeding_share * rule.series_rows / max(rule.count, 1)
    may_be_one_storm = rule.gap_unit == "rows" and 1 < len(exceeds) <= LONGEST_STORM * storm_rows
    return None if may_be_one_storm and not calendar else True
