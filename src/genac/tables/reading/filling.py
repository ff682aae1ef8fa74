"""Putting values into a column's gaps, in the form that its other cells have."""

from decimal import Decimal

import numpy as np
import pandas as pd

from genac.tables.column_types import ColumnType
from genac.tables.reading.columns import Column
from genac.tables.reading.numbers import matching, texts
from genac.tables.table import ABOVE, BELOW

SIGNS = {BELOW: "<", ABOVE: ">"}
# How a worksheet's fraction is spelt while it is read, as in 566e-2.
SHEET_NUMBER = r"-?\d+e-\d+"


def plain_cells(column: Column, from_sheet: bool) -> pd.Series:
    """Return a file's cells as they were written, but with a point for any decimal comma."""
    cells = column.cells
    if column.decimal == "comma":
        cells = cells.astype("string").str.replace(".", "").str.replace(",", ".")
    if from_sheet and (is_spelt := matching(texts(cells.fillna("")), SHEET_NUMBER)).any():
        cells = cells.mask(is_spelt, cells[is_spelt].map(lambda text: repr(float(text))))
    return cells


def filled_cells(
    cells: pd.Series,
    gaps: np.ndarray,
    numbers: np.ndarray,
    sides: np.ndarray,
    column_type: ColumnType | None,
) -> pd.Series:
    """Return the cells with `numbers` in their `gaps`, in their own dtype if that can hold them.

    All three arrays have an entry for each row. A number that `sides` marks is typed as a bound.
    """
    numbers, sides = numbers[gaps], sides[gaps]
    is_whole = (numbers == numbers.round()).all() and np.abs(numbers).max() < 2**53
    values = (numbers.astype(np.int64) if is_whole else numbers).tolist()
    form = pd.api.types.infer_dtype(cells[~gaps].astype(object))
    if form == "string" and cells[~gaps].astype("string").str.endswith("%").all():
        values = [f"{100 * x:.12g}%" for x in numbers]
    elif form == "decimal":
        values = [Decimal(repr(value)) for value in values]
    if sides.any() and not column_type:
        values = [f"{SIGNS[side]}{x}" if side else x for x, side in zip(values, sides, strict=True)]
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
    if sides.any() and cells.dtype.kind in "iuf":
        return result
    if cells.dtype.kind in "iu" and not is_whole:
        return result.astype(float)
    if column_type and cells.dtype.kind in "iuf" and not holds_numbers:
        return result.infer_objects()
    try:
        return result.astype(cells.dtype)
    except (OverflowError, TypeError, ValueError):
        # The type is too narrow for a fill, as Int8 is for 300.
        return result.astype("Int64" if cells.dtype.kind in "iu" else object)
