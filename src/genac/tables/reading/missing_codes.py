"""Numbers that stand for a missing cell, such as -9999: dropping the declared, spotting others."""

import re

import numpy as np
import pandas as pd

from genac.advice import as_key
from genac.errors import listing, warn

# A column may have several codes at one end, as a survey has 97, 98 and 99.
CODES_AT_ONE_END = 3
# A code lies more than this many mean steps from the nearest other value.
FAR_STEPS = 3
# On a scale of no more values than this, such as -1 to 5, a negative one is no surprise.
FEW_VALUES = 10
# These need not repeat: nines, and the fill values of 16-bit and netCDF files.
FILL_VALUES = re.compile(r"-9{3,}(\.9+)?|-99\.9+|-(8{3,}|7{3,}|32768)|-?1e\+[23]\d|9\.9692\d*e\+36")


def without_codes(values: np.ndarray, codes: list[str]) -> np.ndarray:
    """Return the values with NaN in place of each that equals one of the missing-value `codes`."""
    numbers = []
    for code in codes:
        if re.fullmatch(r"[-+]?\d+(\.\d*)?([eE][-+]?\d\d?)?", code):
            number = float(code)
            # A file may hold -999.9 as it was once rounded to single precision.
            numbers += [number] if number.is_integer() else [number, float(np.float32(number))]
    return np.where(np.isin(values, numbers), np.nan, values)


def warn_of_codes(frame: pd.DataFrame, from_file: bool) -> None:
    """Warn of values that repeat far from the rest of their column, as missing-value codes do."""
    found = {name: suspects(x) for name, x in zip(frame, frame.to_numpy().T, strict=True)}
    if not (names := [str(name) for name in found if found[name]]):
        return
    codes = list(dict.fromkeys(code for suspected in found.values() for code in suspected))
    remedy = "put NaN in its place"
    if from_file:
        flags = " ".join(f"--missing={code}" for code in codes)
        remedy = (
            f"set {as_key('data.missing', codes if codes[1:] else codes[0])} (as a flag: {flags})"
        )
    warn(
        f"Column(s) {listing(names)} hold {' or '.join(codes)}, far from their other values. "
        f"If that means missing, {remedy}."
    )


def suspects(values: np.ndarray) -> list[str]:
    """Return, as text, the repeated values at either end of a column that lie far from the rest.

    Far means alone below zero, or beyond a gap that is wider than the nearer half of the other
    distinct values and than `FAR_STEPS` of their mean steps. A cap has no such gap, and zero is
    never a suspect.
    """
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    found = []
    for step in (1, -1):
        inwards, repeats, far = distinct[::step], counts[::step], 0
        for k, end in enumerate(inwards[: min(CODES_AT_ONE_END, max(len(inwards) - 2, 0))]):
            if end == 0 or not (repeats[k] > 1 or FILL_VALUES.fullmatch(f"{end:.7g}")):
                break
            if _is_far(end, inwards[k + 1 :]):
                far = k + 1
        found += [repr(float(end)).removesuffix(".0") for end in inwards[:far]]
    return found


def _is_far(end: float, rest: np.ndarray) -> bool:
    """Return whether `end` lies far from the `rest` of the distinct values, the nearest first."""
    middle = len(rest) // 2
    half = abs(rest[middle] - rest[0])
    is_alone_below_zero = end < 0 <= rest[0] and len(rest) > FEW_VALUES
    return is_alone_below_zero or abs(rest[0] - end) > max(half, FAR_STEPS * half / middle)
