"""Tables from Python as DataFrames: arrays, tensors, xarray, and whatever streams Arrow data."""

from typing import Any

import pandas as pd
import pyarrow as pa

from genac.errors import InputError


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
    try:
        if not is_foreign(source):
            return pd.DataFrame(source.detach().numpy() if hasattr(source, "detach") else source)
        if not _is_xarray(source):
            return pa.RecordBatchReader.from_stream(source).read_pandas(date_as_object=False)
        if hasattr(source, "data_vars"):
            # A variable without dimensions, such as a map's projection, is no column.
            variables = [name for name, own in source.data_vars.items() if own.ndim]
            return source[variables].to_dataframe()[variables]
        return pd.DataFrame(source.to_pandas())
    except (ValueError, TypeError, pa.ArrowException) as error:
        raise InputError(f"A table is a DataFrame or a 2-D array: {error}") from None


def _is_xarray(source: Any) -> bool:
    return hasattr(type(source), "coords") and hasattr(source, "to_dataframe")
