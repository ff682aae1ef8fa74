"""How rows follow each other in time. Answers ask a `Process`, and never whether it moves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import repeat
from typing import Protocol

import numpy as np

from genac.copula.boxes import log_likelihood
from genac.copula.intervals import Intervals
from genac.errors import InputError
from genac.model.dynamics.filters import DynamicsName
from genac.model.joint.distribution import Joint
from genac.model.joint.sampling import draw_rows
from genac.tables.preparing import row_differences
from genac.tables.seen import Seen
from genac.tables.table import Table

# Rows are taken in blocks of about this many cells, between which a progress bar moves.
BLOCK_CELLS = 50_000
# However many columns there are, a block has this many rows.
LEAST_BLOCK_ROWS = 200

# Takes a count and a seed, and returns that many rows, of shape (count, dim).
Sampler = Callable[[int, int], np.ndarray]


@dataclass(frozen=True)
class Days:
    """Consecutive rows of a table, each of which is `locations` + `spreads` × a row of `joint`."""

    joint: Joint
    rows: Table  # standardised, so that `joint` describes them
    locations: np.ndarray | float = 0.0
    spreads: np.ndarray | float = 1.0

    @property
    def log_jacobian(self) -> np.ndarray:
        """What standardising adds to each row's log density."""
        return -(np.log(self.spreads) * self.rows.values.notna().to_numpy()).sum(1)

    def log_likelihood(self, cells: Intervals) -> np.ndarray:
        """Return the log-likelihood of each row's pseudo-observations, under that day's copula."""
        return log_likelihood(self.joint.copula, cells)

    def by_copula(self) -> Iterator["Days"]:
        """Yield these days in parts that have one copula each, which is that of their `joint`."""
        yield self


# Takes a count, and returns about that many standardised scenarios (count, dim), which are the
# worst by a guess at their losses, with those guesses (count,).
Candidates = Callable[[int], tuple[np.ndarray, np.ndarray]]


class TailQuestion(Protocol):
    """A question about the worst outcomes of a weighted total, which is asked anew for each day."""

    @property
    def exposures(self) -> np.ndarray:
        """The loss from one unit of each column, by which the worst scenarios are guessed."""

    @property
    def batches(self) -> tuple[int, int]:
        """How many batches of scenarios the answer needs, and how many scenarios make one."""

    def of_next_row(self) -> np.ndarray:
        """Return the answer for the process's next row."""

    def of_day(self, worst: Candidates, locations: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """Return the answer for a day whose rows are `locations` + `spreads` × the scenarios."""


@dataclass(frozen=True)
class Process(ABC):
    """A joint distribution fitted to the rows `seen`, and any way in which time moves it."""

    innovations: Joint  # of the rows with time filtered out; this is what is stored
    seen: Seen

    @property
    @abstractmethod
    def name(self) -> DynamicsName:
        """The value of `model.dynamics`."""

    @property
    @abstractmethod
    def next_row(self) -> Joint:
        """The distribution of the row that follows the last one seen."""

    @property
    @abstractmethod
    def last_date(self) -> str | None:
        """The date of the row that `next_row` follows, if that matters and is known."""

    @abstractmethod
    def after(self, table: Table) -> "Process":
        """Return the process once it has seen the table's new rows, with no refit."""

    @abstractmethod
    def days(self, table: Table) -> Iterator[Days]:
        """Yield the table's rows in blocks, each with its distribution given the rows before it."""

    @abstractmethod
    def each_day(
        self, table: Table, wanted: np.ndarray, question: TailQuestion
    ) -> Iterator[np.ndarray]:
        """Yield the answer for each row that `wanted` marks, given the rows before it alone."""

    @abstractmethod
    def comparable(self, table: Table) -> np.ndarray:
        """Return a mask of the cells that are outcomes of their own row's forecast."""

    @abstractmethod
    def totals(self, horizon: int) -> Sampler:
        """Return a sampler of the columns' totals over the next `horizon` rows."""

    @abstractmethod
    def changes(self, levels: Table) -> Table:
        """Return the changes of levels, such as log prices, as they were taken for the fit."""

    @property
    def block_rows(self) -> int:
        """The rows in one block of `days`."""
        return max(BLOCK_CELLS // len(self.innovations.columns), LEAST_BLOCK_ROWS)


class Independent(Process):
    """Rows that all have one distribution, whatever came before them."""

    name = "none"
    last_date = None

    @property
    def next_row(self) -> Joint:
        return self.innovations

    def after(self, table: Table) -> Process:
        raise InputError(
            "The model has no dynamics, so later rows change nothing in it. Fit it with "
            "dynamics=garch or dcc."
        )

    def days(self, table: Table) -> Iterator[Days]:
        for start in range(0, max(len(table.values), 1), self.block_rows):
            yield Days(self.innovations, table.rows(slice(start, start + self.block_rows)))

    def each_day(
        self, table: Table, wanted: np.ndarray, question: TailQuestion
    ) -> Iterator[np.ndarray]:
        return repeat(question.of_next_row(), int(wanted.sum()))

    def comparable(self, table: Table) -> np.ndarray:
        return table.values.notna().to_numpy()

    def totals(self, horizon: int) -> Sampler:
        return partial(self._totals, horizon)

    def changes(self, levels: Table) -> Table:
        return row_differences(levels)

    def _totals(self, horizon: int, count: int, seed: int) -> np.ndarray:
        total = np.zeros((count, len(self.innovations.columns)))
        for day_seed in day_seeds(seed, horizon):
            total += draw_rows(self.innovations, count, day_seed)
        return total


def day_seeds(seed: int, days: int) -> list[int]:
    """Return an independent seed for each day of a simulated path."""
    return np.random.SeedSequence(seed).generate_state(days).tolist()
