"""Numbers that stand for a missing cell, such as 99 and -9999."""

import re

import numpy as np
import pandas as pd

from genac.errors import listing, warn

# Nines, and the fill values of 16-bit and netCDF files.
USUAL = re.compile(r"-?9{2,}(\.9+)?|-9\.9+|-(8{3,}|7{3,}|32768)|-?1e\+[23]\d|9\.9692\d*e\+36")


def without_codes(values: np.ndarray, codes: list[str]) -> np.ndarray:
    numbers = []
    for code in codes:
        if re.fullmatch(r"[-+]?\d+(\.\d*)?([eE][-+]?\d\d?)?", code):
            number = float(code)
            # A binary file may hold -999.9 in single precision.
            numbers += [number] if number.is_integer() else [number, float(np.float32(number))]
    return np.where(np.isin(values, numbers), np.nan, values)


def warn_of_codes(frame: pd.DataFrame, from_file: bool) -> None:
    found = {name: _suspects(own) for name, own in zip(frame, frame.to_numpy().T, strict=True)}
    if not (names := [str(name) for name, suspects in found.items() if suspects]):
        return
    codes = list(dict.fromkeys(code for suspects in found.values() for code in suspects))
    remedy = "put NaN in its place"
    if from_file:
        flags = " ".join(f"--missing={code}" for code in codes)
        value = f"[{','.join(codes)}]" if codes[1:] else codes[0]
        remedy = f"set data.missing={value} (for score: {flags})"
    warn(
        f"Column(s) {listing(names)} hold {' or '.join(codes)}, far from their other values. "
        f"If that means missing, {remedy}."
    )


def _suspects(values: np.ndarray) -> list[str]:
    """The usual codes at either end of a column that stand far from the rest of it."""
    rest, ends = values[np.isfinite(values)], {}
    for extreme in (np.min, np.max):
        while len(rest) and USUAL.fullmatch(f"{(end := extreme(rest)):.7g}"):
            ends[end], rest = (rest == end).sum(), rest[rest != end]
    if not ends or not len(rest):
        return []
    low, high = rest.min(), rest.max()
    return [
        f"{end:.7g}"
        for end, count in ends.items()
        if (end < -99 and low > end / 2)
        or (count > 1 and (end < 0 <= low or max(low - end, end - high) > (high - low) / 2))
    ]
