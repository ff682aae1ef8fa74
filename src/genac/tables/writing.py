"""Writing tables as CSV, with every digit kept and no text that a spreadsheet would run."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from genac.files import encodable

PLAIN_NUMBER = r"[-+]?(\d[\d,]*\.?\d*|\.\d+)([eE][-+]?\d+)?%?"


def inert(cells: Any) -> list:
    """Return the cells, with an apostrophe before text that a spreadsheet takes for a formula."""
    cells = [encodable(cell) if isinstance(cell, str) else cell for cell in cells]
    strings = pd.Series([c if isinstance(c, str) else "" for c in cells], dtype="string[pyarrow]")
    risky = strings.str.match(r"\s*[=+\-@]") & ~strings.str.fullmatch(PLAIN_NUMBER)
    return [f"'{cell}" if guard else cell for cell, guard in zip(cells, risky, strict=True)]


def as_csv(frame: pd.DataFrame) -> str:
    """Return `csv_bytes` of the frame, with its header, as text."""
    return csv_bytes(frame).decode()


def csv_bytes(frame: pd.DataFrame, header: bool = True) -> bytes:
    """Return the frame as UTF-8 CSV without its index. Floats keep all their digits."""
    safe, names = frame.set_axis(range(frame.shape[1]), axis=1), header and inert(frame.columns)
    if len(safe) and safe.dtypes.isin([np.dtype(float), np.dtype(np.int64)]).all():
        return (csv_bytes(frame[:0]) if header else b"") + _numbers(safe)
    for j in safe.select_dtypes(exclude="number"):
        safe[j] = inert(safe[j])
    return safe.to_csv(header=names, index=False, lineterminator="\n").encode()


def _numbers(frame: pd.DataFrame) -> bytes:
    """Return numbers as CSV without a header. Arrow writes them ten times as fast as pandas."""
    columns = {str(j): _spelt(column.to_numpy()) for j, column in frame.items()}
    options = csv.WriteOptions(include_header=False, quoting_style="none")
    csv.write_csv(pa.table(columns), sink := pa.BufferOutputStream(), options)
    return sink.getvalue().to_pybytes()


def _spelt(values: np.ndarray) -> pa.Array:
    """Return a column for Arrow to write, in which 1.0 stays "1.0" and so reads back as a float."""
    cells = pa.array(values, from_pandas=True)
    if values.dtype.kind == "i" or not (whole := values == values.round()).any():
        return cells
    cells, mask = cells.cast(pa.string()), pa.array(whole)
    pointed = pc.replace_substring_regex(cells.filter(mask), r"^(-?\d+)$", r"\1.0")
    return pc.replace_with_mask(cells, mask, pointed)
