"""Tables from Python as DataFrames: arrays, tensors, xarray, and whatever streams Arrow data."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyarrow as pa

from genac.errors import InputError, listing

# What netCDF files call a variable of an interval's two ends, or its dimension.
BOUNDS_NAME = re.compile(r"(.*_)?(n?bnds?|bounds)|nv", re.IGNORECASE)


def is_foreign(source: Any) -> bool:
    """Return whether a table is another library's, with names of its own: polars, Arrow, xarray."""
    is_labelled = hasattr(source, "__arrow_c_stream__") or _is_xarray(source)
    return is_labelled and not isinstance(source, pd.DataFrame | pd.Series)


def frame_of(source: Any) -> pd.DataFrame:
    """Return a table as a DataFrame, with its columns' names and types if it has any."""
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, str) or hasattr(source, "__fspath__"):
        raise InputError("A table is a DataFrame or an array, not a path. Read the file first.")
    if hasattr(source, "data_vars"):
        source = _measured(source)
    if hasattr(type(source), "collect") and not is_foreign(source):
        raise InputError(f"A {type(source).__name__} holds no rows yet. Pass its .collect().")
    try:
        if not is_foreign(source):
            return pd.DataFrame(source.detach().numpy() if hasattr(source, "detach") else source)
        if not _is_xarray(source):
            stream = pa.RecordBatchReader.from_stream(_without_128_bit_integers(source))
            return _arrow_frame(stream.read_all())
        if hasattr(source, "data_vars"):
            return source.to_dataframe()[list(source.data_vars)]
        return pd.DataFrame(source.to_pandas())
    except (ValueError, TypeError, pa.ArrowException) as error:
        raise InputError(f"A table is a DataFrame or a 2-D array: {error}") from None


def _is_xarray(source: Any) -> bool:
    return hasattr(type(source), "coords") and hasattr(source, "to_dataframe")


def _measured(dataset: Any) -> Any:
    """Return a Dataset's variables that are columns of one table, in which no row is repeated.

    xarray would repeat each variable along every dimension that only another one has.
    """
    declared = {
        {**variable.encoding, **variable.attrs}.get(key)
        for variable in dataset.variables.values()
        for key in ("bounds", "climatology")
    }
    spans, numeric = {}, []
    for name, variable in dataset.data_vars.items():
        is_named = any(BOUNDS_NAME.fullmatch(str(word)) for word in (name, *variable.dims))
        is_bounds = name in declared or (is_named and variable.ndim > 1 and 2 in variable.shape)
        # A variable without dimensions, such as a map's projection, is no column either.
        if variable.ndim and not is_bounds:
            spans[name] = {dim for dim, size in variable.sizes.items() if size > 1}
            if variable.dtype.kind in "biuf" and spans[name]:
                numeric.append(name)
    rows = spans[numeric[0]] if numeric else set()
    if others := [name for name in numeric if spans[name] != rows]:
        raise InputError(
            f"The Dataset's {numeric[0]!r} has other dimensions than {listing(others)}, so values "
            "would be repeated. Choose variables with dataset[[...]], or a point with .sel(...)."
        )
    return dataset[[name for name, span in spans.items() if span <= rows]]


def _without_128_bit_integers(source: Any) -> Any:
    """Return a polars frame with those integers as floats, since Arrow has no type for them."""
    if not isinstance(schema := getattr(source, "schema", None), Mapping):
        return source
    wide = [name for name, dtype in schema.items() if str(dtype) in ("Int128", "UInt128")]
    return source.cast(dict.fromkeys(wide, float)) if wide else source


def _arrow_frame(table: pa.Table) -> pd.DataFrame:
    """Return an Arrow table as a DataFrame, with every column in its place."""
    for j, column in enumerate(table.columns):
        name = table.column_names[j]
        if pa.types.is_dictionary(column.type):
            table = table.set_column(j, name, _plain_dictionary(column))
        elif pa.types.is_nested(column.type):
            # Lists hold no measurement, and would be slow to write out as labels.
            table = table.set_column(j, name, pa.repeat("(nested)", len(column)))
    return table.to_pandas(date_as_object=False)


def _plain_dictionary(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return categories without the unsigned codes and string views that pyarrow 16 refuses."""
    kind = column.type.value_type
    kind = pa.large_string() if kind == pa.string_view() else kind
    chunks = [
        pa.DictionaryArray.from_arrays(
            chunk.indices.cast(pa.int64()),
            pa.array(chunk.dictionary.to_pylist(), kind),
            ordered=column.type.ordered,
        )
        for chunk in column.chunks
    ]
    return pa.chunked_array(chunks, pa.dictionary(pa.int64(), kind, column.type.ordered))
