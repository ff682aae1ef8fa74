"""Parsing a table's columns into numbers or text, and telling their types."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from genac.errors import InputError, listing, warn
from genac.tables.column_types import ColumnType, decimal_floats
from genac.tables.reading.missing_codes import without_codes
from genac.tables.reading.numbers import MISSING, PATTERNS, Spelling, matching, spell, texts
from genac.tables.reading.options import ReadOptions, option
from genac.tables.summary import ColumnSummary
from genac.tables.table import Name

# Two of the reasons for which a column is set aside. `labels` has the others.
TEXT, BOUNDS = "text", "only bounds"
BOOLEAN = ColumnType(kind="boolean")
# Columns of text are parsed together until they have about this many cells.
BATCH_CELLS = 2**18
# These mean missing among numbers, but among labels they are answers like any other.
ANSWERS = {"none", "nil", "nat"}
# A number with a unit or a footnote behind it, or a fraction with a mark before it.
NEARLY_A_NUMBER = r"[-+<>~]? ?\d[\d.,]* ?[^\d]{1,8}[23]?|[^\d]{1,4}\d[\d,]*[.,]\d+"


@dataclass(eq=False)
class Column:
    """One column of a table: its raw cells, their numbers if any, and why it may not be fitted."""

    name: Name
    cells: pd.Series
    values: np.ndarray | None = None  # if its cells are numbers
    sides: np.ndarray | None = None  # if they were text, where they may be typed as <1.3
    fault: str | None = None  # why they are not, which matters only if the column is used
    aside: str | None = None  # why it is not fitted unless it is asked for
    doubt: str | None = None  # a warning for when it is set aside
    caveat: str | None = None  # a warning for when it is used
    type: ColumnType | None = None  # if it holds True/False, ordered categories or durations
    codes: Collection[str] = ()  # the user's own spellings of a missing cell
    decimal: str | None = None  # the mark by which its text was read as numbers
    position: int = 0  # among the table's cells as they were given

    def numbers(self, fitted: ColumnType | None = None) -> np.ndarray:
        """Return the values, of shape (rows,), or raise an `InputError` that says why not.

        Cells that are no numbers are encoded by a model's `fitted` type, or else by the column's.
        """
        if fitted and fitted.kind == "category":
            return self._levels(fitted)
        if (encoding := fitted or self.type) and (self.values is None or encoding.labels):
            return self._encoded(encoding)
        if self.values is not None:
            return self.values
        raise InputError(self.fault or f"Column {self.name!r} holds no numbers.")

    @cached_property
    def labels(self) -> pd.Series:
        """The cells as trimmed, composed text, with nulls for those that are missing."""
        is_declared = isinstance(self.cells.dtype, pd.CategoricalDtype)
        return self.labels_among(self.cells.cat.categories.astype(str) if is_declared else ())

    def labels_among(self, levels: Collection[str]) -> pd.Series:
        """Return `labels`, where each of the known `levels` is a label even if it is called NA."""
        text = _text(self.cells).str.strip().str.normalize("NFC")
        is_missing = text.str.lower().isin(MISSING - ANSWERS) & ~text.isin({*levels} - {""})
        return text.mask(is_missing | text.isin(self.codes))

    def summary(self, role: str) -> ColumnSummary:
        """Return the column's counts and quantiles. Text and dates have only the counts."""
        if self.values is not None or self.type:
            return ColumnSummary.of(str(self.name), role, self.numbers(), are_numbers=True)
        is_text = self.cells.dtype.kind not in "Mc"
        which, distinct = (_text(self.cells) if is_text else self.cells).factorize()
        absent = which < 0
        if is_text:
            absent = distinct.str.strip().str.lower().isin(MISSING)[which]
            absent |= distinct.isin(self.codes)[which]
        codes = np.where(absent, np.nan, which)
        return ColumnSummary.of(str(self.name), role, codes, are_numbers=False)

    def _levels(self, category: ColumnType) -> np.ndarray:
        """Return each cell's number among the levels. One that has none counts as missing."""
        labels = self.labels_among(category.labels)
        which, distinct = labels.factorize()
        codes = np.full(len(distinct) + 1, np.nan)
        for k, label in enumerate(distinct):
            with suppress(InputError):
                codes[k] = category.number(label)
        if unseen := distinct[np.isnan(codes[:-1])].tolist():
            warn(
                f"Column {self.name!r} has levels that the model has not seen: {listing(unseen)}. "
                f"Those {labels.isin(unseen).sum():,} cell(s) count as missing."
            )
        return codes[which]

    def _encoded(self, encoding: ColumnType) -> np.ndarray:
        if encoding.kind == "duration" and self.cells.dtype.kind == "m":
            return self.cells.to_numpy(na_value=np.timedelta64("NaT")) / np.timedelta64(1, "s")
        which, distinct = _text(self.cells).factorize()
        spelling, numbers = spell(distinct), np.full(len(distinct), np.nan)
        for k, cell in enumerate(distinct):
            if cell in encoding.labels or not (spelling.missing[k] or cell in self.codes):
                try:
                    numbers[k] = encoding.number(cell)
                except InputError as error:
                    row = self.cells.index[(which == k).argmax()]
                    raise InputError(f"Row {row}, column {self.name!r}: {error}") from None
        return numbers[which]


def as_frame(columns: list[Column]) -> pd.DataFrame:
    """Return the columns as a frame: the numbers of those that have them, or else the raw cells."""
    content = [c.cells.array if c.values is None else c.values for c in columns]
    return pd.DataFrame(dict(enumerate(content))).set_axis([c.name for c in columns], axis=1)


def parsed(
    cells: pd.DataFrame, names: list[Name], options: ReadOptions, separator: str | None
) -> list[Column]:
    """Return a `Column` for each column of `cells`, with text read as numbers where it is such.

    The file's `separator` helps to tell the decimal mark. A fault is recorded, and not raised.
    """
    columns = [
        Column(names[j], _legible(series), codes=options.codes, position=j)
        for j, (_, series) in enumerate(cells.items())
    ]
    written = {}
    for j, column in enumerate(columns):
        if column.cells.dtype.kind in "biuf":
            column.values = _floats(column.cells)
        elif column.cells.dtype.kind in "mMc":
            column.aside = "complex numbers" if column.cells.dtype.kind == "c" else "dates"
        else:
            written[j] = column.cells
    spellings = dict(zip(written, _spelt(list(written.values()), options.codes), strict=True))
    numeric = {j: s for j, s in spellings.items() if s.numeric.sum() >= s.words.sum()}
    file_marks = {mark for mark in PATTERNS if any(s.votes(mark) for s in numeric.values())}
    for j, spelling in spellings.items():
        where = f"column {names[j] or j + 1!r}"
        if j in numeric:
            mark = options.decimal or _decimal_mark(written[j], spelling, file_marks, separator)
            _read_numbers(columns[j], spelling, mark, where)
        else:
            _read_text(columns[j], spelling, where)
    for j, column in enumerate(columns):
        _set_type(column, spellings.get(j))
        if column.values is not None and options.codes:
            column.values = without_codes(column.values, options.codes)
    return columns


def _legible(cells: pd.Series) -> pd.Series:
    """Return cells that can all be written as text, which Arrow's lists and raw bytes cannot."""
    if isinstance(cells.dtype, pd.ArrowDtype) and cells.dtype.type in (bytes, list, dict):
        cells = pd.Series(cells.tolist(), cells.index, object)
    if cells.dtype == object and bytes in set(map(type, cells)):
        return cells.map(lambda c: c.decode(errors="backslashreplace") if type(c) is bytes else c)
    return cells


def _floats(cells: pd.Series) -> np.ndarray:
    # A nullable, Arrow-backed or sparse column wraps a NumPy type.
    dtype = getattr(cells.dtype, "numpy_dtype", getattr(cells.dtype, "subtype", cells.dtype))
    return decimal_floats(cells.to_numpy(dtype if dtype.kind == "f" else float, na_value=np.nan))


def _set_type(column: Column, spelling: Spelling | None) -> None:
    """Give a column of True/False, durations or ordered categories its type."""
    cells = column.cells
    if cells.dtype.kind == "b":
        column.type = BOOLEAN
    elif cells.dtype.kind == "m":
        column.type = ColumnType(kind="duration", unit=cells.dt.unit)
    elif spelling is None or (column.values is not None and not spelling.sides.any()):
        return
    elif isinstance(cells.dtype, pd.CategoricalDtype) and cells.dtype.ordered:
        labels = _text(pd.Series(cells.dtype.categories)).unique().tolist()
        column.type = ColumnType(kind="ordered", labels=labels)
    elif cells.dtype == object and pd.api.types.infer_dtype(cells) == "timedelta":
        column.type = ColumnType(kind="duration", unit="us")
    elif (matching(_text(cells), r"(?i:\s*(?:true|false)\s*)") | spelling.missing).all():
        column.type = BOOLEAN
    if column.type and spelling is not None:
        column.values = column.sides = column.fault = column.doubt = None
        column.aside = TEXT


def _strings(cells: pd.Series) -> pa.ChunkedArray:
    strings = pa.array(cells if isinstance(cells.dtype, pd.StringDtype) else cells.astype("string"))
    strings = strings.cast(pa.large_string()).fill_null("")
    return strings if isinstance(strings, pa.ChunkedArray) else pa.chunked_array([strings])


def _text(cells: pd.Series) -> pd.Series:
    return pd.Series(pd.arrays.ArrowStringArray(_strings(cells)))


def _spelt(columns: list[pd.Series], codes: list[str]) -> Iterator[Spelling]:
    """Yield each column's spelling. Short ones are parsed together: a call costs milliseconds."""
    rows = len(columns[0]) if columns else 0
    step = 1 + BATCH_CELLS // (rows + 1)
    for start in range(0, len(columns), step):
        batch = [_strings(cells) for cells in columns[start : start + step]]
        chunks = [chunk for strings in batch for chunk in strings.chunks]
        joined = pd.arrays.ArrowStringArray(pa.chunked_array(chunks, pa.large_string()))
        spelling = spell(joined, codes)
        yield from (spelling[k * rows : (k + 1) * rows] for k in range(len(batch)))


def _decimal_mark(
    cells: pd.Series, spelling: Spelling, file_marks: set[str], separator: str | None
) -> str | None:
    """Return the mark that these cells show, or else the other columns; None if it is in doubt."""
    points, commas = spelling.votes("point"), spelling.votes("comma")
    if points or commas or not spelling.ambiguous.any():
        return "comma" if commas > points else "point"
    if len(file_marks) == 1:
        return next(iter(file_marks))
    ambiguous = _text(cells)[spelling.ambiguous]
    has_commas = ambiguous.str.contains(",").any()
    if not has_commas and separator != ";":
        return "point"
    # 987 beside 12,500: a writer of decimals would have given 987,000 or else 12,5.
    if len(ambiguous) < spelling.numeric.sum() and ambiguous.str.contains(r"[.,]..0").any():
        return "point" if has_commas else "comma"
    return None


def _first(column: Column, marked: np.ndarray, where: str) -> str:
    """Return the row and the text of the first marked cell, as the start of a message."""
    row = int(marked.argmax())
    return f"Row {column.cells.index[row]}, {where}: {str(column.cells.iloc[row])!r}"


def _stray(column: Column, marked: np.ndarray, where: str) -> str:
    """Return a message on the first marked cell, which is no number, with a remedy."""
    word = str(column.cells.iloc[int(marked.argmax())])
    remedy = f"if it means missing, set {option('missing', word if word.isalnum() else 'WORD')}"
    if matching(texts([word]), NEARLY_A_NUMBER)[0]:
        remedy = "remove its unit or mark from the table"
    return f"{_first(column, marked, where)} is not a number; {remedy}."


def _read_numbers(column: Column, spelling: Spelling, mark: str | None, where: str) -> None:
    """Set a numeric column's values from its text, or else record why that failed."""
    if mark is None:
        column.fault = (
            f"{_first(column, spelling.ambiguous, where)} may hold a decimal mark or a thousands "
            f"mark. Set {option('decimal', 'point')}, or comma."
        )
    elif spelling.words.any():
        column.fault = _stray(column, spelling.words, where)
    elif (stray := np.isnan(spelling.values(mark)) & ~spelling.missing).any():
        cell = _first(column, stray, where)
        column.fault = f"{cell} is not a number; the decimal mark there is a {mark}."
    else:
        column.values, column.sides = spelling.values(mark).copy(), spelling.sides
        column.decimal = mark
        # A bound is strict, and x <= 1 means x < the float after 1.
        closed = spelling.inclusive
        column.values[closed] = np.nextafter(column.values[closed], -np.inf * column.sides[closed])
        if spelling.noted.any():
            column.caveat = (
                f"{_first(column, spelling.noted, where)} has a footnote mark. It was read past in "
                f"{spelling.noted.sum():,} cell(s) of that column; check what it stands for."
            )
    marked = spelling.scaled | (spelling.sides != 0)
    if marked.any() and (marked == spelling.numeric).all():
        # Terms such as 3M and 6M, or bands such as <50K and >50K, are classes.
        is_bounded = spelling.sides[marked].all()
        is_whole = not _text(column.cells).str.contains("[.,]").any()
        if is_bounded or (is_whole and column.cells.nunique() <= min(12, marked.sum() / 2)):
            column.aside = BOUNDS if is_bounded else TEXT
            column.doubt = (
                f"{_first(column, marked, where)} may be a class, like every cell there. "
                "If they are numbers, name the column in data.columns."
            )


def _read_text(column: Column, spelling: Spelling, where: str) -> None:
    """Set a text column aside, with a doubt if it may be numbers with units or missing codes."""
    column.aside, cells = TEXT, _text(column.cells)
    if column.cells.dtype == object and not column.cells.map(pd.api.types.is_hashable).all():
        column.cells = cells.set_axis(column.cells.index)
    counts = cells[spelling.words].value_counts()
    nearly = matching(cells, NEARLY_A_NUMBER) & spelling.words
    if 2 * (nearly | spelling.numeric).sum() > (~spelling.missing).sum():
        column.fault = column.doubt = _stray(column, nearly, where)
    elif spelling.numeric.any() and counts.iloc[:2].sum() >= 0.9 * counts.sum():
        commonest = (cells == counts.index[0]).to_numpy(bool)
        column.fault = column.doubt = _stray(column, commonest, where)
