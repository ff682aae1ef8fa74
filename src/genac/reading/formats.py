"""Reading a user's file, whose kind is told by its first bytes and not by its name."""

import io
import re
import struct
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from genac import limits
from genac.errors import InputError
from genac.reading.containers import ZIP, Content
from genac.reading.grid import text_grid
from genac.reading.layout import body_of
from genac.reading.observed import Observed
from genac.reading.options import ReadOptions
from genac.reading.sizes import SAMPLE_ROWS, Request
from genac.reading.table import Name, Table, file_table
from genac.reading.workbooks import workbook_table

# Since Stata 13 a tag; before it the format's number, the byte order and a 1.
STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")


def read_table(
    path: Path,
    columns: Sequence[Name] | None = None,
    options: ReadOptions | None = None,
    censored: Mapping[Any, Name] | None = None,
) -> Observed:
    """The named columns, or all that hold measurements, indexed by labels or row numbers."""
    try:
        return open_table(path, Request(columns, options or ReadOptions())).choose(
            columns, censored
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def open_table(path: Path, request: Request) -> Table:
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
