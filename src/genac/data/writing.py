"""Writing tables in which text stays text."""

from typing import Any

import pandas as pd

from genac.reading.numbers import PATTERNS, texts


def inert(cells: Any) -> list:
    """An apostrophe before any text that a spreadsheet would run as a formula."""
    cells = list(cells)
    strings = texts([cell if isinstance(cell, str) else "" for cell in cells])
    risky = strings.str.match(r"\s*[=+\-@]") & ~strings.str.fullmatch(PATTERNS["point"])
    return [f"'{cell}" if guard else cell for cell, guard in zip(cells, risky, strict=True)]


def as_csv(frame: pd.DataFrame, header: bool = True) -> str:
    safe = frame.set_axis(range(frame.shape[1]), axis=1)
    for j in safe.select_dtypes(exclude="number"):
        safe[j] = inert(safe[j])
    names = inert(frame.columns) if header else False
    return safe.to_csv(header=names, index=False, lineterminator="\n")
