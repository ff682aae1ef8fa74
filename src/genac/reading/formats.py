"""Reading a user's file, whose kind is told by its first bytes and not by its name."""

import gzip
import io
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from genac import limits
from genac.errors import InputError, check_choice, listing, warn
from genac.reading.grid import sheet_grid, text_grid
from genac.reading.layout import body_of
from genac.reading.observed import Observed
from genac.reading.options import ReadOptions, option
from genac.reading.table import Name, Table, as_table, warn_of_sentinels


def read_table(
    path: Path,
    columns: Sequence[Name] | None = None,
    options: ReadOptions | None = None,
    censored: Mapping[Any, Name] | None = None,
) -> Observed:
    """The named columns, or all that hold measurements, indexed by labels or row numbers."""
    try:
        observed = _table(_bytes(path), options or ReadOptions()).choose(columns, censored)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    warn_of_sentinels(observed.values)
    return observed


def _bytes(path: Path) -> bytes:
    try:
        limits.check_limit("bytes", path.stat().st_size, limits.TABLE_BYTES)
        raw = path.read_bytes()
        if raw.startswith(b"\x1f\x8b"):
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(limits.TABLE_BYTES + 1)
            limits.check_limit("bytes", len(raw), limits.TABLE_BYTES)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{getattr(error, 'strerror', None) or error}.") from None
    return raw


def _table(raw: bytes, options: ReadOptions) -> Table:
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(raw, options)
    if raw.startswith(b"PAR1") and b"\0" in raw:
        return as_table(_parquet(raw), options)
    if raw.startswith(b"\x93NUMPY"):
        return as_table(_array(raw), options)
    grid = text_grid(raw, options)
    return as_table(body_of(grid, options), options, grid.separator)


def _workbook(raw: bytes, options: ReadOptions) -> Table:
    tables, failures = {}, []
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        if options.sheet is not None:
            check_choice("sheet", options.sheet, book.sheet_names)
            names = [options.sheet]
        for name in names:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            try:
                grid = sheet_grid(rows, options)
                tables[name] = as_table(body_of(grid, options), options)
            except InputError as error:
                failures.append((len(rows), f"Sheet {name!r}: {error}"))
    except CalamineError as error:
        raise InputError(f"It is no workbook that can be read: {error}.") from None
    # A cover or a page of notes may hold a few numbers too.
    largest = max(tables, key=lambda name: len(tables[name].cells), default=None)
    rows_read = 0 if largest is None else len(tables[largest].cells)
    if largest is None or any(rows > 2 * rows_read for rows, _ in failures):
        raise InputError(max(failures, default=(0, "It has no visible sheet."))[1])
    if rivals := [name for name in tables if len(tables[name].cells) >= limits.MIN_ROWS][1:]:
        first = next(name for name in tables if len(tables[name].cells) >= limits.MIN_ROWS)
        remedy = option("sheet", "NAME")
        warn(f"Read the sheet {first!r}. For {listing(rivals)}, set {remedy}.")
        return tables[first]
    return tables[largest]


def _parquet(raw: bytes) -> pd.DataFrame:
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        limits.check_limit("cells", file.metadata.num_rows * len(file.schema), 2 * limits.CELLS)
        frame = file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"It is no Parquet file that can be read: {error}") from None
    if frame.index.names == [None]:
        is_count = frame.index.dtype.kind in "iu"
        return frame.set_axis(range(1, len(frame) + 1)) if is_count else frame.rename_axis("label1")
    return frame


def _array(raw: bytes) -> pd.DataFrame:
    try:
        array = np.load(io.BytesIO(raw), allow_pickle=False)
        frame = pd.DataFrame(array.astype(array.dtype.newbyteorder("=")))
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"It is no 2-D array of numbers: {error}.") from None
    frame.index += 1
    return frame if array.dtype.names else frame.set_axis([""] * frame.shape[1], axis=1)
