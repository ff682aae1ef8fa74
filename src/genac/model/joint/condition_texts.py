"""Conditions and weights as they are typed: wave>9, grade=high, DAX=0.4.

A column's name may itself hold a sign, as EURUSD=X does, so text is split with the model's column
names in hand.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from genac.errors import InputError
from genac.model.joint.distribution import Joint
from genac.tables.column_types import ColumnType
from genac.tables.table import Name

# Where two readings both name a column, the earlier sign wins.
SIGNS = ("=", "<=", ">=", "<", ">")
NO_CATEGORIES = "A column of text is fitted only with data.categories=true, or if it is named."


def parse_conditions(texts: list[str], joint: Joint, what: str) -> dict[str, Any]:
    """Return each named column's condition: a value for NAME=1, or (low, high) for NAME<1.

    A range means low < x <= high, with None for an open end. Two ranges of one name are
    intersected. A category keeps its label. `what` names the argument in error messages.
    """
    conditions: dict[str, Any] = {}
    for text in texts:
        if level := _level(text, joint):
            if level[0] in conditions:
                raise InputError(f"{what} names {level[0]!r} twice. Ask of each level on its own.")
            conditions[level[0]] = level[1]
            continue
        _refuse_formula(text, joint.columns)
        if (found := _split(text, SIGNS, joint.columns, joint.types)) is None:
            name, equals, label = text.partition("=")
            if equals and label[:1].isalpha() and name.strip() not in map(str, joint.columns):
                raise InputError(f"{name.strip()!r} is no column of the model. {NO_CATEGORIES}")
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
    """Return the weights of NAME=NUMBER texts by name, or None if there are none."""
    weights: dict[str, float] = {}
    for text in texts:
        if (found := _split(text, ["="], columns)) is None:
            raise InputError(f"--weights needs NAME=NUMBER, got {text!r}.")
        name, _, weight = found
        if name in weights:
            raise InputError(f"--weights names {name!r} twice.")
        weights[name] = weight
    return weights or None


def _level(text: str, joint: Joint) -> tuple[str, str] | None:
    """Return the name and the label, which may hold any sign, if the text is of a category."""
    for j in sorted(range(len(joint.columns)), key=lambda j: -len(str(joint.columns[j]))):
        name = str(joint.columns[j])
        if match := re.fullmatch(rf"\s*{re.escape(name)}\s*(=|[<>!])(.*)", text, re.DOTALL):
            if match[1] != "=":
                joint.check_ordered([j], "range")
            return (name, match[2]) if j in joint.categories else None
    return None


def _refuse_formula(text: str, columns: Sequence[Name]) -> None:
    """Raise an `InputError` with the way to ask, if a condition joins or combines columns."""
    names = sorted(map(str, columns), key=len, reverse=True)
    if any(re.fullmatch(rf"\s*{re.escape(name)}\s*[<>=]+[^<>=]*", text) for name in names):
        return
    link = re.search(r"(?i)\s+(or|and)\s+|(\|+|&+)", text)
    if link and len(parts := re.split(r"(?i)\s+(?:or|and)\s+|\|+|&+", text)) > 1:
        flag = " --any" if link[0].strip().lower().startswith(("or", "|")) else ""
        words = " ".join(f'"{part.strip()}"' for part in parts)
        raise InputError(f"Give each condition as an argument of its own: {words}{flag}")
    name = "|".join(map(re.escape, names))
    if re.search(rf"(?:{name})\s*[-+*/<>=]+[-+*/\d.\s]*(?:{name})(?!\w)", text):
        raise InputError(
            f"{text!r} combines columns, and a condition bounds only one. For the quantiles of a "
            "total, use `genac risk` with --weights and --level. For any other formula, draw rows "
            "with `genac sample`, and count those that meet it."
        )


def _split(
    text: str, signs: Sequence[str], columns: Sequence[Name], types: Mapping[Name, ColumnType] = {}
) -> tuple[str, str, float] | None:
    """Split the text into (name, sign, number), or return None if that cannot be done.

    A split that names a column is preferred, and otherwise the one with the shortest name.
    """
    known, readings = set(map(str, columns)), []
    for sign in signs:
        name, found, number = text.rpartition(sign)
        column_type = next((types[n] for n in types if str(n) in (name, name.strip())), None)
        # In "grade>=mid", the sign > would leave "=mid" for a label.
        if column_type and not number.startswith("="):
            return name if name in known else name.strip(), sign, column_type.number(number.strip())
        try:
            value = float(number if found else "")
        except ValueError:
            continue
        if not math.isnan(value):
            readings.append((name if name in known else name.strip(), sign, value))
    of_columns = [reading for reading in readings if reading[0] in known]
    if of_columns:
        return of_columns[0]
    return min(readings, key=lambda reading: len(reading[0]), default=None)
