"""Which columns of text are fitted as unordered categories."""

from collections.abc import Sequence

from genac import limits
from genac.errors import InputError, listing, note, warn
from genac.tables.column_types import ColumnType
from genac.tables.reading.columns import BOUNDS, TEXT, Column
from genac.tables.reading.numbers import spelt_alike

# `categories` takes the columns of text that have no more levels than this.
FEW_LEVELS = 30


def has_few_levels(column: Column) -> bool:
    """Return whether a column is text of a few levels that recur, and so no name of its rows."""
    if column.aside not in (TEXT, BOUNDS) and not (column.fault and column.aside is None):
        return False
    # The first rows settle it for most columns of names.
    if column.cells.iloc[:1000].astype("string").nunique() > 4 * FEW_LEVELS:
        return False
    return 2 <= column.labels.nunique() <= min(FEW_LEVELS, column.labels.count() - 1)


def category_types(
    chosen: Sequence[Column], are_asked_for: bool, from_file: bool
) -> dict[Column, ColumnType]:
    """Return the type of each chosen column of text.

    Text that may be numbers, such as "12 kg", keeps its error unless categories `are_asked_for`.
    """
    types = {}
    for column in chosen:
        is_plain_text = column.values is None and column.cells.dtype.kind not in "mMc"
        is_surely_text = is_plain_text and not column.fault
        if column.type or not (is_surely_text or (are_asked_for and has_few_levels(column))):
            continue
        labels = sorted(column.labels.dropna().unique())
        levels = len(labels)
        if levels < 2:
            raise InputError(f"Column {column.name!r} holds no numbers, nor two different texts.")
        if levels > min(limits.LEVELS, column.labels.count() - 1):
            raise InputError(
                f"Column {column.name!r} holds no numbers, and its {levels:,} different texts are "
                f"too many for a category, whose levels recur, and number {limits.LEVELS} at most."
            )
        if column.fault:
            warn(f"{column.name!r} is fitted as a category. If it is numbers: {column.fault}")
        if alike := spelt_alike(labels):
            warn(f"{listing(alike)} in {column.name!r} are spelt alike, but each is a level.")
        written = column.cells[column.labels.isna().to_numpy()].dropna().astype(str).str.strip()
        plainly_missing = {"", "NA"} if from_file else {""}
        if spellings := sorted(set(written) - plainly_missing):
            note("reading", f"In {column.name!r}, {listing(spellings)} counts as missing.")
        types[column] = ColumnType(kind="category", labels=labels)
    return types
