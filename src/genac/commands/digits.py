"""How many digits a figure is printed with."""

import math
from collections.abc import Iterable
from itertools import pairwise

# Digits past these are rounding error.
MOST_DIGITS = 12
# Two figures that are nearer than this share of the range of all may be printed alike.
NEGLIGIBLE_GAP = 0.02


def digits_apart(figures: Iterable[float | None], least: int) -> int:
    """Return the significant digits, `least` or more, that tell the finite figures apart."""
    rising = sorted({x for x in figures if x is not None and math.isfinite(x)})
    digits = least
    for low, high in pairwise(rising):
        gap = max(high - low, NEGLIGIBLE_GAP * (rising[-1] - rising[0]))
        needed = 1 + math.floor(math.log10(max(-low, high))) - math.floor(math.log10(gap))
        if needed <= MOST_DIGITS:
            digits = max(digits, needed)
    return digits


def significant(x: float, digits: int) -> str:
    """Return x to `digits` significant digits. Below a billion it keeps all of its whole part."""
    if 10 ** (digits - 1) <= abs(x) < 1e9:
        return f"{x:,.0f}"
    return f"{x:,.{digits}g}"
