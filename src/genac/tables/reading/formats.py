"""Reading a table from a file: text, a workbook, Parquet, NumPy or Stata.

The format is told by the first bytes, and not by the name. Where it can be, a table that is too
large is refused from its first rows and its length, before it is loaded.
"""

import io
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from genac import limits
from genac.errors import InputError
from genac.tables.reading.containers import ZIP, Content
from genac.tables.reading.grid import Grid, first_rows, text_grid
from genac.tables.reading.labels import CONSTANT
from genac.tables.reading.layout import body_of
from genac.tables.reading.options import ReadOptions
from genac.tables.reading.parquet import SAMPLE_ROWS, parquet_frame
from genac.tables.reading.parsed_table import ParsedTable, file_table
from genac.tables.reading.stata import STATA, set_labelled_aside, stata_frame
from genac.tables.reading.transposing import transposed, warn_of_periods
from genac.tables.reading.workbooks import workbook_table
from genac.tables.table import Name, Table

REMEDY = "Choose some with data.columns."

# Formats that are not read, by their first bytes, and how their own programs write CSV.
FOREIGN = {
    rb"\$FL[23]@|.{0,500}SPSS PORT FILE": "an SPSS file. In SPSS, use File > Export > CSV Data",
    rb"\0{12}\xc2\xea\x81|HEADER RECORD\*{7}LIB": "a SAS file. In SAS, use PROC EXPORT",
    rb"RD[ABX][23]\n|[XB]\n\0*[\2\3]\0|A\n[23]\n\d{6}\n": "an R file. In R, use write.csv",
}


@dataclass(frozen=True)
class Request:
    """The columns and options with which a file is to be read, and the size checks they imply."""

    columns: Sequence[Name] | None
    options: ReadOptions
    labelled: Sequence[Name] = ()  # the columns whose labels are wanted, and not their codes
    keeps_empty_rows: bool = False

    def table_in(self, grid: Grid) -> ParsedTable:
        """Return the parsed table that a text file's or a worksheet's grid holds."""
        body = body_of(grid, self.options)
        if self.keeps_empty_rows and not (self.options.transpose or self.options.pivot):
            body = grid.with_empty_rows(body)
        table = file_table(body, self.options, grid.separator)
        return replace(table, from_sheet=grid.separator is None)

    def check(self, sample: pd.DataFrame, rows: int) -> None:
        """Raise an `InputError` if a table of `rows` rows like those of `sample` is too large."""
        width = sample.shape[1]
        limits.check_limit("columns in the file", width, limits.FILE_COLUMNS)
        limits.check_limit("cells in the file", rows * width, limits.FILE_CELLS)
        is_reshaped = self.options.pivot or self.options.transpose
        if is_reshaped or (width <= limits.COLUMNS and rows * width <= limits.CELLS):
            return
        if self.columns is None:
            # What is constant in a few rows need not be so in all.
            sampled = file_table(sample, self.options).columns
            width = sum(column.aside in (None, CONSTANT) for column in sampled)
        else:
            width = len(self.columns)
        limits.check_limit("columns", width, limits.COLUMNS, REMEDY)
        limits.check_limit("cells", rows * width, limits.CELLS, REMEDY)

    def check_text(self, blocks: Iterator[bytes]) -> None:
        """Apply `check` to a text file, counting its lines and separators without keeping them."""
        start = next(blocks, b"")
        if len(start) <= limits.COLUMNS:
            return
        rows, separator = first_rows(start, self.options)
        # The last row may be cut short, and the first as wide as the widest holds the names.
        width = max(map(len, rows), default=1)
        names, *body = [row for row in rows if len(row) == width] or [[""]]
        sample = pd.DataFrame((body[:-1] or body or [names])[-SAMPLE_ROWS:], columns=names)
        lines, separators = len(body) - len(rows), 0
        line_end = ord("\n" if b"\n" in start else "\r")
        for block in itertools.chain([start], blocks):
            codes = np.frombuffer(block, np.uint8)
            lines += int(np.count_nonzero(codes == line_end))
            if separator != " ":  # Spaces also pad the cells.
                separators += int(np.count_nonzero(codes == ord(separator)))
            if max(separators, lines * width) > limits.FILE_CELLS:
                break
        limits.check_limit("cells in the file", separators, limits.FILE_CELLS)
        self.check(sample, lines)


def read_table(
    path: Path,
    columns: Sequence[Name] | None = None,
    options: ReadOptions | None = None,
    censored: Mapping[Any, Name] | None = None,
    categories: bool = False,
) -> Table:
    """Return a file's named columns, or all that hold measurements, indexed by the rows' labels.

    `censored` and `categories` are as in `ParsedTable.choose`.
    """
    options = options or ReadOptions()
    with errors_of(path):
        table = open_table(path, Request(columns, options))
        if columns is None and not (options.transpose or options.pivot):
            warn_of_periods([str(column.name) for column in table.columns])
        return table.choose(columns, censored, categories=categories)


@contextmanager
def errors_of(path: Path) -> Iterator[None]:
    """Start the message of any `InputError` with the path."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@dataclass(frozen=True)
class TableFile:
    """A file with the options for reading it, which a model takes wherever it takes a table."""

    path: Path
    options: ReadOptions | None = None
    censored: Mapping[Any, Name] | None = None  # each censored column's flag; "" for none
    rows_are: str | None = None  # "events" or "series", for a model of events


def open_table(path: Path, request: Request) -> ParsedTable:
    """Return all of a file's columns, parsed by the reader that its first bytes call for."""
    content = Content.of(path, request.options.sheet)
    start, options = next(content.blocks(), b""), request.options
    for signature, advice in FOREIGN.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"It is {advice}, and give genac the CSV file.")
    if start.startswith((ZIP, b"\xd0\xcf\x11\xe0")):
        options = options.model_copy(update={"sheet": content.sheet})
        return workbook_table(content.whole(), options, content.member, request.table_in)
    if start.startswith(b"PAR1") and b"\0" in start:
        frame = parquet_frame(content.whole(), request.columns or [], request.check)
        if frame.index.names == [None] and frame.index.dtype.kind in "iu":
            return _typed_table(frame, options)
        if options.pivot or options.transpose:
            return _typed_table(frame.reset_index(allow_duplicates=True), options)
        if frame.index.names == [None]:
            frame = frame.rename_axis("label1")
        return file_table(frame, options)
    if STATA.match(start):
        frame, labelled = stata_frame(
            content.whole(), {*(request.columns or ())} - {*request.labelled}
        )
        request.check(frame[:SAMPLE_ROWS], len(frame))
        return set_labelled_aside(_typed_table(frame, options), labelled)
    if start.startswith(b"\x93NUMPY"):
        frame = _array(content.whole())
        request.check(frame[:SAMPLE_ROWS], len(frame))
        return _typed_table(frame, options)
    request.check_text(content.blocks())
    return request.table_in(text_grid(content.whole(), options))


def _typed_table(frame: pd.DataFrame, options: ReadOptions) -> ParsedTable:
    """Return the table of a file that keeps its columns' types, with its rows numbered from 1."""
    frame = frame.set_axis(range(1, len(frame) + 1))
    return file_table(transposed(frame, options) if options.transpose else frame, options)


def _array(raw: bytes) -> pd.DataFrame:
    try:
        array = np.load(io.BytesIO(raw), allow_pickle=False)
        frame = pd.DataFrame(array.astype(array.dtype.newbyteorder("="), copy=False), copy=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"It is no 2-D array of numbers: {error}.") from None
    return frame if array.dtype.names else frame.set_axis([""] * frame.shape[1], axis=1)
