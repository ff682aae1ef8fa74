"""What a model remembers of the table that it was fitted to, to qualify its answers."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat

from genac.errors import InputError
from genac.model.answers.return_periods import Rated
from genac.model.dynamics.serial import SerialDependence, serial_dependence
from genac.model.joint.distribution import Joint
from genac.schema import Record
from genac.tables.events import EventRule, Peaks
from genac.tables.runs import USUAL_QUANTILE, run_sizes
from genac.tables.table import Name, Table, positions

# Extremes come in runs if a run has this many rows on average. Independent rows give about 1.02.
LEAST_MEAN_RUN = 1.3
# Runs are measured in no more columns than this.
RUN_COLUMNS = 50


class Runs(Record):
    """How long a column stays among its highest values, once it is there."""

    column: Name
    rows: PositiveFloat  # the mean number of exceedances in a run
    seconds: PositiveFloat | None  # the time that those rows cover, if the table has dates


class Provenance(Record):
    """Facts about the fitted table. The defaults serve a model file that predates this record."""

    rows: NonNegativeInt = 0  # the number that the model was fitted to
    held_out: NonNegativeInt = 0  # the table's other rows
    rows_per_year: Annotated[PositiveFloat, Field(le=1e12)] | None = None
    serial_dependence: SerialDependence | None = None  # if the model ignores any
    runs: list[Runs] = Field(default=[])  # of the columns whose extremes come in runs
    events: EventRule | None = None  # if each row is an event of a series
    # How the table was read, as later ones will be: pairs of a column and its censoring flag,
    censored: list[Annotated[list[Name], Field(min_length=2, max_length=2)]] = Field(default=[])
    missing: list[str] = Field(default=[])  # and the spellings of a missing cell.

    @classmethod
    def of(cls, rows: int, whole: Table, events: EventRule | None, has_dynamics: bool) -> Self:
        """Return the record of a fit to `rows` of the rows of `whole`, which is oldest first."""
        serial = None if has_dynamics else serial_dependence(whole)
        if serial and events:
            serial = serial.model_copy(update={"is_of_events": True})
        by_calendar = whole.calendar.rows_per_year() if whole.calendar else None
        return cls(
            rows=rows,
            held_out=len(whole.values) - rows,
            rows_per_year=events.per_year if events else by_calendar,
            serial_dependence=serial,
            runs=_runs(whole) if serial and not events else [],
            events=events,
            censored=[list(pair) for pair in whole.flags.items()],
            missing=list(whole.codes),
        )

    @property
    def storms(self) -> int | None:
        """The number of storms in the series, if the rows are storms."""
        return self.events.count if isinstance(self.events, Peaks) else None

    def thresholds(self, columns: list[Name]) -> dict[int, float]:
        """Return the threshold of each column that defines storms, by the column's number."""
        if not isinstance(peaks := self.events, Peaks):
            return {}
        numbers = positions(peaks.columns, columns, "events.peaks")
        return dict(zip(numbers, peaks.thresholds, strict=False))

    def with_storms(self, count: int | None) -> Self:
        """Return the record had the same series held `count` storms, as a resample's does."""
        if count is None or not isinstance(self.events, Peaks):
            return self
        events = self.events.model_copy(update={"count": count})
        return self.model_copy(update={"events": events, "rows_per_year": events.per_year})

    def rated(self, joint: Joint, per_year: float | None) -> Rated:
        """Return the joint with the number of its rows in a year, which return periods need.

        `per_year` is the user's count of the table's rows in a year. Of a series, only some rows
        are storms, so their rate is that share of it.
        """
        if (rule := self.events) is None:
            return Rated(joint, per_year or self.rows_per_year)
        if not isinstance(rule, Peaks):
            if per_year:
                raise InputError(
                    f"Each row of this model is a {rule.block}'s maxima, so its periods are in "
                    "years already. Leave out --per-year."
                )
            return Rated(joint, self.rows_per_year, f"{rule.block}s")
        share = rule.count / rule.series_rows
        storms_per_year = per_year * share if per_year else self.rows_per_year
        return Rated(joint, storms_per_year, "storms", None if rule.years else share)


def _runs(table: Table) -> list[Runs]:
    """Return the mean run of exceedances of each column whose extremes come in runs."""
    found, step = [], table.calendar.usual_step if table.calendar else None
    for name, column in table.values.drop(columns=table.categories).iloc[:, :RUN_COLUMNS].items():
        sizes = run_sizes((column > column.quantile(USUAL_QUANTILE)).to_numpy())
        if len(sizes) and (rows := float(np.mean(sizes))) >= LEAST_MEAN_RUN:
            found.append(Runs(column=name, rows=rows, seconds=rows * step if step else None))
    return found
