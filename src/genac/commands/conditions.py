"""Conditions, weights and flags, as they are typed. A name may hold any sign, as EURUSD=X does."""

import math
from collections.abc import Sequence

from genac.copulas.base import Condition
from genac.errors import InputError
from genac.reading.table import Name

# Where two readings both name a column, the earlier sign wins.
SIGNS = ("=", "<=", ">=", "<", ">")


def parse_conditions(texts: list[str], columns: Sequence[Name], what: str) -> dict[str, Condition]:
    """NAME=1 is a value, and NAME<1 or the like a range. Two ranges of one name make a band."""
    conditions: dict[str, Condition] = {}
    for text in texts:
        if (found := _split(text, SIGNS, columns)) is None:
            raise InputError(
                f"{what} needs NAME=NUMBER, or <, <=, > or >= in place of =, got {text!r}. "
                'Put quotes round a range, as in "x>1", or the shell takes it for a redirection.'
            )
        name, sign, value = found
        earlier = conditions.get(name, (None, None))
        if not isinstance(earlier, tuple) or (sign == "=" and name in conditions):
            raise InputError(f"{what} names a column twice: {name!r}. Only ranges can be joined.")
        # A range is low < x <= high, and x < 1 means x <= the float before 1.
        end = math.nextafter(value, -math.inf) if sign in ("<", ">=") else value
        low, high = earlier
        if sign == "=":
            conditions[name] = value
        elif sign.startswith(">"):
            conditions[name] = (end if low is None else max(low, end), high)
        else:
            conditions[name] = (low, end if high is None else min(high, end))
    return conditions


def parse_weights(texts: list[str], columns: Sequence[Name]) -> dict[str, float] | None:
    weights: dict[str, float] = {}
    for text in texts:
        if (found := _split(text, ["="], columns)) is None:
            raise InputError(f"--weights needs NAME=NUMBER, got {text!r}.")
        name, _, weight = found
        if name in weights:
            raise InputError(f"--weights names {name!r} twice.")
        weights[name] = weight
    return weights or None


def parse_flags(texts: list[str], columns: Sequence[Name]) -> dict[str, str]:
    flags = {}
    for text in texts:
        names = [str(name) for name in columns if text.startswith(f"{name}=")]
        if not names:
            raise InputError(f"--censored needs NAME=FLAG, with a model's column, got {text!r}.")
        name = max(names, key=len)
        flags[name] = text[len(name) + 1 :]
    return flags


def _split(
    text: str, signs: Sequence[str], columns: Sequence[Name]
) -> tuple[str, str, float] | None:
    """A name, a sign and a number. If no reading names a column, the one of the shortest name."""
    known, readings = set(map(str, columns)), []
    for sign in signs:
        name, found, number = text.rpartition(sign)
        try:
            value = float(number if found else "")
        except ValueError:
            continue
        if not math.isnan(value):
            readings.append((name if name in known else name.strip(), sign, value))
    return min(readings, key=lambda r: 0 if r[0] in known else 1 + len(r[0]), default=None)
