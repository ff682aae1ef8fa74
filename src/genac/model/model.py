"""A fitted model: a copula, with the names and margins of the table that it was learned from."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from torch import nn

from genac import limits
from genac.archimedean.phi import Generator
from genac.archimedean.training.trained_network import read_network
from genac.compat import pickles
from genac.copula.base import Copula, tree_of
from genac.copula.structure import leaves, named
from genac.errors import check_count, listing
from genac.model import file
from genac.model.backtest import Backtest, backtest
from genac.model.conditions import Conditions, as_frame, draw_columns
from genac.model.contours import contour
from genac.model.events import event_probability
from genac.model.resampling import LEVEL, interval
from genac.model.risk import Risk, simulated_risk
from genac.model.scores import own_columns, scores
from genac.model.state import ModelState, moved_on, next_row_name
from genac.reading.preparing import oldest_first
from genac.table.table import Name


class Model:
    """A fitted joint distribution: a copula and margins. `genac.fit` and `genac.load` return it."""

    def __init__(self, state: ModelState) -> None:
        self._state = state
        self.copula: Copula = state.copula

    def __getstate__(self) -> dict[str, Any]:
        return file.stored_model(self._state)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        Model.__init__(self, file.read_model(pickles.model_content(stored)))

    def __repr__(self) -> str:
        state = self._state
        facts = [
            f"model={state.kind}",
            f"{len(state.columns)} columns: {listing(state.columns, 6)}",
        ]
        facts += [f"of {state.transform.units}"] * state.transform.takes_changes
        facts += [f"{len(state.resamples)} resamples"] * bool(state.resamples)
        if state.dynamics:
            facts.append(f"dynamics={state.dynamics.filters.name}, of {next_row_name(state)}")
        return f"<genac.Model, {', '.join(facts)}; {self.copula!r}>"

    @property
    def columns(self) -> list[Name]:
        """The names of the modelled columns, in the copula's order."""
        return list(self._state.columns)

    @property
    def tree(self) -> list:
        """Nested lists of column names. A flat model's is its list of columns."""
        return named(tree_of(self.copula), self._state.columns)

    @property
    def flips(self) -> list[Name]:
        """The names of the columns that were reflected for the fit. Every output undoes that."""
        return [self._state.columns[j] for j in np.flatnonzero(self._state.flips)]

    @property
    def network(self) -> nn.Module | None:
        """The trained module from noise to the log frailty of the root, or None if there is none.

        A run's folder keeps its weights; `save` and pickle keep only the atoms that it gave.
        """
        return self._state.network

    def generator(self, first: Name | None = None, second: Name | None = None) -> Generator:
        """Return the generator φ that joins two columns; without names, that of the tree's root."""
        if first is None and second is None:
            children = tree_of(self.copula)
            return self.copula.generator(leaves(children[0])[0], leaves(children[1])[0])
        return self.copula.generator(*self._state.positions([first, second], "The generator"))

    def sample(
        self, n: int, seed: int | None = None, given: Conditions | None = None, scale: str = "data"
    ) -> pd.DataFrame:
        """Return `n` random rows, as a DataFrame with the model's columns.

        `given` conditions on columns, by name: each on a value, or on a pair for low < x <= high
        with None for an open end. Rows and conditions are in the table's units, or in (0, 1) with
        `scale="copula"`.
        """
        check_count("n", n, 0)
        limits.check_limit(
            "cells", n * self.copula.dim, limits.CELLS, "`genac sample` streams them."
        )
        blocks = draw_columns(self._state, n, seed, given, scale)
        return as_frame(self._state, map(np.concatenate, zip(*blocks, strict=True)), scale)

    def probability(
        self, event: Conditions, given: Conditions | None = None, how: str = "all"
    ) -> float:
        """Return P(event | given). Each maps columns to values or ranges, as in `sample`.

        The event is that "all" of its conditions hold, or with `how="any"` at least one.
        """
        return event_probability(self._state, [event], given, how).value

    def contour(
        self, first: Name, second: Name, probability: float, how: str = "all"
    ) -> pd.DataFrame:
        """Return pairs of values that are exceeded with this probability: "all" of them, or "any".

        Beside the two columns, `probability` is each pair's own, and `design_event` marks the
        likeliest pair. With resamples, `low:NAME` and `high:NAME` trace the 90% band's two edges.
        """
        return contour(self._state, first, second, probability, how)

    @cached_property
    def resamples(self) -> tuple["Model", ...]:
        """Refits that vary as the model would on another sample; by default none."""
        return tuple(map(Model, self._state.resamples))

    def interval(self, question: Callable[["Model"], Any], level: float = LEVEL) -> tuple[Any, Any]:
        """Return (low, high): how far the model's own error could move the answer to a question.

        `question` takes a model, and gives a number or an array. It is put to each resample.
        """
        return interval(self.resamples, question, level)

    def risk(
        self,
        weights: Mapping[Any, float] | None = None,
        level: float = 0.99,
        tail: str | None = None,
        given: Conditions | None = None,
        seed: int = 0,
        horizon: int = 1,
    ) -> Risk:
        """Return the value at risk and expected shortfall of a weighted total of columns.

        Args:
            weights: By name; the other columns have none. By default all have 1, or, in a model of
                log returns, equal shares. Such a model's total is of simple returns.
            level: The probability that the loss is at most the value at risk.
            tail: "lower" if a low total is a loss, "upper" if a high one is. By default "lower"
                for returns and changes.
            given: Conditions, as in `sample`.
            seed: Of the simulation.
            horizon: How many of the next rows the total is over.
        """
        return simulated_risk(self._state, weights, level, tail, given, seed, horizon)

    def after(self, rows: Any) -> "Model":
        """Return the model once it has seen these later rows, in `sample`'s units, unrefitted.

        Rows that it has seen are known by their dates, or else by their values, and skipped.
        """
        return Model(moved_on(self._state, own_columns(rows, self._state)))

    def backtest(
        self,
        rows: Any,
        weights: Mapping[Any, float] | None = None,
        level: float = 0.99,
        tail: str | None = None,
    ) -> Backtest:
        """Return each row's value at risk, from the rows before it alone, and the tests of it.

        `rows` are in `sample`'s units, and the other arguments are those of `risk`.
        """
        return backtest(self._state, own_columns(rows, self._state), weights, level, tail)

    def to_uniform(self, table: Any) -> pd.DataFrame:
        """Return the pseudo-observations of a table's rows under the model's margins.

        A DataFrame's columns are matched by name, and an array's by position.
        """
        rows, margins = own_columns(table, self._state), self._state.margins
        frame = rows.values
        if dynamics := self._state.dynamics:
            stretches = dynamics.filters.stretches(oldest_first(rows))
            margins = dynamics.innovations.margins
            frame = pd.concat(own.table.with_values(own.residuals).values for own in stretches)
        if margins is None:
            return frame
        u = [margin.to_uniform(x) for margin, x in zip(margins, frame.to_numpy().T, strict=True)]
        return pd.DataFrame(np.column_stack(u), frame.index, frame.columns)

    def score(self, table: Any, joint_probabilities: bool = True) -> pd.DataFrame:
        """Return a DataFrame of scores for the rows of `table`, which is in `sample`'s units.

        `log_density` is the copula's, averaged over the intervals of tied and censored values.
        `p_all_below` and `p_all_above` are the probabilities that all columns are at most, or at
        least, the row's. `p_given_others:NAME` is the column's conditional cdf given the others,
        and NaN where the cell is missing. `log_joint_density` adds the margins' log densities to
        the copula's, and so is the one that finds outliers. `joint_probabilities=False` skips the
        two `p_all` columns, which cost most. With dynamics the rows are the days that follow.
        """
        return pd.concat(scores(self._state, own_columns(table, self._state), joint_probabilities))

    def save(self, path: str | os.PathLike) -> None:
        """Write the model as JSON. An interrupted save leaves an earlier file as it was."""
        file.write(self._state, Path(path).expanduser())


def load(path: str | os.PathLike) -> Model:
    """Return the model in a file that `Model.save` wrote, or in a run's folder."""
    place = Path(path).expanduser()
    if not place.is_dir():
        return Model(file.read(place))
    state = file.read(place / "model.json")
    return Model(replace(state, network=read_network(place / "network.pt")))


def state_of(model: Model) -> ModelState:
    """Return a model's copula, margins and names, for genac's own modules."""
    return model._state
