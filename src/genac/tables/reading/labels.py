"""Which columns name or date the rows, and are no measurements: row numbers, dates and ids."""

import re

import numpy as np

from genac.tables.reading.columns import Column, as_frame
from genac.tables.reading.timeline import direction, timelines, words

ROW_NUMBERS, DATES, IDS, CONSTANT, EMPTY = "row numbers", "dates", "ids", "constant", "empty"

UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?")
INDEX_NAME = re.compile(r"index|level 0|row ?(names?|id|number|no|num)?")
_THINGS = "claim|policy|customer|user|account|loan|order|record|case|subject|patient|sample"
_PLACES = "site|station|gauge"
ID_NAME = re.compile(
    rf"(.* )?(id|identifier)|id .*|({_THINGS}|{_PLACES}) ?id|({_PLACES}) ?(no|nr|number|code)|"
    r"perm(no|co)|gvkey|cik|cusip|fips|zip ?code|post(al)? ?code"
)
# Each of these may be a count, or nitric oxide, so its values must look like ids too.
MAYBE_ID_NAME = re.compile(
    rf"(.* )?(no|nr|num|number|code|key|ref|reference|serial)|.*nummer|{_THINGS}|{_PLACES}|obs|zip"
)


def is_unnamed(column: Column) -> bool:
    """Return whether the column's name is empty, or pandas' placeholder "Unnamed: 0"."""
    return isinstance(column.name, str) and bool(UNNAMED.fullmatch(column.name))


def mark_labels(columns: list[Column], from_file: bool) -> None:
    """Set `aside` on the columns that are no measurements: row numbers, dates, ids, empty ones.

    In a file, the values alone may mark a label, and constant columns are set aside too. A table
    from Python mostly needs the column's name to say so.
    """
    has_header = any(column.name != "" for column in columns)
    is_first = True
    for column in columns:
        if column.values is not None and np.isnan(column.values).all():
            column.aside = EMPTY if len(column.values) else None
        elif column.aside is None:
            column.aside = _kind(column, is_first, has_header, from_file)
        elif ID_NAME.fullmatch(words(column.name)):
            column.aside, column.doubt = IDS, None
        is_first = is_first and column.aside is not None
    candidates = [c for c in columns if c.values is None or c.aside not in (IDS, EMPTY)]
    if candidates and len(candidates[0].cells):
        for timeline in timelines(as_frame(candidates), guess=from_file):
            for j in timeline.columns:
                candidates[j].aside, candidates[j].doubt = DATES, None
    if from_file:
        _mark_constants([column for column in columns if column.aside is None])


def _kind(column: Column, is_first: bool, has_header: bool, from_file: bool) -> str | None:
    """Return the kind of label that a column is, or None if it holds measurements."""
    name = words(column.name)
    if column.values is None:
        return IDS if ID_NAME.fullmatch(name) else None
    rows = np.flatnonzero(np.isfinite(column.values))
    known = column.values[rows]
    if not len(known) or (known != known.round()).any():
        return None
    # The suffix is a gauge's code for the quality of the column before.
    if (ID_NAME.fullmatch(name) and known.min() >= 0) or str(column.name).endswith("_cd"):
        return IDS
    if len(known) < 2:
        return None
    distinct = len(np.unique(known))
    is_distinct, is_sorted = distinct == len(known), bool(direction(known))
    if is_unnamed(column) and has_header and (is_first or (is_distinct and is_sorted)):
        return ROW_NUMBERS
    if INDEX_NAME.fullmatch(name) and (is_sorted or is_distinct):
        return ROW_NUMBERS
    if (
        len(known) < 5
        or name == "age"
        or not (from_file or (is_first and isinstance(column.name, int)))
    ):
        return None
    counts_up, counts_down = (not np.ptp(known + sign * rows) for sign in (-1, 1))
    if (counts_up and is_first) or ((counts_up or counts_down) and known.min() in (0, 1)):
        return ROW_NUMBERS
    if name == "time" and is_sorted and is_distinct:
        return DATES
    is_long = known.min() >= 10_000 and len(f"{known.min():.0f}") == len(f"{known.max():.0f}")
    if MAYBE_ID_NAME.fullmatch(name) and ((is_distinct and is_sorted) or is_long):
        return IDS
    return None


def _mark_constants(measured: list[Column]) -> None:
    """Set constant columns aside, unless fewer than two others would be left to fit."""
    constant = [c for c in measured if c.values is not None and _is_constant(c.values)]
    for column in constant if len(measured) - len(constant) >= 2 else []:
        column.aside = CONSTANT


def _is_constant(values: np.ndarray) -> bool:
    return len(values) > 1 and np.nanmin(values) == np.nanmax(values)


def name_the_unnamed(columns: list[Column]) -> list[Column]:
    """Return the columns with unnamed ones called x1, x2, … or label1, …, or dropped if empty.

    Labels are counted apart, so that measurements get the same names with or without them.
    """
    kept = [column for column in columns if not (is_unnamed(column) and column.aside == EMPTY)]
    measured = [column for column in kept if column.aside in (None, CONSTANT, EMPTY)]
    labels = [column for column in kept if column.aside not in (None, CONSTANT, EMPTY)]
    for prefix, peers in (("x", measured), ("label", labels)):
        for number, column in enumerate(peers, 1):
            if is_unnamed(column):
                column.name = f"{prefix}{number}"
    return kept
