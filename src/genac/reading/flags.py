"""Censoring flags: columns that are 1 where the truth lies above another column's value."""

import numpy as np
import pandas as pd

from genac.errors import InputError
from genac.reading.numbers import matching, spell, texts
from genac.reading.observed import ABOVE, BELOW

YES = r"1(?:[.,]0*)?|true|t|yes|y"
NO = r"0(?:[.,]0*)?|false|f|no|n"


def flagged_sides(flag: pd.Series, values: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """`sides` with the flagged cells above. Beside a missing value a flag may be missing too."""
    cells = texts(flag.astype("string").fillna("")).str.strip()
    yes, no = (matching(cells.str.lower(), words) for words in (YES, NO))
    present = ~np.isnan(values)
    for wrong, complaint in (
        (
            ~yes & ~no & (present | ~spell(cells).missing),
            "but a censoring flag is 1 where the truth lies above the value, and 0 elsewhere",
        ),
        (yes & (sides == BELOW), "which puts the truth above a value that is typed with <"),
    ):
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(
                f"Row {flag.index[row]}, column {flag.name!r} holds {cells.iloc[row]!r}, "
                f"{complaint}."
            )
    return np.where(yes & present, ABOVE, sides).astype(np.int8)
