"""Reading a table from a file: text, a workbook, Parquet, NumPy or Stata.

The format is told by the first bytes, and not by the name. Where it can be, a table that is too
large is refused from its first rows and its length, before it is loaded.
"""

import io
import itertools
import re
import struct
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from genac import limits
from genac.errors import InputError
from genac.reading.containers import ZIP, Content
from genac.reading.grid import first_rows, text_grid
from genac.reading.labels import CONSTANT
from genac.reading.layout import body_of
from genac.reading.options import ReadOptions
from genac.reading.parsed_table import ParsedTable, file_table
from genac.reading.workbooks import workbook_table
from genac.table.table import Name, Table

SAMPLE_ROWS = 30
REMEDY = "Choose some with data.columns."


# Since Stata 13 a tag; before it the format's number, the byte order and a 1.
STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")


@dataclass(frozen=True)
class Request:
    """The columns and options with which a file is to be read, and the size checks they imply."""

    columns: Sequence[Name] | None
    options: ReadOptions

    def check(self, sample: pd.DataFrame, rows: int) -> None:
        """Raise an `InputError` if a table of `rows` rows like those of `sample` is too large."""
        width = sample.shape[1]
        limits.check_limit("columns in the file", width, limits.FILE_COLUMNS)
        limits.check_limit("cells in the file", rows * width, limits.FILE_CELLS)
        if self.options.pivot or (width <= limits.COLUMNS and rows * width <= limits.CELLS):
            return
        if self.columns is None:
            # What is constant in a few rows need not be so in all.
            own = file_table(sample, self.options).columns
            width = sum(column.aside in (None, CONSTANT) for column in own)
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
        for block in itertools.chain([start], blocks):
            codes = np.frombuffer(block, np.uint8)
            lines += int(np.count_nonzero(codes == (10 if b"\n" in start else 13)))
            separators += int(np.count_nonzero(codes == ord(separator))) * (separator != " ")
            if max(separators, lines * width) > limits.FILE_CELLS:
                break
        limits.check_limit("cells in the file", separators, limits.FILE_CELLS)
        self.check(sample, lines)


def read_table(
    path: Path,
    columns: Sequence[Name] | None = None,
    options: ReadOptions | None = None,
    censored: Mapping[Any, Name] | None = None,
) -> Table:
    """Return a file's named columns, or all that hold measurements, indexed by the rows' labels.

    `censored` is as in `ParsedTable.choose`. Any `InputError` starts with the path.
    """
    try:
        return open_table(path, Request(columns, options or ReadOptions())).choose(
            columns, censored
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def open_table(path: Path, request: Request) -> ParsedTable:
    """Return all of a file's columns, parsed by the reader that its first bytes call for."""
    content = Content.of(path, request.options.sheet)
    start, options = next(content.blocks(), b""), request.options
    if start.startswith((ZIP, b"\xd0\xcf\x11\xe0")):
        return workbook_table(content.whole(), options)
    if start.startswith(b"PAR1") and b"\0" in start:
        return file_table(_parquet(content.whole(), request), options)
    if start.startswith(b"\x93NUMPY") or STATA.match(start):
        frame = (_stata if STATA.match(start) else _array)(content.whole())
        request.check(frame[:SAMPLE_ROWS], len(frame))
        return file_table(frame.set_axis(range(1, len(frame) + 1)), options)
    request.check_text(content.blocks())
    grid = text_grid(content.whole(), options)
    return file_table(body_of(grid, options), options, grid.separator)


def _parquet(raw: bytes, request: Request) -> pd.DataFrame:
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        groups = [file.metadata.row_group(k) for k in range(file.num_row_groups)]
        rows, width = sum(group.num_rows for group in groups), len(file.schema)
        limits.check_limit("columns in the file", width, limits.FILE_COLUMNS)
        # A column of lists has more values than rows.
        cells = sum(group.column(j).num_values for group in groups for j in range(width))
        limits.check_limit("cells in the file", cells, limits.FILE_CELLS)
        unpacked = sum(group.total_byte_size for group in groups)
        limits.check_limit("bytes, unpacked", unpacked, limits.TABLE_BYTES)
        if rows:
            request.check(next(file.iter_batches(SAMPLE_ROWS)).to_pandas(), rows)
        frame = file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"It is no Parquet file that can be read: {error}") from None
    if frame.index.names == [None] and frame.index.dtype.kind in "iu":
        return frame.set_axis(range(1, len(frame) + 1))
    if request.options.pivot:
        return frame.reset_index(allow_duplicates=True)
    return frame.rename_axis("label1") if frame.index.names == [None] else frame


def _array(raw: bytes) -> pd.DataFrame:
    try:
        array = np.load(io.BytesIO(raw), allow_pickle=False)
        frame = pd.DataFrame(array.astype(array.dtype.newbyteorder("="), copy=False), copy=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"It is no 2-D array of numbers: {error}.") from None
    return frame if array.dtype.names else frame.set_axis([""] * frame.shape[1], axis=1)


def _stata(raw: bytes) -> pd.DataFrame:
    """Values that have labels become text, as their labels."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return pd.read_stata(io.BytesIO(raw))
    except (ValueError, LookupError, OverflowError, MemoryError, struct.error) as error:
        reason = str(error).strip().partition("\n")[0].rstrip(".")
        raise InputError(f"It is no Stata file that can be read: {reason}.") from None
