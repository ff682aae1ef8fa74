"""Refusing a table that is too large from its first rows and its length, before it is read."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from genac import limits
from genac.reading.columns import Name
from genac.reading.grid import first_rows
from genac.reading.labels import CONSTANT
from genac.reading.options import ReadOptions
from genac.reading.table import file_table

SAMPLE_ROWS = 30
REMEDY = "Choose some with data.columns."


@dataclass(frozen=True)
class Request:
    """What is asked of a file."""

    columns: Sequence[Name] | None
    options: ReadOptions

    def check(self, sample: pd.DataFrame, rows: int) -> None:
        """Of a table of so many rows, of which these are some."""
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
        """Counts lines and separators as they stream by, and keeps none."""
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
