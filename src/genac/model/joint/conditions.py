"""Conditions in a table's own units.

A condition is a value or a range of one column. The margins map conditions to a box of
pseudo-observations, on which the copula is conditioned.
"""

import math
import numbers
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from genac.copula.base import Condition
from genac.copula.intervals import Intervals
from genac.errors import InputError, warn
from genac.model.joint.condition_texts import NO_CATEGORIES, parse_conditions
from genac.model.joint.distribution import Joint
from genac.tables.column_types import ColumnType, decimal_floats
from genac.tables.margins.base import Margin
from genac.tables.table import ABOVE, BELOW, Name, Table

# By column name, or as texts such as "wave>9".
Conditions = Mapping[Any, Any] | Sequence[str]


def by_position(conditions: Conditions | None, joint: Joint, what: str) -> dict[int, Condition]:
    """Return the conditions as floats, keyed by column number, with ±inf at open ends.

    They may be a mapping, a Series, a DataFrame of one row, or texts such as "wave>9". `what`
    names them in a message.
    """
    if (texts := as_texts(conditions)) is not None:
        conditions = parse_conditions(texts, joint, what)
    if isinstance(conditions, pd.DataFrame):
        if len(conditions) != 1:
            raise InputError(f"{what} must be a DataFrame of one row, got {len(conditions):,}.")
        conditions = {name: column.array[0] for name, column in conditions.items()}
    if conditions is not None and not hasattr(conditions, "items"):
        raise InputError(f"{what} must map column names to values or ranges, got {conditions!r}.")
    # A Series' items() would widen float32, and so lose its decimals.
    is_series = isinstance(conditions, pd.Series)
    given: Any = {} if conditions is None else conditions
    pairs = dict(zip(given.index, given.array, strict=True) if is_series else given.items())
    try:
        columns = joint.positions(pairs, what)
    except InputError as error:
        has_label = any(isinstance(v, str) and k not in joint.columns for k, v in pairs.items())
        raise InputError(f"{error} {NO_CATEGORIES}" if has_label else str(error)) from None
    numbered = dict(zip(columns, pairs.values(), strict=True))
    ranges = [j for j, condition in numbered.items() if isinstance(condition, tuple | list)]
    joint.check_ordered(ranges, "range")
    return {
        j: _checked(condition, joint.columns[j], joint.types.get(joint.columns[j]))
        for j, condition in numbered.items()
    }


def as_texts(conditions: Conditions | None) -> list[str] | None:
    """Return the conditions if they are texts, and else None."""
    if isinstance(conditions, str):
        return [conditions]
    if isinstance(conditions, list | tuple) and all(isinstance(text, str) for text in conditions):
        return list(conditions)
    return None


def given_box(given: dict[int, Condition], joint: Joint) -> Intervals:
    """Return the conditions as one box of pseudo-observations, (1, dim), NaN in free columns.

    A tied value becomes its whole interval.
    """
    ends = np.full((2, 1, len(joint.columns)), np.nan)
    for j, condition in given.items():
        name, margin = joint.columns[j], joint.margins[j]
        if not isinstance(condition, tuple):
            ends[:, 0, j] = _value(condition, name, margin)
            continue
        low, high = ends[:, 0, j] = uniform_range(*condition, margin)
        if low >= high:
            reason = why_never(*condition, margin) or "no value of the column lies in it"
            raise InputError(f"The model gives the range of {name!r} no chance: {reason}.")
    return Intervals(*ends)


def as_range(condition: Condition) -> tuple[Any, Any]:
    """Return a condition as (low, high]. A single value becomes the range that holds it alone."""
    if isinstance(condition, tuple):
        return condition
    return math.nextafter(condition, -math.inf), condition


def rows_in_ranges(
    table: Table, ranges: Sequence[tuple[int, Condition]], how: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return two masks: the rows that surely meet "all" or "any" of the ranges, and those that may.

    They differ only where a cell is censored, and so lies somewhere beyond its bound.
    """
    x, surely, possibly = table.values.to_numpy(), [], []
    for j, condition in ranges:
        (low, high), sides = as_range(condition), table.sides[:, j]
        least = np.where(sides == BELOW, -math.inf, x[:, j])
        most = np.where(sides == ABOVE, math.inf, x[:, j])
        is_above_low = (low < least) | ((sides == ABOVE) & (low == least)) | (low == -math.inf)
        surely.append(is_above_low & (most <= high))
        can_be_at_most_high = np.where(sides == ABOVE, least < high, least <= high)
        possibly.append((low < most) & can_be_at_most_high)
    joined = np.all if how == "all" else np.any
    shape = len(ranges), len(x)
    return joined(np.reshape(surely, shape), axis=0), joined(np.reshape(possibly, shape), axis=0)


def _checked(condition: Any, name: Name, column_type: ColumnType | None) -> Condition:
    """Return a condition as a float or a pair of floats, or raise an `InputError`."""

    def number(value: Any, open_end: float = math.nan) -> float:
        if value is None:
            return open_end
        if column_type is not None:
            return column_type.number(value)
        is_number = isinstance(value, numbers.Real | Decimal | np.bool_)
        return float(decimal_floats(np.array([value]))[0]) if is_number else math.nan

    if not isinstance(condition, tuple | list):
        if math.isfinite(value := number(condition)):
            return value
    elif len(condition) == 2:
        low, high = number(condition[0], -math.inf), number(condition[1], math.inf)
        if low >= high:
            raise InputError(f"The range of {name!r} is empty: it runs from {low:g} to {high:g}.")
        if low < high:
            return low, high
    raise InputError(
        f"The given {name!r} must be a finite number, or a pair (low, high) with None for an "
        f"open end, got {condition!r}."
    )


def _value(value: float, name: Name, margin: Margin) -> tuple[float, float]:
    """Return the ends of a given value's interval of u, which are equal unless it is tied."""
    if not margin.domain[0] < value < margin.domain[1]:
        raise InputError(f"A given u must lie strictly between 0 and 1, got {value}.")
    if margin.is_outside(x := np.array([value]))[0]:
        warn(
            f"The given {name!r} of {value:g} lies outside the range of the model, "
            f"{margin.reach[0]:g} to {margin.reach[1]:g}, and counts as just beyond that; "
            f"{margin.advice_beyond}."
        )
    lower, upper = margin.to_intervals(x, np.zeros(1, np.int8), narrow=0)
    return lower[0], upper[0]


def uniform_range(low: Any, high: Any, margin: Margin) -> np.ndarray:
    """Return the two ends of a range as pseudo-observations."""
    ends = np.array([low, high])
    least, most = margin.domain
    if (np.isfinite(ends) & ((ends < least - 1e-300) | (ends > most))).any():
        raise InputError(f"On the copula scale a range lies in [0, 1], got {low:g} to {high:g}.")
    return margin.true_cdf(ends)


def why_never(low: Any, high: Any, margin: Margin) -> str | None:
    """Return why a range has probability 0, if it lies too far out; otherwise None."""
    if math.isinf(margin.count):
        return None  # Such a margin is known, so its zero is exact.
    least, most = margin.reach
    if low >= most or high < least:
        return f"its range is {least:g} to {most:g}; {margin.advice_beyond}"
    level = margin.true_cdf(np.array([low]))[0]
    return "it lies too far out in the tail for a float to tell" if level in (0, 1) else None
