"""Predictions and imputed tables, for rows in the form in which the user gave them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import cycle, islice
from typing import Any

import numpy as np
import pandas as pd

from genac import limits
from genac.errors import InputError, check_count
from genac.model.answers.predictions import accuracy, fills, predictions
from genac.model.answers.scores import gathered
from genac.model.events_or_series import are_events
from genac.model.new_rows import GivenRows, check_range, events_in
from genac.model.state import ModelState
from genac.tables.table import Name, Table


def predicted(
    state: ModelState,
    source: Any,
    names: Name | Sequence[Name],
    level: float,
    transform: str | None,
    progress: bool,
) -> pd.DataFrame:
    """Return the frame of `Model.predict`: the named columns' quantiles given the other cells."""
    joint = state.joint
    names = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not (columns := list(dict.fromkeys(joint.positions(names, "predict")))):
        raise InputError("predict needs the name of at least one column.")
    given = GivenRows.of(state, source, optional=[joint.columns[j] for j in columns])
    if not given.is_file:
        # A prediction is assigned to the frame that it came from, by that frame's index.
        values = given.table.values.set_axis(given.parsed.index)
        given = replace(given, table=replace(given.table, values=values))
    rows = events_in(state, given.in_model_units(state.process, transform), given.declared)[0]
    blocks = predictions(state.process, rows, columns, level)
    frame = gathered(blocks, rows, "predict", progress).sort_index().set_axis(rows.values.index)
    frame.attrs = {
        "accuracy": {joint.columns[j]: accuracy(joint, rows, frame, j) for j in columns},
        "training_rows": len(state.process.seen.overlap(rows)),
    }
    return frame


def imputed(
    state: ModelState,
    source: Any,
    seed: int | None,
    draws: int | None,
    transform: str | None,
    progress: bool,
) -> pd.DataFrame:
    """Return the table of `Model.impute`, with conditional medians or draws in its gaps."""
    for name, count, least in ("seed", seed, 0), ("draws", draws, 1):
        if count is not None:
            check_count(name, count, least)
    limits.check_limit("draws", draws or 1, limits.RESAMPLES)
    # With dynamics or events, a row without a date has no place.
    is_plain = state.process.name == "none" and not state.provenance.events
    joint, given = state.joint, GivenRows.of(state, source, keeps_empty_rows=is_plain)
    cells = (draws or 1) * given.parsed.cells.size
    limits.check_limit("cells in all the draws", cells, limits.CELLS, "Ask for fewer at a time.")
    rows = given.in_model_units(state.process, transform)
    if rows is not given.table:  # They were transformed.
        raise InputError(
            f"The model is of {joint.transform.units}, and a missing level leaves two of them "
            f"unknown, whose sum it cannot keep. Impute a table of {joint.transform.units}, with "
            "--transform none."
        )
    if (rule := state.provenance.events) and not are_events(rows, rule, given.declared):
        raise InputError(
            "The model knows only events, and these rows are a whole series. To fill its gaps, "
            "fit it without data.events."
        )
    check_range(state.process, rows)
    rng = None if seed is None and draws is None else np.random.default_rng(seed)

    def filled(model: ModelState) -> pd.DataFrame:
        both = gathered(fills(model.process, rows, rng), rows, "impute", progress).sort_index()
        x, sides = np.hsplit(both.to_numpy(), 2)
        found = Table(pd.DataFrame(x), sides.astype(np.int8))
        return given.parsed.filled(joint.columns, found, joint.types, rows.flags)

    if draws is None:
        return filled(state)
    # Each draw is from another resample, so that the tables also differ by the model's error.
    models = islice(cycle(state.resamples or [state]), draws)
    stacked = pd.concat(map(filled, models))
    name = "draw"
    while name in stacked:
        name = f"_{name}"
    stacked.insert(0, name, np.arange(1, draws + 1).repeat(len(rows.values)))
    return stacked
