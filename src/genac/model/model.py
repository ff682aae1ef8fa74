"""A fitted model: a copula, with the names and margins of the table that it was learned from."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from torch import nn

from genac import limits
from genac.advice import as_key
from genac.archimedean.phi import Generator
from genac.archimedean.training.trained_network import read_network
from genac.compat import pickles
from genac.copula.base import Copula, tree_of
from genac.copula.structure import leaves, named
from genac.errors import InputError, check_choice, check_count, listing, warn
from genac.model import file
from genac.model.answers.contours import contour
from genac.model.answers.intervals import LEVEL, interval, note_risk
from genac.model.answers.probability import event_probability
from genac.model.answers.return_periods import Rated, ReturnPeriod, return_period
from genac.model.answers.risk.backtest import Backtest, backtest
from genac.model.answers.risk.simulation import Risk, simulated_risk
from genac.model.answers.risk.table_risk import TableRisk, table_risk
from genac.model.answers.scores import gathered, pseudo_observations, scores
from genac.model.answers.table_count import TableCount, table_count
from genac.model.caveats import caveats, next_row_name
from genac.model.events_or_series import ROWS_ARE
from genac.model.filling import imputed, predicted
from genac.model.freezing import frozen
from genac.model.joint.conditions import Conditions
from genac.model.joint.distribution import Joint
from genac.model.joint.sampling import as_frame, draw_columns
from genac.model.new_rows import as_events
from genac.model.state import ModelState
from genac.schema import takes_configs
from genac.tables.table import Name, Table


class Model:
    """A fitted joint distribution: a copula and margins. `genac.fit` and `genac.load` return it.

    A method that takes rows takes a table in the units of `sample`, or the path of a file like the
    one that was fitted. Its `transform` overrides that, as "log_returns" does for prices.
    """

    def __init__(self, state: ModelState) -> None:
        self._state, self._joint, self._process = state, state.joint, state.process
        self.copula: Copula = state.joint.copula

    @classmethod
    def of(cls, copula: Copula, columns: Sequence[Name] | None = None) -> "Model":
        """Return a model with uniform margins, of the copula as it is now, to save and to ask.

        `columns` names them; by default they are numbered from 0.
        """
        return cls(frozen(copula, columns))

    def __getstate__(self) -> dict[str, Any]:
        return file.stored_model(self._state)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        Model.__init__(self, file.read_model(pickles.model_content(stored)))

    def __repr__(self) -> str:
        facts = [
            f"model={self._state.kind}",
            f"{len(self.columns)} columns: {listing(self.columns, 6)}",
        ]
        if self._joint.transform.takes_changes:
            facts.append(f"of {self._joint.transform.units}")
        if self._state.resamples:
            facts.append(f"{len(self._state.resamples)} resamples")
        if self.dynamics != "none":
            facts.append(f"dynamics={self.dynamics}, of {next_row_name(self._state)}")
        return f"<genac.Model, {', '.join(facts)}; {self.copula!r}>"

    @property
    def columns(self) -> list[Name]:
        """The names of the modelled columns, in the copula's order."""
        return list(self._joint.columns)

    @property
    def tree(self) -> list:
        """Nested lists of column names. A flat model's is its list of columns."""
        return named(tree_of(self.copula), self._joint.columns)

    @property
    def flips(self) -> list[Name]:
        """The names of the columns that were reflected for the fit. Every output undoes that."""
        return [self._joint.columns[j] for j in np.flatnonzero(self._joint.flips)]

    @property
    def transform(self) -> str:
        """What was modelled of the table: "none" for its values, "log_returns" or "differences"."""
        return self._joint.transform.name

    @property
    def dynamics(self) -> str:
        """What moves in time: "none", "garch" or "dcc"."""
        return self._process.name

    @property
    def last_date(self) -> str | None:
        """The date of the last row that a model with dynamics has seen, if the rows had dates."""
        return self._process.last_date

    @property
    def rows_per_year(self) -> float | None:
        """How many rows, or events, make a year, if the table's dates show that."""
        return self._state.provenance.rows_per_year

    @property
    def events(self) -> dict[str, Any] | None:
        """If each row is an event of a series: the rule that found them, with their `count`."""
        rule = self._state.provenance.events
        return rule.model_dump() if rule else None

    def caveats(self, question: str) -> list[str]:
        """Return sentences that qualify the answer to a question, such as "probability"."""
        return caveats(self._state, question)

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
        return self.copula.generator(*self._joint.positions([first, second], "The generator"))

    @takes_configs
    def sample(
        self, n: int, seed: int | None = None, given: Conditions | None = None, scale: str = "data"
    ) -> pd.DataFrame:
        """Return `n` random rows, as a DataFrame with the model's columns.

        `given` conditions on columns, by name: each on a value, or on a pair for low < x <= high
        with None for an open end. Or it lists texts, such as "wave>9". Rows and conditions are in
        the table's units, or in (0, 1) with `scale="copula"`.
        """
        check_count("n", n, 0)
        limits.check_limit(
            "cells", n * self.copula.dim, limits.CELLS, "sample_blocks streams them."
        )
        joint = self._on_scale(scale)
        blocks = draw_columns(joint, n, seed, given)
        return self._as_sample(joint, map(np.concatenate, zip(*blocks, strict=True)))

    @takes_configs
    def sample_blocks(
        self, n: int, seed: int | None = None, given: Conditions | None = None, scale: str = "data"
    ) -> Iterator[pd.DataFrame]:
        """Yield the rows of `sample` in DataFrames of bounded size, so that `n` has no limit."""
        joint = self._on_scale(scale)
        return (self._as_sample(joint, columns) for columns in draw_columns(joint, n, seed, given))

    @takes_configs
    def probability(
        self, event: Conditions, given: Conditions | None = None, how: str = "all"
    ) -> float:
        """Return P(event | given). Each maps columns to values or ranges, as in `sample`.

        The event is that "all" of its conditions hold, or with `how="any"` at least one.
        """
        return event_probability(self._joint, event, given, how).value

    @takes_configs
    def return_period(
        self,
        event: Conditions,
        given: Conditions | None = None,
        how: str = "all",
        *,
        per_year: float | None = None,
    ) -> ReturnPeriod:
        """Return a record of the event's `probability`, with its interval and its return period.

        `per_year` is the number of the table's rows in a year, where its dates do not show that.
        """
        model, *resamples = self._rated(per_year)
        return return_period(model, resamples, event, given, how)

    @takes_configs
    def table_count(
        self,
        rows: Any,
        event: Conditions,
        given: Conditions | None = None,
        how: str = "all",
        *,
        transform: str | None = None,
    ) -> TableCount:
        """Return the `count` of rows in the event, the `expected` one, and its 95% `interval`.

        A model of storms finds those of the series, and expects its own rate in the time observed.
        """
        if self.dynamics != "none":
            raise InputError(
                "A model with dynamics answers for the next row alone, so it expects no count in a "
                "table (--data). Use `genac backtest`."
            )
        table, storms = as_events(self._state, rows, transform)
        has_runs = bool(self._state.provenance.serial_dependence)
        return table_count(self._joint, table, event, given, how, storms, has_runs)

    def contour(
        self,
        first: Name,
        second: Name,
        probability: float | None = None,
        how: str = "all",
        *,
        period: float | None = None,
        per_year: float | None = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """Return pairs of values that are exceeded with this probability: "all" of them, or "any".

        A return `period` may take the probability's place: in years if `per_year` or the table's
        dates give the rows in a year, and else in rows. The frame's `attrs` hold that `unit`.

        Beside the two columns, `probability` is each pair's own, and `design_event` marks the
        likeliest pair. With resamples, `low:NAME` and `high:NAME` trace the 90% band's two edges.
        If one column is not extreme at the design event, `attrs["flat_arm"]` is its name.
        `attrs["own_levels"]` has each column's own level for that probability, and any interval.
        """
        if (probability is None) == (period is None):
            raise InputError("A contour needs either a probability or a period.")
        model, *resamples = self._rated(per_year)
        return contour(model, resamples, (first, second), how, probability, period, progress)

    @cached_property
    def resamples(self) -> tuple["Model", ...]:
        """Refits that vary as the model would on another sample; by default none."""
        return tuple(map(Model, self._state.resamples))

    def interval(self, question: Callable[["Model"], Any], level: float = LEVEL) -> tuple[Any, Any]:
        """Return (low, high): how far the model's own error could move the answer to a question.

        `question` takes a model, and gives a number or an array. It is put to each resample, and
        the interval holds the central share `level` of their answers. If it asks for a `risk`,
        those answers are first centred on the model's own.
        """
        return interval(self.resamples, question, level, self)

    @takes_configs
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
        note_risk()
        return simulated_risk(self._process, weights, level, tail, given, seed, horizon)

    @takes_configs
    def table_risk(
        self,
        rows: Any,
        risk: Risk,
        given: Conditions | None = None,
        *,
        transform: str | None = None,
    ) -> TableRisk:
        """Return the rows' own value at risk and shortfall, and how often they exceed the `risk`.

        `risk` is one of this model's answers, and `given` its conditions.
        """
        if self.dynamics != "none" or risk.horizon != 1:
            raise InputError(
                "A table's own risk (--data) sets single rows beside a static model. To judge a "
                "model with dynamics on a table, use `genac backtest`."
            )
        return table_risk(risk, self._joint, self._new_rows(rows, transform), given)

    def after(self, rows: Any, *, transform: str | None = None) -> "Model":
        """Return the model once it has seen these later rows, with no refit.

        Rows that it has seen are known by their dates, or else by their values, and skipped.
        """
        process = self._process.after(self._new_rows(rows, transform))
        return Model(replace(self._state, process=process))

    @takes_configs
    def backtest(
        self,
        rows: Any,
        weights: Mapping[Any, float] | None = None,
        level: float = 0.99,
        tail: str | None = None,
        *,
        transform: str | None = None,
        progress: bool = False,
    ) -> Backtest:
        """Return each row's value at risk, from the rows before it alone, and the tests of it.

        Training rows are left out if enough others remain. The other arguments are those of `risk`.
        """
        table = self._new_rows(rows, transform)
        return backtest(self._process, table, weights, level, tail, progress)

    def to_uniform(self, table: Any, *, transform: str | None = None) -> pd.DataFrame:
        """Return the pseudo-observations of a table's rows under the model's margins.

        A DataFrame's columns are matched by name, and an array's by position. A tied value gets its
        average rank. With dynamics, each row has its own day's margins, given the rows before it.
        """
        return pseudo_observations(self._process, self._new_rows(table, transform))

    def score(
        self,
        table: Any,
        joint_probabilities: bool = True,
        *,
        transform: str | None = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """Return a DataFrame of scores for the rows of `table`.

        `log_density` is the copula's, averaged over the intervals of tied and censored values.
        `p_all_below` and `p_all_above` are the probabilities that all columns are at most, or at
        least, the row's. `p_given_others:NAME` is the column's conditional cdf given the others,
        and NaN where the cell is missing. `log_joint_density` adds the margins' log densities to
        the copula's, and so is the one that finds outliers. `joint_probabilities=False` skips the
        two `p_all` columns, which cost most. With dynamics the rows are the days that follow.
        A category comes with its label, and its `p_given_others` is the probability of that level.
        """
        rows = self._new_rows(table, transform)
        return gathered(scores(self._process, rows, joint_probabilities), rows, "score", progress)

    @takes_configs
    def predict(
        self,
        rows: Any,
        columns: Name | Sequence[Name],
        level: float = 0.9,
        *,
        transform: str | None = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """Return the columns' medians and intervals, given the other cells of each row.

        All of `columns` count as unknown, and `rows` need not have them. Beside each `NAME` stand
        `low:NAME` and `high:NAME`. A category has its likeliest level, and `p:NAME=LEVEL` for each.
        A column of 0 and 1, a boolean and an ordered one have those probabilities too.
        `attrs["accuracy"]` says for each column how well its filled cells were predicted.
        """
        return predicted(self._state, rows, columns, level, transform, progress)

    def impute(
        self,
        rows: Any,
        seed: int | None = None,
        *,
        draws: int | None = None,
        transform: str | None = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """Return the table with each gap at its median, or with a `seed` filled by a joint draw.

        `draws` is a number of drawn tables to stack. A first column `draw` numbers them, and each
        comes from another resample if there are any. A text file's cells stay text.
        """
        return imputed(self._state, rows, seed, draws, transform, progress)

    def save(self, path: str | os.PathLike) -> None:
        """Write the model as JSON. An interrupted save leaves an earlier file as it was."""
        file.write(self._state, Path(path).expanduser())

    def _as_sample(self, joint: Joint, columns: Iterable[np.ndarray]) -> pd.DataFrame:
        frame = as_frame(joint, columns)
        if self._state.provenance.events:
            frame.attrs[ROWS_ARE] = "events"
        return frame

    def _on_scale(self, scale: str) -> Joint:
        check_choice("scale", scale, ["data", "copula"])
        return self._joint if scale == "data" else self._joint.with_uniform_margins()

    def _rated(self, per_year: float | None) -> list[Rated]:
        """Return the joint of the model and then of each resample, each with its rows a year."""
        if per_year is not None and not 0 < per_year < math.inf:
            raise InputError(f"--per-year must be a positive number, got {per_year:g}.")
        if self.dynamics != "none":
            return [Rated(self._joint, per_year)]  # The next row says nothing of a year by itself.
        states = self._state, *self._state.resamples
        return [state.provenance.rated(state.joint, per_year) for state in states]

    def _new_rows(self, rows: Any, transform: str | None) -> Table:
        """Return the rows in the model's units; for a model of events, a row for each event."""
        return as_events(self._state, rows, transform)[0]


def load(path: str | os.PathLike) -> Model:
    """Return the model in a file that `Model.save` wrote, or in a run's folder."""
    place = Path(path).expanduser()
    model_file = place / "model.json" if place.is_dir() else place
    state, folder = file.read(model_file), model_file.parent
    is_in_a_run = model_file.name == "model.json" and (folder / "run.json").exists()
    if is_in_a_run and not (folder / "metrics.json").exists():
        warn(
            f"The run in {folder} has not finished, so its model may lack the refit to all rows, "
            "the last rows of a series and the resamples. To finish it, repeat its command with "
            f"{as_key('hydra.run.dir', folder)}"
        )
    network = read_network(folder / "network.pt") if is_in_a_run else None
    return Model(replace(state, network=network))


def state_of(model: Model) -> ModelState:
    """Return all that a model consists of, for genac's other modules."""
    return model._state
