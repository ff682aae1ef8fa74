"""What a model remembers of the rows that it has seen, and where new rows stand against them.

Dated rows are known by their times. Undated rows are known by hashes of runs of rows, each run so
long that no other rows match it by chance. All tables here are oldest first.
"""

import math
import zlib
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, NonNegativeInt

from genac.errors import warn
from genac.schema import Record
from genac.tables.calendar import Calendar, spelt_time
from genac.tables.table import Table

# A remembered run has enough rows that other rows equal it with no more than this probability.
RUN_CHANCE = 1e-12
# A remembered run has no more rows than this, however often rows repeat.
LONGEST_RUN = 100
# A match of only part of a run is believed if chance gives it with less than this probability.
BELIEVED_CHANCE = 1e-3
# This many runs, evenly spread, show where an undated table overlaps the known rows.
LANDMARKS = 128
# The probability that two rows are equal is estimated from this many of a table's last rows.
COUNTED_ROWS = 20_000
# A model of format 3 has hashes of single rows, which are believed if this share of them is found.
FOUND_FINGERPRINTS = 0.9
# Fewer hashes of single rows than this are ignored, since all could be found by chance.
FEWEST_FINGERPRINTS = 20
ONE_DAY = np.timedelta64(1, "D")
CENTURY = 36_525 * ONE_DAY  # from any day of the 1900s, after its first February
HALF_A_CENTURY = CENTURY // 2

Hash = Annotated[int, Field(ge=0, lt=2**53)]
# The hash of a run, and the number of rows before it.
Landmark = Annotated[list[Hash], Field(min_length=2, max_length=2)]


class Moment(Record):
    """A row's local time, and its clock's offset from UTC in seconds, if the table gave one."""

    time: Annotated[str, Field(pattern=r"^\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\d)?$")]
    utc_offset: int | None = None
    # False only for a time from format 3, whose century and whose clock are both in doubt.
    is_century_known: bool = True

    @classmethod
    def of(cls, calendar: Calendar | None, row: int) -> Self | None:
        """Return the moment of one row, or None for an undated table."""
        if calendar is None:
            return None
        offsets = calendar.utc_offsets
        offset = None if offsets is None else int(offsets[row])
        return cls(time=spelt_time(calendar.times[row]), utc_offset=offset)

    def until(self, calendar: Calendar) -> np.ndarray:
        """Return the time from this moment to each row, which is negative for an earlier row."""
        times, time = calendar.on_clock(self.utc_offset), np.datetime64(self.time, "s")
        if not self.is_century_known and len(times) and time - times.max() > HALF_A_CENTURY:
            time -= CENTURY
        return times - time

    def may_be_local_and_precede(self, calendar: Calendar) -> bool:
        """Return whether this is a time of format 3 that is before all rows, on their local clock.

        That format turned an ISO time to UTC, but dropped the offset of a time in any other form.
        """
        return not self.is_century_known and bool((self.until(Calendar(calendar.times)) > 0).all())


class Match(NamedTuple):
    """Where the known rows end in a table: after `stop` of its rows."""

    stop: int
    is_sure: bool  # if not, its rows equal the last known ones, but chance could explain that


class Ending(Record):
    """The last of some known rows: its moment, and the hashes of the run that it ends."""

    moment: Moment | None
    hashes: Annotated[list[Hash], Field(max_length=LONGEST_RUN)]
    chance: Annotated[float, Field(gt=0, le=1)]  # the probability that one row equals another
    times_repeat: bool = False  # whether several rows may have one time

    @classmethod
    def of(cls, table: Table) -> Self:
        """Return the ending of a table, with a run that suits how often its rows repeat."""
        hashes = row_hashes(table.values.to_numpy()[-COUNTED_ROWS:])
        counts = np.unique(hashes, return_counts=True)[1]
        # The share of pairs of rows that are equal. One more such pair keeps it above 0.
        of_any_two = ((counts * (counts - 1)).sum() + 1) / (len(hashes) * (len(hashes) - 1) + 1)
        of_neighbours = (hashes[1:] == hashes[:-1]).sum() / len(hashes)
        chance = float(max(of_any_two, of_neighbours))
        return cls(moment=None, hashes=[], chance=chance).followed_by(table)

    @property
    def run_length(self) -> int:
        """The fewest rows n for which `chance` ** n is below `RUN_CHANCE`, up to `LONGEST_RUN`."""
        needed = math.log(RUN_CHANCE) / min(math.log(self.chance), -1e-9)
        return min(math.ceil(needed), LONGEST_RUN)

    def followed_by(self, table: Table) -> Self:
        """Return the ending once the table's rows are known too."""
        hashes = [*self.hashes, *row_hashes(table.values.to_numpy()[-LONGEST_RUN:]).tolist()]
        calendar = table.calendar
        repeat = calendar is not None and not np.diff(calendar.on_clock(0)).all()
        return self.model_copy(
            update={
                "moment": Moment.of(calendar, -1),
                "hashes": hashes[-self.run_length :],
                "times_repeat": self.times_repeat or bool(repeat),
            }
        )

    def find(self, table: Table) -> Match | None:
        """Return where this ending lies in a table, or None if nothing shows that.

        Times settle it. But a time can hold several rows, and one day can be written with its hour
        or without, so within a day of the ending, its run of values is believed first.
        """
        x = table.values.to_numpy()
        if self.moment is None or table.calendar is None:
            return self._by_values(x, np.arange(1, len(x) + 1))
        since = self.moment.until(table.calendar)
        times_repeat = self.times_repeat or (since == 0).sum() > 1
        match = self._by_values(x, 1 + np.flatnonzero(np.abs(since) < ONE_DAY))
        if match and match.is_sure and (times_repeat or match.stop >= len(self.hashes)):
            return match
        stop = int((since < 0 if times_repeat else since <= 0).sum())
        # A table that begins with the last prices seen has zeros for its first changes.
        lacks_last_row = self.hashes and (np.abs(x[:1]) > 1e-9).any()
        if stop and lacks_last_row and self.moment.may_be_local_and_precede(table.calendar):
            warn(
                "The model is from genac 0.3, which did not store whether its last time, "
                f"{self.moment.time}, is local or UTC. It was taken as local, so these rows all "
                "follow it. To settle that, begin with a day of the earlier rows."
            )
            stop = 0
        return Match(stop, True)

    def _by_values(self, x: np.ndarray, stops: np.ndarray) -> Match | None:
        """Return the one of `stops` before which the rows `x` end as the remembered run does.

        A stop near the start of `x` has room for only the run's last rows. The longest match wins.
        """
        if not len(stops) or not self.hashes:
            return None
        first = max(stops[0] - len(self.hashes), 0)
        hashes, candidates = row_hashes(x[first : stops[-1]]), len(stops)
        for back, wanted in enumerate(reversed(self.hashes), 1):
            stops = stops[(stops < back) | (hashes[(stops - back - first).clip(0)] == wanted)]
        if not len(stops):
            return None
        lengths = stops.clip(max=len(self.hashes))
        stop, length = int(stops[lengths.argmax()]), int(lengths.max())
        # A match at the table's start had one place to occur by chance. Any other had them all.
        tries = candidates if stop > length else 1
        is_alone = (lengths == length).sum() == 1
        return Match(stop, bool(is_alone and self.chance**length * tries < BELIEVED_CHANCE))


class Seen(Record):
    """The stretch of a table from which a model's training rows came."""

    first: Moment | None = None
    ending: Ending | None = None  # None in an undated model of an older format
    landmarks: list[Landmark] = Field(default=[], max_length=LANDMARKS)
    rows: NonNegativeInt = 0
    fingerprints: list[Hash] = Field(default=[], max_length=LANDMARKS)  # only from format 3

    @classmethod
    def of(cls, table: Table) -> Self:
        """Return the record of a table's rows."""
        ending = Ending.of(table)
        runs = _run_hashes(table, ending.run_length)
        _, starts, counts = np.unique(runs, return_index=True, return_counts=True)
        # A run that repeats, as in a dry spell, would also turn up in any other table.
        starts = np.sort(starts[counts == 1])
        spread = np.linspace(0, len(starts) - 1, min(LANDMARKS, len(starts))).astype(int)
        landmarks = [[int(runs[start]), int(start)] for start in starts[spread]]
        first = Moment.of(table.calendar, 0)
        return cls(first=first, ending=ending, landmarks=landmarks, rows=len(table.values))

    def overlap(self, table: Table) -> range:
        """Return the numbers of the table's rows that lie within this stretch."""
        if self.ending is None:
            return self._by_fingerprints(table)
        if self.ending.moment and table.calendar and (match := self.ending.find(table)):
            earlier = (self.first.until(table.calendar) < 0).sum() if self.first else 0
            return range(int(earlier), match.stop)
        found = self._by_landmarks(table, self.ending.run_length) or self._by_fingerprints(table)
        if found:
            return found
        match = self.ending.find(table)
        if match and match.is_sure:
            return range(max(match.stop - self.rows, 0) if self.rows else 0, match.stop)
        return range(0)

    def _by_landmarks(self, table: Table, run_length: int) -> range:
        """Return the table's rows from the first landmark found to the last.

        At either end the range goes on as far as the known rows do, unless a landmark that should
        then lie in the table is missing from it.
        """
        runs = _run_hashes(table, run_length)
        starts = {landmark[0]: landmark[1] for landmark in self.landmarks}
        if not len(places := np.flatnonzero(np.isin(runs, list(starts)))):
            return range(0)
        first, last = int(places[0]), int(places[-1])
        known = np.array(sorted(starts.values()))
        before, after = starts[int(runs[first])], starts[int(runs[last])]
        reaches_back = not ((known < before) & (known >= before - first)).any()
        reaches_on = not ((known > after) & (known < after + len(runs) - last)).any()
        start = max(first - before, 0) if reaches_back else first
        stop = last + self.rows - after if reaches_on else last + run_length
        return range(start, min(stop, len(table.values)))

    def _by_fingerprints(self, table: Table) -> range:
        """Return the rows up to the last that a model of format 3 knows, if it finds nearly all."""
        if len(self.fingerprints) < FEWEST_FINGERPRINTS:
            return range(0)
        hashes = row_hashes(table.values.to_numpy())
        if np.isin(self.fingerprints, hashes).mean() < FOUND_FINGERPRINTS:
            return range(0)
        return range(int(np.flatnonzero(np.isin(hashes, self.fingerprints))[-1]) + 1)


def row_hashes(rows: np.ndarray) -> np.ndarray:
    """Return the CRC-32 of each row in single precision, which hides how a return was computed."""
    rounded = (np.nan_to_num(rows) + 0.0).clip(-1e38, 1e38).astype("<f4", order="C")
    return np.fromiter(map(zlib.crc32, rounded), np.uint64, len(rounded))


def _run_hashes(table: Table, length: int) -> np.ndarray:
    """Return a hash of the `length` rows that start at each row, where that many follow."""
    hashes = row_hashes(table.values.to_numpy())
    runs = np.zeros(max(len(hashes) - length + 1, 0), np.uint64)
    for step in range(length):
        # Fibonacci hashing: the multiplier is 2⁶⁴ over the golden ratio, and products wrap round.
        runs = (runs + hashes[step : step + len(runs)]) * np.uint64(0x9E3779B97F4A7C15)
    return runs >> np.uint64(11)  # 53 bits survive a JSON reader that has only floats.
