"""Conditions in a table's own units, and samples given them.

A condition is a value or a range of one column. The margins map conditions to a box of
pseudo-observations, on which the copula is conditioned.
"""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from genac.copula.base import Condition, sample_blocks
from genac.copula.pseudo_observations import Intervals
from genac.errors import InputError, check_choice, warn
from genac.margins.base import Margin
from genac.model.state import ModelState
from genac.table.column_types import ColumnType, decimal_floats
from genac.table.table import Name

Conditions = Mapping[Any, Any]

NO_CATEGORIES = "Unordered categories are not modelled: fit each group's rows on their own."


def draw_columns(
    state: ModelState,
    n: int,
    seed: int | None,
    given: Conditions | None,
    scale: str,
) -> Iterator[list[np.ndarray]]:
    """Yield `n` conditional samples in blocks of bounded size, each a list of column arrays.

    They are in the table's units with `scale="data"`, and have uniform margins with "copula".
    """
    check_choice("scale", scale, ["data", "copula"])
    margins, conditions = (
        state.margins if scale == "data" else None,
        by_position(given, state, "given"),
    )
    box = given_box(conditions, state, scale == "data")[0]
    levels: dict[int, Condition] = {
        j: (box.lower[j], box.upper[j]) if box.wide[j] else box.lower[j] for j in conditions
    }
    for block in sample_blocks(state.copula, n, seed, levels):
        columns = list(np.ascontiguousarray(block.numpy().T))
        if margins is None:
            yield columns
            continue
        columns = [margin.from_uniform(u) for margin, u in zip(margins, columns, strict=True)]
        for j, value in conditions.items():
            if not isinstance(value, tuple):
                is_whole = value % 1 == 0 and abs(value) < 2**53
                columns[j] = np.full(len(block), value, columns[j].dtype if is_whole else float)
        yield columns


def as_frame(state: ModelState, columns: Iterable[np.ndarray], scale: str) -> pd.DataFrame:
    """Return drawn columns under their names, with labels and durations as the table had them."""
    types = state.types if scale == "data" else {}
    named = zip(state.columns, columns, strict=True)
    restored = {name: types[name].restore(x) if name in types else x for name, x in named}
    return pd.DataFrame(restored, copy=False)


def by_position(
    conditions: Conditions | None, state: ModelState, what: str
) -> dict[int, Condition]:
    """Return the conditions as floats, keyed by column number, with ±inf at open ends.

    They may be a mapping, a Series or a DataFrame of one row. `what` names them in a message.
    """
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
        columns = state.positions(pairs, what)
    except InputError as error:
        has_label = any(isinstance(v, str) and k not in state.columns for k, v in pairs.items())
        raise InputError(f"{error} {NO_CATEGORIES}" if has_label else str(error)) from None
    return {
        j: _checked(condition, state.columns[j], state.types.get(state.columns[j]))
        for j, condition in zip(columns, pairs.values(), strict=True)
    }


def given_box(
    given: dict[int, Condition], state: ModelState, in_own_units: bool = True
) -> Intervals:
    """Return the conditions as one box of pseudo-observations, (1, dim), NaN in free columns.

    A tied value becomes its whole interval. Without `in_own_units` the margins are not applied.
    """
    ends = np.full((2, 1, len(state.columns)), np.nan)
    for j, condition in given.items():
        name, margin = (
            state.columns[j],
            state.margins[j] if state.margins and in_own_units else None,
        )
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


def reach_advice(margin: Margin, x: np.ndarray) -> str:
    """Return the advice that ends a message about values `x` beyond a margin's range."""
    ends = [end for end, out in enumerate((x < margin.reach[0], x > margin.reach[1])) if out.any()]
    if any(margin.tails[end] is None for end in ends) and not any(margin.tails):
        return "to reach past the observed rows, fit with data.tails=pareto"
    return "even with data.tails=pareto, it ends there"


def _checked(condition: Any, name: Name, column_type: ColumnType | None) -> Condition:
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


def _value(value: float, name: Name, margin: Margin | None) -> tuple[float, float]:
    """Return the ends of a given value's interval of u, which are equal unless it is tied."""
    if margin is None:
        if not 0 < value < 1:
            raise InputError(f"A given u must lie strictly between 0 and 1, got {value}.")
        return value, value
    if margin.is_outside(x := np.array([value]))[0]:
        warn(
            f"The given {name!r} of {value:g} lies outside the range of the model, "
            f"{margin.reach[0]:g} to {margin.reach[1]:g}, and counts as just beyond that; "
            f"{reach_advice(margin, x)}."
        )
    lower, upper = margin.to_intervals(x, np.zeros(1, np.int8), narrow=0)
    return lower[0], upper[0]


def uniform_range(low: Any, high: Any, margin: Margin | None) -> np.ndarray:
    """Return the two ends of a range as pseudo-observations."""
    ends = np.array([low, high])
    if margin is not None:
        return margin.true_cdf(ends)
    if (np.isfinite(ends) & ((ends < -1e-300) | (ends > 1))).any():
        raise InputError(f"On the copula scale a range lies in [0, 1], got {low:g} to {high:g}.")
    return ends.clip(0, 1)


def why_never(low: Any, high: Any, margin: Margin | None) -> str | None:
    """Return why a range has probability 0, if it lies too far out; otherwise None."""
    if margin is None:
        return None
    least, most = margin.reach
    if low >= most or high < least:
        beyond = np.array([math.inf if low >= most else -math.inf])
        return f"its range is {least:g} to {most:g}; {reach_advice(margin, beyond)}"
    level = margin.true_cdf(np.array([low]))[0]
    return "it lies too far out in the tail for a float to tell" if level in (0, 1) else None
