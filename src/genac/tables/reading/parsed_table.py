"""A parsed table, from a file or from Python, and the choice of its columns and censoring flags."""

import numbers
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from genac import limits
from genac.advice import as_key
from genac.errors import InputError, listing, note, warn
from genac.tables.calendar import Timeline
from genac.tables.column_types import ColumnType
from genac.tables.reading.categories import category_types, has_few_levels
from genac.tables.reading.columns import TEXT, Column, as_frame, parsed
from genac.tables.reading.filling import filled_cells, plain_cells
from genac.tables.reading.frames import frame_of, is_foreign
from genac.tables.reading.labels import CONSTANT, DATES, EMPTY, IDS, mark_labels, name_the_unnamed
from genac.tables.reading.missing_codes import warn_of_codes
from genac.tables.reading.numbers import matching, spell, texts
from genac.tables.reading.options import ReadOptions
from genac.tables.reading.pivot import long_table, pivoted, series_names
from genac.tables.reading.timeline import best_timeline, words
from genac.tables.summary import ColumnSummary
from genac.tables.table import ABOVE, BELOW, Name, Table, levels

# How a censoring flag may be spelt.
YES = r"1(?:[.,]0*)?|true|t|yes|y"
NO = r"0(?:[.,]0*)?|false|f|no|n"
FLAG_NAME = re.compile(r".*censor.*|(.* )?(cens?|capped)( .*)?")

# A DataFrame keeps its own index, unless it has text or one of these to label its rows.
INDEX_NAMES = re.compile(r"label\d+|index|id|row_?(names?|id)?|dat(e|um)|(date)?time(stamp)?|year")


@dataclass(frozen=True)
class ParsedTable:
    """All the columns of a table, parsed and classed, before those to fit are chosen."""

    columns: list[Column]
    cells: pd.DataFrame  # as they were given
    from_file: bool
    has_names: bool = True  # False for a bare array
    # The columns of a polars, Arrow or xarray table, which their positions also address.
    numbered: Mapping[int, Column] = field(default_factory=dict)
    from_sheet: bool = False  # whether its numbers were spelt by `grid.sheet_grid`

    @property
    def index(self) -> pd.Index:
        """The rows' numbers in a file, or a frame's own index."""
        return self.cells.index

    def choose(
        self,
        wanted: Sequence[Name] | None = None,
        censored: Mapping[Any, Name] | None = None,
        types: Mapping[Name, ColumnType] | None = None,
        categories: bool = False,
    ) -> Table:
        """Return the wanted columns, or else all that hold measurements, indexed by the labels.

        `censored` names, for any column, the flag that is 1 where its value is right-censored.
        `types` are a fitted model's, by which labels, True/False and durations are encoded.
        Without them, wanted text is a category, and so with `categories` is any of few levels.
        """
        fitted = {self.find(name): column_type for name, column_type in (types or {}).items()}
        flags = {self.find(of): self.find(flag) for of, flag in (censored or {}).items()}
        if wanted is None:
            chosen = [c for c in self.columns if not c.aside or (categories and has_few_levels(c))]
        else:
            chosen = [self.find(name) for name in wanted]
        chosen = [column for column in chosen if column not in flags.values()]
        if types is None:
            fitted = category_types(chosen, categories, self.from_file)
        if unused := [str(column.name) for column in flags if column not in chosen]:
            raise InputError(f"censored gives a flag to {listing(unused)}, which is not fitted.")
        names = [column.name for column in chosen]
        if repeated := [name for name, count in Counter(map(str, names)).items() if count > 1]:
            raise InputError(f"More than one column is called {listing(repeated)}.")
        limits.check_limit("columns", len(chosen), limits.COLUMNS)
        values = np.empty((len(self.index), len(chosen)), order="F")
        sides = np.zeros(values.shape, np.int8)
        for j, column in enumerate(chosen):
            values[:, j] = column.numbers(fitted.get(column))
            is_category = column in fitted and fitted[column].kind == "category"
            # In a label such as <50K, the sign marks no bound.
            if column.sides is not None and not is_category:
                sides[:, j] = column.sides
            if column in flags and is_category:
                raise InputError(f"{column.name!r} is a category, and takes no censoring flag.")
            if column in flags:
                sides[:, j] = flagged_sides(flags[column].cells, values[:, j], sides[:, j])
        for caveat in [column.caveat for column in chosen if column.caveat][:10]:
            warn(caveat)
        used = {*chosen, *flags.values()}
        aside = [column for column in self.columns if column.aside and column not in used]
        frame = pd.DataFrame(values, self._row_labels(aside), names, copy=False)
        if wanted is None:
            _tell_of(aside, self.from_file)
            _hint_at_flags([c for c in self.columns if c not in flags.values()], self.from_file)
        if wanted is None or len(chosen) == 1:
            self._check_is_wide(chosen)
        if wanted is None or self.from_file:
            warn_of_codes(frame, self.from_file)
        reasons = {str(column.name): _reason(column) for column in aside}
        reasons |= {str(flag.name): "a censoring flag" for flag in flags.values()}
        typed = {c.name: column_type for c in chosen if (column_type := fitted.get(c, c.type))}
        places = {j: column.name for j, column in self.numbered.items() if column in chosen}
        roles = {c: _reason(c) if c.aside else "not chosen" for c in self.columns}
        roles |= dict.fromkeys(chosen, "fitted") | dict.fromkeys(flags.values(), "censoring flag")
        summary = [column.summary(role) for column, role in roles.items()]
        timeline = self._timeline
        if timeline and np.isnan(timeline.readings[0]).any():
            timeline = None
        return Table(
            frame, sides, reasons, self._labels, typed, places, summary, timeline=timeline,
            flags={column.name: flag.name for column, flag in flags.items()},
            codes=list(chosen[0].codes) if chosen else [],
        )  # fmt: skip

    def has(self, name: Name) -> bool:
        """Return whether the table has a column of this name."""
        return bool(self._named(name))

    def with_empty(self, names: Sequence[Name]) -> "ParsedTable":
        """Return the table with a column of missing cells for each of the names that it lacks."""
        cells = pd.Series(np.nan, self.index)
        lacking = [name for name in names if not self.has(name)]
        empty = [Column(name, cells, cells.to_numpy(), aside=EMPTY) for name in lacking]
        return replace(self, columns=[*self.columns, *empty])

    def filled(
        self,
        names: Sequence[Name],
        fills: Table,
        types: Mapping[Name, ColumnType],
        flags: Mapping[Name, Name],
    ) -> pd.DataFrame:
        """Return the cells as they were given, with the `fills` in the named columns' gaps.

        A fill that is only a bound is typed as <1 or >500, or else marked in its column of `flags`.
        """
        cells = self.cells.copy()
        for column in self.columns if self.from_file else ():
            cells.isetitem(column.position, plain_cells(column, self.from_sheet))

        def fill(column: Column, gaps: np.ndarray, *content: Any) -> None:
            if gaps.any():
                given = cells.iloc[:, column.position]
                cells.isetitem(column.position, filled_cells(given, gaps, *content))

        numbers = fills.values.to_numpy().T
        for name, column, x, sides in zip(
            names, self.matched(names), numbers, fills.sides.T, strict=True
        ):
            column_type = types.get(name)
            if column_type and column_type.kind == "category":
                # A level that the model has not seen is unknown to it, and still no gap.
                gaps = column.labels_among(column_type.labels).isna().to_numpy()
            else:
                gaps = np.isnan(column.numbers(column_type))
            if column.name in flags:
                flag = self.find(flags[column.name])
                is_blank = gaps & flag.labels.isna().to_numpy()
                fill(flag, is_blank, 1.0 * (sides == ABOVE), np.zeros_like(sides), None)
                sides = np.where(is_blank & (sides == ABOVE), 0, sides)
            fill(column, gaps, x, sides, column_type)
        return cells

    def matched(self, names: Sequence[Name]) -> list[Column]:
        """Return the columns of these names, or all in their order if the table is a bare array."""
        is_bare = not self.has_names and self.cells.shape[1] == len(names)
        return self.columns[: len(names)] if is_bare else [self.find(name) for name in names]

    def summary(self) -> list[ColumnSummary]:
        """Return a summary of each column, with the role that it has before any are chosen."""
        return [
            c.summary(_reason(c) if c.aside else "unreadable" if c.fault else "numbers")
            for c in self.columns
        ]

    def find(self, name: Name) -> Column:
        """Return the column of this name, ignoring case if need be, or raise an `InputError`."""
        found = self._named(name)
        if found[1:]:
            raise InputError(f"More than one column is called {name!r}.")
        if found:
            return found[0]
        message = f"There is no column {name!r}; the table has {listing(self._by_name)}."
        for column in self.columns:
            is_long = column.aside in (TEXT, IDS) and self._may_be_long
            if is_long and (column.cells.astype(str) == str(name)).sum() > 1:
                raise InputError(f"{message} {long_table(column.name, 'VALUES')}")
        raise InputError(message)

    def _named(self, name: Name) -> list[Column]:
        # genac writes an apostrophe before a name that a spreadsheet would take for a formula.
        found = self._by_name.get(str(name), []) + self._by_name.get(f"'{name}", [])
        loose = str(name).strip().casefold()
        found = found or [c for c in self.columns if str(c.name).strip().casefold() == loose]
        if not found and str(name).isdecimal() and int(name) in self.numbered:
            return [self.numbered[int(name)]]
        return found

    @cached_property
    def _by_name(self) -> dict[str, list[Column]]:
        found: dict[str, list[Column]] = {}
        for column in self.columns:
            found.setdefault(str(column.name), []).append(column)
        return found

    @cached_property
    def _labels(self) -> pd.DataFrame:
        labels = [column for column in self.columns if column.aside in (DATES, TEXT, IDS)]
        index = levels(self.index)
        return pd.concat([as_frame(labels), index], axis=1) if labels else index

    @cached_property
    def _timeline(self) -> Timeline | None:
        return best_timeline(self._labels) if len(self.index) else None

    @property
    def _may_be_long(self) -> bool:
        """Whether a pivot could pair its rows: not if each has a date of its own."""
        return (
            not self._timeline or pd.Series(self._timeline.readings[0]).dropna().duplicated().any()
        )

    def _row_labels(self, aside: list[Column]) -> pd.Index:
        labels = [
            column.cells.rename(str(column.name))
            for column in aside
            if column.aside not in (CONSTANT, EMPTY)
            if self.from_file
            or column.values is None
            or INDEX_NAMES.fullmatch(str(column.name).lower())
        ]
        if labels[1:]:
            return pd.MultiIndex.from_arrays(labels)
        return pd.Index(labels[0]) if labels else self.index

    def _check_is_wide(self, chosen: list[Column]) -> None:
        """Refuse a long table with one column of values, and warn that one with more is pooled."""
        keys = [c for c in self.columns if c.aside in (TEXT, IDS) and c not in chosen]
        keys = [key for key in keys if 1 < key.cells.nunique() <= len(self.index) / 2]
        if not keys or not chosen:
            return
        names = series_names(self._labels, self._timeline) if self._timeline else None
        if len(chosen) == 1 and self._may_be_long:
            fewest_levels = min(keys, key=lambda key: key.cells.nunique())
            advice = long_table(names or fewest_levels.name, chosen[0].name)
            raise InputError(f"A copula needs at least 2 columns of numbers, got 1. {advice}")
        if names is not None:
            advice = long_table(names, chosen[0].name)
            warn(f"Each date has a row for each {names!r}, and all their rows are pooled. {advice}")


def as_table(source: Any, codes: Sequence[str] = ()) -> ParsedTable:
    """Return the parsed table of any frame, array or tensor. Text is read as numbers.

    `codes` are more spellings of a missing cell.
    """
    frame = frame_of(source)
    columns = _columns(frame, ReadOptions(missing=[*codes]), None, from_file=False)
    has_names = frame is source or not frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    numbered = dict(enumerate(columns)) if has_names and is_foreign(source) else {}
    return ParsedTable(name_the_unnamed(columns), frame, False, has_names, numbered)


def file_table(
    cells: pd.DataFrame, options: ReadOptions, separator: str | None = None
) -> ParsedTable:
    """Return the parsed table of a file's data rows, pivoted to a wide one if `options` asks."""
    columns = name_the_unnamed(_columns(cells, options, separator, from_file=True))
    table = ParsedTable(columns, cells, from_file=True)
    if options.pivot is None:
        return table
    columns = pivoted(table.columns, *map(table.find, options.pivot))
    for position, column in enumerate(columns):
        column.position = position
        if column.aside is None and np.isnan(column.numbers()).all():
            column.aside = EMPTY
    wide = pd.concat([column.cells.rename(column.name) for column in columns], axis=1)
    return ParsedTable(columns, wide, from_file=True)


def flagged_sides(flag: pd.Series, values: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Return `sides` with ABOVE, for right-censored, where the flag column is 1, true or yes.

    Raises `InputError` for a flag that is neither yes nor no, unless it and its value are missing.
    """
    cells = texts(flag.astype("string").fillna("")).str.strip()
    yes, no = (matching(cells.str.lower(), words) for words in (YES, NO))
    present = ~np.isnan(values)
    for wrong, complaint in (
        (
            ~yes & ~no & (present | ~spell(cells).missing),
            "but a censoring flag is 1 where the truth lies above the value, and 0 elsewhere",
        ),
        (yes & (sides == BELOW), "which puts the truth above a value that is typed with <"),
    ):
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(
                f"Row {flag.index[row]}, column {flag.name!r} holds {cells.iloc[row]!r}, "
                f"{complaint}."
            )
    return np.where(yes & present, ABOVE, sides).astype(np.int8)


def _reason(column: Column) -> str:
    return column.type.description if column.type and column.aside != EMPTY else str(column.aside)


def _joined(items: list[str], most: int) -> str:
    """Return the items joined by commas, with an ellipsis for any after the first `most`."""
    return ", ".join([*items[:most], "…"] if len(items) > most else items)


def _tell_of(aside: list[Column], from_file: bool) -> None:
    """Log the columns that were set aside, and warn of any that the user may have meant to fit."""
    if aside:
        told = [f"{column.name} ({_reason(column)})" for column in aside]
        note("set aside", f"Set aside: {_joined(told, 30)}.")
    if names := [str(column.name) for column in aside if has_few_levels(column)]:
        key = "data.categories=true" if from_file else "categories=True"
        note("reading", f"To fit {listing(names)} as categories, set {key}.")
    for kind, why in ((EMPTY, "every cell is missing"), (CONSTANT, "every value is the same")):
        if names := [str(column.name) for column in aside if column.aside == kind]:
            warn(f"Left out {listing(names)}: {why}.")
    for column in [column for column in aside if column.doubt][:10]:
        warn(f"Left out {column.name!r}. {column.doubt}")
    remedy = f"name it in {'data.columns' if from_file else 'columns='} beside the others"
    if typed := [f"{c.name!r} ({_reason(c)})" for c in aside if c.type and c.aside != EMPTY]:
        warn(f"Left out {_joined(typed, 12)}. To fit one, {remedy}.")
    # In Python the log is silent by default, so only a warning is seen.
    named = [c for c in aside if c.values is not None and c.aside in (DATES, IDS)]
    if named and not from_file:
        names = [str(column.name) for column in named]
        warn(f"Left out {listing(names)}, named as dates or ids. To fit one, {remedy}.")


def _hint_at_flags(columns: list[Column], from_file: bool) -> None:
    """Warn of a 0/1 column that is named like a censoring flag, but was not declared as one."""
    for column in columns:
        if FLAG_NAME.fullmatch(words(column.name)) and (column.values is not None or column.type):
            values = column.numbers()
            if set(np.unique(values[~np.isnan(values)])) == {0, 1}:
                remedy = f"censored={{NAME: {column.name!r}}}"
                if from_file:
                    remedy = as_key("data.censored", {"NAME": column.name})
                warn(
                    f"Column {column.name!r} looks like a censoring flag. If it is 1 where the "
                    f"truth lies above the value of a column NAME, set {remedy}."
                )


def _columns(
    cells: pd.DataFrame, options: ReadOptions, separator: str | None, from_file: bool
) -> list[Column]:
    columns = parsed(cells, [_name(name) for name in cells.columns], options, separator)
    mark_labels(columns, from_file)
    return columns


def _name(name: Any) -> Name:
    if isinstance(name, tuple):
        return " ".join(str(part) for part in name if str(part))
    return int(name) if isinstance(name, numbers.Integral) else str(name)
