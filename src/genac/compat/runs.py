"""Runs that older releases started, whose commands or tables are read otherwise today."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from itertools import combinations
from typing import Any, TypeVar

from genac.errors import InputError, silenced

Name = TypeVar("Name")

# The most label columns that are tried as data. The table is read once for each subset of them.
MAX_LABELS_TRIED = 5
# `genac fit` of 0.3.0 added these overrides to the user's. Each is given with the key that it sets.
ADDED_BY_FIT = {
    "preset": "preset",
    "model": "model.name",
    "model.dynamics": "model.dynamics",
    "data.tails": "data.tails",
    "resamples": "resamples",
}


def about_run(metrics: dict[str, Any]) -> dict[str, Any]:
    """Return metrics.json's `run`, with the keys `fitted` and `stand_in` that it may lack.

    Of a family in a network's place, 0.4.0 stored only "Joe 3.02", and 0.3.0 only a note.
    """
    about = metrics["run"]
    if "fitted" not in about:
        notes = " ".join(metrics.get("notes", []))
        family = re.search(r"one-parameter family, so the model is (\w+ -?\d+(\.\d+)?)", notes)
        about = about | {"fitted": family[1] if family else about.get("chosen")}
    name, _, theta = (about["fitted"] or "").partition(" ")
    return {"stand_in": name if theta else None} | about


def is_same_fit_command(
    held: dict[str, str], typed: dict[str, str], changed: Collection[str]
) -> bool:
    """Return whether 0.3.0's `genac fit` gave the overrides `held` where today's gives `typed`.

    `changed` holds the keys whose values differ between the two runs.
    """
    if typed.get("preset") != "analyst" or any(key in changed for key in ADDED_BY_FIT.values()):
        return False
    users_keys = (held.keys() | typed.keys()) - ADDED_BY_FIT.keys()
    return all(held.get(key) == typed.get(key) for key in users_keys)


def older_columns(
    candidates: Callable[[], list[tuple[Name, bool]]],
    gives_stored_rows: Callable[[list[Name]], bool],
) -> list[Name] | None:
    """Return the columns that a run of 0.1.0 fitted, or None if no choice gives its rows.

    That release fitted some columns that now count as labels, such as dates.

    `candidates` reads the table's numeric columns in order, as (name, whether it is now a label).
    Subsets of the labels are put back, smallest first, until `gives_stored_rows` accepts the
    names. Either function may raise InputError, which counts as no match.
    """
    with silenced(), suppress(InputError):
        columns = candidates()
        labels = [j for j, (_, is_label) in enumerate(columns) if is_label][:MAX_LABELS_TRIED]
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
