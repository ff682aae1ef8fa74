"""Runs that 0.1.0 started, which fitted some columns that now count as labels, such as dates."""

from collections.abc import Callable
from contextlib import suppress
from itertools import combinations
from typing import TypeVar

from genac.errors import InputError, silenced

Name = TypeVar("Name")

# The table is read once for each subset of this many label columns.
MOST_LABELS = 5


def older_columns(
    candidates: Callable[[], list[tuple[Name, bool]]],
    gives_stored_rows: Callable[[list[Name]], bool],
) -> list[Name] | None:
    """Return the columns that the run fitted, or None if no choice of labels gives its rows.

    `candidates` reads the table's numeric columns in order, as (name, whether it is now a label).
    Subsets of the labels are put back, smallest first, until `gives_stored_rows` accepts the
    names. Either function may raise InputError, which counts as no match.
    """
    with silenced(), suppress(InputError):
        columns = candidates()
        labels = [j for j, (_, is_label) in enumerate(columns) if is_label][:MOST_LABELS]
        for count in range(1, len(labels) + 1):
            for restored in combinations(labels, count):
                names = [
                    name
                    for j, (name, is_label) in enumerate(columns)
                    if not is_label or j in restored
                ]
                with suppress(InputError):
                    if gives_stored_rows(names):
                        return names
    return None
