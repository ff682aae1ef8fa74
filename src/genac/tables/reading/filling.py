"""Putting values into a column's gaps, in the form that its other cells have."""

import numpy as np
import pandas as pd

from genac.tables.column_types import ColumnType
from genac.tables.reading.columns import Column


def plain_cells(column: Column) -> pd.Series:
    """Return a file's cells as they were written, but with a point for any decimal comma."""
    if column.decimal != "comma":
        return column.cells
    return column.cells.astype("string").str.replace(".", "").str.replace(",", ".")


def filled_cells(
    cells: pd.Series, gaps: np.ndarray, numbers: np.ndarray, column_type: ColumnType | None
) -> pd.Series:
    """Return the cells with `numbers` in their `gaps`, in their own dtype if that can hold them."""
    is_whole = (numbers == numbers.round()).all() and np.abs(numbers).max() < 2**53
    values = (numbers.astype(np.int64) if is_whole else numbers).tolist()
    # A column without any value is one of floats, whatever it stands for.
    holds_numbers = cells.dtype.kind in "iuf" and not gaps.all()
    if column_type and not holds_numbers:
        values = pd.Series(column_type.restore(numbers)).tolist()
    if isinstance(cells.dtype, pd.CategoricalDtype):
        levels = {str(level).strip(): level for level in cells.cat.categories}
        values = [levels.get(str(value), value) for value in values]
        new = [value for value in dict.fromkeys(values) if value not in cells.cat.categories]
        cells = cells.cat.add_categories(new)
    elif pd.api.types.infer_dtype(cells) == "string":
        values = list(map(str, values))
    merged = cells.astype(object).to_numpy(copy=True)
    merged[gaps] = values
    result = pd.Series(merged, cells.index, object, cells.name)
    if cells.dtype.kind in "iu" and not is_whole:
        return result.astype(float)
    was_empty = column_type and cells.dtype.kind in "iuf" and not holds_numbers
    return result.infer_objects() if was_empty else result.astype(cells.dtype)
