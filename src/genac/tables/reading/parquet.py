"""Reading a Parquet file: only the columns that can hold measurements or label the rows.

Lists, binary data and long texts are not loaded, so they cost no memory and stop no file.
"""

import io
from collections.abc import Callable, Collection

import pandas as pd
import pyarrow as pa
import pyarrow.compute
import pyarrow.parquet

from genac import limits
from genac.errors import InputError, listing, note
from genac.tables.table import Name

# This many rows show which columns hold numbers, so that the limits can be checked early.
SAMPLE_ROWS = 30
BYTES = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
# Such as an unknown time zone, or a date after the year 9999.
UNCONVERTIBLE = (pa.ArrowException, ValueError, LookupError, OverflowError, TypeError)


def parquet_frame(
    raw: bytes, chosen: Collection[Name], check: Callable[[pd.DataFrame, int], None]
) -> pd.DataFrame:
    """Return the columns that can be used, in their own types; the others are named in a note.

    `check` gets the first rows and the number of all, before they are loaded. Raises `InputError`
    if a `chosen` column is one that cannot be used.
    """
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        schema, rows = file.schema_arrow, file.metadata.num_rows
        limits.check_limit("columns in the file", len(schema), limits.FILE_COLUMNS)
        names = _small_columns(file)
        # As a dictionary, a text that is repeated in every row is held once.
        written = [field.name for field in schema if field.type in BYTES and field.name in names]
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw), read_dictionary=written)
        if rows and names:
            sample = next(file.iter_batches(SAMPLE_ROWS, columns=names))
            check(_frame(_usable(pa.Table.from_batches([sample]), written)), rows)
        table = _usable(file.read(names), written)
        frame = _frame(table)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"It is no Parquet file that can be read: {error}") from None
    kept = set(table.column_names)
    skipped = [name for name in schema.names if name not in kept]
    reason = "lists, binary data, long texts or impossible dates"
    if wanted := [name for name in skipped if name in chosen]:
        raise InputError(f"Column(s) {listing(wanted)} hold no numbers, but {reason}.")
    if skipped:
        note("reading", f"Skipped {listing(skipped)}: {reason}.")
    return frame


def _small_columns(file: pyarrow.parquet.ParquetFile) -> list[str]:
    """Return the columns with one short value a row, by the metadata, and check their size."""
    groups = [file.metadata.row_group(k) for k in range(file.num_row_groups)]
    rows, sizes = sum(group.num_rows for group in groups), {}
    for j in range(len(file.schema)):
        size = sum(group.column(j).total_uncompressed_size for group in groups)
        sizes[file.schema.column(j).path] = size
    # A nested column has its values under longer paths than its name.
    names = [
        field.name
        for field in file.schema_arrow
        if field.name in sizes and not pa.types.is_nested(field.type)
        if field.type not in BYTES or sizes[field.name] <= limits.LABEL_BYTES * (rows + 1)
    ]
    limits.check_limit("cells in the file", rows * len(names), limits.FILE_CELLS)
    limits.check_limit("bytes, unpacked", sum(sizes[name] for name in names), limits.TABLE_BYTES)
    return list(dict.fromkeys(names))


def _usable(table: pa.Table, written: Collection[str]) -> pa.Table:
    """Return the table without the columns that pandas cannot hold, with `written` as text."""
    names, columns = [], []
    for name, column in zip(table.column_names, table.columns, strict=True):
        try:
            if pa.types.is_dictionary(column.type) and _is_long(column):
                continue
            if name in written or pa.types.is_fixed_size_binary(column.type):
                column = column.cast(pa.large_binary()).cast(pa.large_string())
            elif pa.types.is_timestamp(column.type) and not _converts(column[:1]):
                column = column.cast(pa.timestamp(column.type.unit, "UTC"))
        except pa.ArrowException:
            continue
        if pa.types.is_floating(column.type) or _converts(column):
            names.append(name)
            columns.append(column)
    return pa.Table.from_arrays(columns, names, metadata=table.schema.metadata)


def _is_long(column: pa.ChunkedArray) -> bool:
    """Return whether a dictionary's texts, written out for each row, are too long for labels."""
    if column.type.value_type not in BYTES:
        return False
    lengths = (
        pyarrow.compute.binary_length(chunk.dictionary).take(chunk.indices)
        for chunk in column.chunks
    )
    size = sum(pyarrow.compute.sum(of_chunk).as_py() or 0 for of_chunk in lengths)
    return size > limits.LABEL_BYTES * len(column)


def _converts(column: pa.ChunkedArray) -> bool:
    try:
        column.to_pandas()
    except UNCONVERTIBLE:
        return False
    return True


def _frame(table: pa.Table) -> pd.DataFrame:
    try:
        return table.to_pandas()
    except UNCONVERTIBLE:
        # What pandas noted of the columns may name a type or a time zone that is unknown here.
        return table.replace_schema_metadata().to_pandas()
