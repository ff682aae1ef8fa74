"""From a table as it was read to the rows that train a model, and the rows that judge it."""

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from genac.copula.intervals import Intervals
from genac.copula.recipe import Recipe
from genac.errors import silenced
from genac.model.kinds import check_columns
from genac.model.options import Options
from genac.model.preparing.categories import level_orders, recoded
from genac.model.preparing.rows import Rows, ranked
from genac.tables import preparing
from genac.tables.events import Events
from genac.tables.table import Table


@dataclass(frozen=True)
class Plan:
    """All that a fit needs, checked before any training: its options, and each part of its rows."""

    options: Options
    recipe: Recipe
    train: Rows
    test: Intervals | None
    validation: Intervals | None  # kept back from training, to choose settings by
    all_rows: Rows | None  # if the model is to be refitted to the whole table
    train_table: Table  # the training rows' values, before any filter
    test_table: Table | None  # the test rows' values, likewise
    positions: np.ndarray  # in the table, of each of those training rows and then test rows
    events: Events | None  # if the rows are the events of a series

    @classmethod
    def of(cls, read: Table, options: Options, is_in_order: bool = False) -> "Plan":
        """Return the plan for a table as it was read, of which the options may hold rows out."""
        options.check_categories(read)
        table, events = preparing.prepared(
            read, options.transform, options.events, is_in_order, options.has_dynamics
        )
        preparing.check_size(*table.values.shape)
        holdout = options.holdout
        # A random hold-out would let a filter see the future.
        if options.has_dynamics and holdout == "random":
            holdout = "chronological"
        parts = preparing.split(table, holdout, options.test_share, options.split)
        return cls.of_parts(parts, options, table, holdout == "chronological", events)

    @classmethod
    def of_parts(
        cls,
        parts: preparing.Split,
        options: Options,
        whole: Table | None = None,
        is_chronological: bool = False,
        events: Events | None = None,
    ) -> "Plan":
        """Return the plan for training and test rows, and any table `whole` that they came from."""
        train, test, positions = parts
        check_columns(options.model, train.values.shape[1])
        validation = None
        if share := options.validation_share:
            how: preparing.Holdout = "chronological" if is_chronological else "random"
            key = "data.validation_share"
            train, validation, order = preparing.split(train, how, share, options.split, key)
            positions = np.r_[positions[order[: len(train.values)]], positions[len(order) :]]
        if levels := level_orders(train):
            trains_on_all = whole is train
            train = recoded(train, levels)
            test, validation = (part and recoded(part, levels) for part in (test, validation))
            if whole:
                whole = train if trains_on_all else recoded(whole, levels)
        rule = events.rule if events else None
        all_rows = None
        if options.refit and whole and whole is not train:
            all_rows = Rows.of(whole, options, events=rule)
        # The saved model's margins are those of all the rows, and so are the warnings about them.
        with silenced() if all_rows else nullcontext():
            rows = Rows.of(train, options, whole, train if is_chronological else whole, rule)

        def held_out(part: Table | None) -> Intervals | None:
            if part is None:
                return None
            if filters := rows.filters:
                part = filters.innovations(filters.run(filters.now, part))
            # Held-out rows are ranked among themselves, as in the paper.
            return ranked(part, options, rows.gap_causes)[0]

        return cls(
            options=options,
            train=rows,
            test=held_out(test),
            validation=held_out(validation),
            recipe=options.recipe(train),
            all_rows=all_rows,
            train_table=train,
            test_table=test,
            positions=positions,
            events=events,
        )
