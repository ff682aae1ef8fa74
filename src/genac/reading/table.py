"""Telling a table's numbers from its labels, whether it came from a file or from Python."""

import logging
import numbers
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from genac.errors import InputError, listing, warn
from genac.reading.flags import flagged_sides
from genac.reading.numbers import Spelling, texts
from genac.reading.observed import Observed
from genac.reading.options import ReadOptions, option

log = logging.getLogger(__name__)

Name = str | int

UNNAMED = re.compile(r"|Unnamed: \d+")
LABEL_NAMES = re.compile(r"index|id|row_?(names?|id)?|date|datum|(date)?time(stamp)?|year", re.I)
SENTINELS = (-999, -9999, -99999, -999.9, -99.99)


@dataclass
class Table:
    """Columns by position, each with its cells and, if they are numbers, its values."""

    cells: pd.DataFrame
    names: list[Name]
    values: dict[int, np.ndarray] = field(default_factory=dict)
    sides: dict[int, np.ndarray] = field(default_factory=dict)  # of cells typed as <1.3 or >500
    labels: list[int] = field(default_factory=list)  # set aside, unless they are asked for
    faults: dict[int, str] = field(default_factory=dict)  # raised only if the column is used

    def choose(
        self, wanted: Sequence[Name] | None = None, censored: Mapping[Any, Name] | None = None
    ) -> Observed:
        """The wanted columns, or else all that hold measurements, indexed by the labels.

        `censored` names, for any column, the flag that is 1 where the truth lies above its value.
        """
        flags = {self._position(of): self._position(flag) for of, flag in (censored or {}).items()}
        usable = [j for j in range(len(self.names)) if j in self.values or j in self.faults]
        chosen = [j for j in usable if j not in self.labels]
        if wanted is not None:
            chosen = [self._position(name) for name in wanted]
        elif len(self.cells) and (empty := [j for j in chosen if self._is_empty(j)]):
            warn(f"Left out {listing([str(self.names[j]) for j in empty])}: every cell is missing.")
            chosen = [j for j in chosen if j not in empty]
        chosen = [j for j in chosen if j not in flags.values()]
        if unused := [str(self.names[j]) for j in flags if j not in chosen]:
            raise InputError(f"censored gives a flag to {listing(unused)}, which is not fitted.")
        names = [self.names[j] for j in chosen]
        if repeated := [name for name, count in Counter(map(str, names)).items() if count > 1]:
            raise InputError(f"More than one column is called {listing(repeated)}.")
        for j in chosen:
            if j in self.faults or j not in self.values:
                raise InputError(self.faults.get(j, f"Column {self.names[j]!r} holds no numbers."))
        frame = pd.DataFrame({j: self.values[j] for j in chosen}, index=range(len(self.cells)))
        frame = frame.set_axis(names, axis=1).set_axis(self.cells.index)
        if aside := [j for j in self.labels if j not in (*chosen, *flags.values())]:
            titles = [str(self.names[j]) for j in aside]
            log.info(f"Set aside as row labels: {listing(titles)}.")
            labels = self.cells.iloc[:, aside].set_axis(titles, axis=1)
            frame.index = pd.MultiIndex.from_frame(labels) if aside[1:] else labels.iloc[:, 0]
        sides = np.zeros(frame.shape, np.int8)
        for column, j in enumerate(chosen):
            sides[:, column] = self.sides.get(j, 0)
            if j in flags:
                flag = self.cells.iloc[:, flags[j]]
                sides[:, column] = flagged_sides(flag, self.values[j], sides[:, column])
        reasons = dict.fromkeys(aside, "row labels") | dict.fromkeys(flags.values(), "a flag")
        return Observed(frame, sides, {str(self.names[j]): why for j, why in reasons.items()})

    def _is_empty(self, position: int) -> bool:
        return position in self.values and bool(np.isnan(self.values[position]).all())

    def _position(self, name: Name) -> int:
        # genac writes an apostrophe before a name that a spreadsheet would take for a formula.
        found = [j for j, own in enumerate(self.names) if str(own) in (str(name), f"'{name}")]
        loosely = [
            str(own).strip().casefold() == str(name).strip().casefold() for own in self.names
        ]
        found = found or np.flatnonzero(loosely).tolist()
        if not found:
            known = listing([str(own) for own in self.names])
            raise InputError(f"There is no column {name!r}; the table has {known}.")
        if found[1:]:
            raise InputError(f"More than one column is called {name!r}.")
        return found[0]


def as_table(
    source: Any, options: ReadOptions | None = None, separator: str | None = None
) -> Table:
    """From a DataFrame or an array. Cells of text are parsed; `separator` is their file's."""
    options, cells = options or ReadOptions(), _frame(source)
    table = Table(cells, [_name(name) for name in cells.columns])
    spellings: dict[int, Spelling] = {}
    for j, (_, column) in enumerate(cells.items()):
        if column.dtype.kind in "biuf":
            table.values[j] = column.to_numpy(float, na_value=np.nan)
        elif column.dtype.kind in "mMc":
            table.labels.append(j)
        else:
            spellings[j] = Spelling(texts(column.astype("string").fillna("")), options.missing)
    _parse(table, spellings, options, separator)
    _name_and_label(table, options)
    return table


def _frame(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, str) or hasattr(source, "__fspath__"):
        raise InputError("A table is a DataFrame or an array, not a path. Read the file first.")
    try:
        return pd.DataFrame(source.detach().numpy() if hasattr(source, "detach") else source)
    except (ValueError, TypeError) as error:
        raise InputError(f"A table is a DataFrame or a 2-D array: {error}") from None


def _name(name: Any) -> Name:
    if isinstance(name, tuple):
        return " ".join(str(part) for part in name if str(part))
    return int(name) if isinstance(name, numbers.Integral) else str(name)


def _parse(
    table: Table, spellings: dict[int, Spelling], options: ReadOptions, separator: str | None
) -> None:
    numeric = {j: s for j, s in spellings.items() if s.numeric.sum() >= s.words.sum()}
    table.labels += [j for j in spellings if j not in numeric]
    file_marks = {
        mark for mark in ("point", "comma") if any(s.votes(mark) for s in numeric.values())
    }
    for j, spelling in numeric.items():
        where = f"column {table.names[j] or j + 1!r}"
        mark = options.decimal or _decimal_mark(spelling, file_marks, separator)
        if mark is None:
            row, cell = next(spelling.ambiguous().items())
            table.faults[j] = (
                f"Row {row}, {where}: {cell!r} may hold a decimal mark or a thousands mark. "
                f"Set {option('decimal', 'point')}, or comma."
            )
        elif (stray := ~spelling.valid[mark] & ~spelling.missing).any():
            row, cell = next(spelling.cells[stray].items())
            remedy = f"if it means missing, set {option('missing', 'WORD')}"
            if spelling.numeric[stray.argmax()]:
                remedy = f"the decimal mark there is a {mark}"
            table.faults[j] = f"Row {row}, {where}: {cell!r} is not a number; {remedy}."
        else:
            table.values[j], table.sides[j] = spelling.values(mark), spelling.sides


def _decimal_mark(spelling: Spelling, file_marks: set[str], separator: str | None) -> str | None:
    """By the column's own cells, or else by the other columns'. None if nothing settles it."""
    points, commas = spelling.votes("point"), spelling.votes("comma")
    if points or commas or (ambiguous := spelling.ambiguous()).empty:
        return "comma" if commas > points else "point"
    if len(file_marks) == 1:
        return next(iter(file_marks))
    has_commas = ambiguous.str.contains(",").any()
    if not has_commas and separator != ";":
        return "point"
    # 987 beside 12,500: a writer of decimals would have given 987,000 or else 12,5.
    if len(ambiguous) < spelling.numeric.sum() and ambiguous.str.contains(r"[.,]..0").any():
        return "point" if has_commas else "comma"
    return None


def _name_and_label(table: Table, options: ReadOptions) -> None:
    has_header = any(name != "" for name in table.names)
    for j, name in enumerate(table.names):
        is_unnamed = isinstance(name, str) and bool(UNNAMED.fullmatch(name))
        if j in table.values:
            values = table.values[j]
            if is_unnamed and np.isnan(values).all():
                del table.values[j]
            elif _is_label(
                values, name, is_unnamed and has_header, is_first=j == len(table.labels)
            ):
                table.labels.append(j)
            elif options.missing:
                table.values[j] = np.where(values == _number(options.missing), np.nan, values)
    table.labels.sort()
    # Numbered without the labels, so that the names are those of the same table without them.
    measured = sorted({*table.values, *table.faults} - {*table.labels})
    for j, name in enumerate(table.names):
        if isinstance(name, str) and UNNAMED.fullmatch(name):
            kind, peers = ("x", measured) if j in measured else ("label", table.labels)
            table.names[j] = f"{kind}{peers.index(j) + 1}" if j in peers else ""


def _is_label(values: np.ndarray, name: Name, is_index: bool, is_first: bool) -> bool:
    """Row numbers, and dates written as numbers."""
    if len(values) < 2 or not (values == values.round()).all():
        return False
    steps = np.diff(values)
    if is_index and is_first:
        return True
    if LABEL_NAMES.fullmatch(str(name)):
        return bool((steps >= 0).all() or (steps <= 0).all() or len(set(values)) == len(values))
    return is_first and len(values) > 4 and bool((steps == 1).all())


def _number(text: str) -> float:
    return Spelling(texts([text])).values("point")[0]


def positions(wanted: Iterable[Any], names: Sequence[Name], what: str) -> list[int]:
    """The numbers of columns that an argument, `what`, names."""
    known = {str(name): j for j, name in enumerate(names)}
    for name in wanted:
        if str(name) not in known:
            raise InputError(f"{what} names {name!r}, but the columns are {listing(known)}.")
    return [known[str(name)] for name in wanted]


def warn_of_sentinels(frame: pd.DataFrame) -> None:
    for name, least in frame.min().items():
        if least in SENTINELS and frame[name][frame[name] > least].min() > least / 2:
            remedy = option("missing", f"{least:g}")
            warn(f"Column {name!r} holds {least:g}. If that means missing, set {remedy}.")
