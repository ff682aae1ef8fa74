"""Long tables, with a row for each date and series, as wide ones with a column for each series."""

from dataclasses import replace

import numpy as np
import pandas as pd

from genac import limits
from genac.advice import as_key, as_words
from genac.errors import InputError, listing, warn
from genac.tables.calendar import Timeline
from genac.tables.reading.columns import Column, as_frame
from genac.tables.reading.labels import ROW_NUMBERS
from genac.tables.reading.numbers import spelt_alike
from genac.tables.reading.timeline import best_timeline


def long_table(names: object | None, values: object) -> str:
    """Return the advice, for a message, to pivot a long table by these two columns."""
    names = "NAMES" if names is None else names
    return (
        f"To give each series its column, set {as_key('data.pivot', [names, values])} "
        f"(as a flag: {as_words('--pivot', names, values)}; in Python: DataFrame.pivot)."
    )


def series_names(labels: pd.DataFrame, timeline: Timeline) -> object | None:
    """Return the name of the column that tells apart each date's rows (a ticker), or None."""
    times = pd.Series(timeline.readings[0])
    if (repeats := (times.duplicated() & times.notna()).sum()) <= len(times) / 20:
        return None
    others = [j for j in range(labels.shape[1]) if j not in timeline.columns]
    codes = {j: labels.iloc[:, j].factorize()[0] for j in others}
    keys = pd.DataFrame({j: code for j, code in codes.items() if code.max() < len(times) / 2})
    if keys.empty or keys.assign(time=times).duplicated().sum() > repeats / 10:
        return None
    return labels.columns[min(keys, key=lambda j: keys[[j]].assign(time=times).duplicated().sum())]


def pivoted(columns: list[Column], names: Column, values: Column) -> list[Column]:
    """Return a long table made wide: its label columns, then one for each distinct name.

    The new columns are in order of appearance, and NaN where a date has no value for a name.
    """
    numbers = values.numbers()
    spelt = names.cells.astype("string").fillna("").str.strip()
    if (nameless := ((spelt == "").to_numpy(bool) & ~np.isnan(numbers))).any():
        raise InputError(f"Row {spelt.index[nameless][0]} has no name in {names.name!r}.")
    across, titles = spelt.replace("", None).factorize()
    if alike := spelt_alike(titles):
        warn(f"{listing(alike)} in {names.name!r} are spelt alike, but each became a column.")
    keys = _keys([c for c in columns if c is not names and c is not values], across)
    if not keys:
        raise InputError(
            "data.pivot needs a column of dates or ids, to tell which values go together."
        )
    down = _groups(keys)
    named = np.flatnonzero(across >= 0)
    if (again := named[pd.Series((down * len(titles) + across)[named]).duplicated()]).size:
        row = again[0]
        when = ", ".join(str(key.cells.iloc[row]) for key in keys)
        raise InputError(
            f"Row {spelt.index[row]} gives {spelt.iloc[row]!r} a second value for {when}. "
            "data.pivot needs one value for each date and name."
        )
    firsts = np.unique(down, return_index=True)[1]
    limits.check_limit("columns after data.pivot", len(titles), limits.FILE_COLUMNS)
    limits.check_limit("cells after data.pivot", len(titles) * len(firsts), limits.CELLS)
    wide = np.full((len(titles), len(firsts)), np.nan)
    sides = np.zeros(wide.shape, np.int8)
    wide[across[named], down[named]] = numbers[named]
    if values.sides is not None:
        sides[across[named], down[named]] = values.sides[named]
    index = spelt.index[firsts]
    return [_rows(key, firsts) for key in keys] + [
        Column(str(title), pd.Series(series, index), series, series_sides, caveat=values.caveat)
        for title, series, series_sides in zip(titles, wide, sides, strict=True)
    ]


def _keys(others: list[Column], across: np.ndarray) -> list[Column]:
    """Return the columns that identify a wide row: its date, and if need be a site or a sample."""
    labels = [column for column in others if column.aside not in (None, ROW_NUMBERS)]
    timeline = best_timeline(as_frame(labels)) if labels else None
    keys = [labels[j] for j in timeline.columns] if timeline else []

    def clashes(columns: list[Column]) -> int:
        return int(pd.DataFrame({"row": _groups(columns), "name": across}).duplicated().sum())

    # A label that differs in every row, such as the id of a result, would pair no values.
    spare = [column for column in labels or others[:1] if not column.cells.is_unique]
    for column in sorted(spare, key=lambda column: clashes([*keys, column])):
        if not keys or clashes([*keys, column]) < 0.6 * clashes(keys):
            keys.append(column)
    return keys


def _groups(keys: list[Column]) -> np.ndarray:
    """Return a number for each row, from 0, which rows with the same keys share."""
    codes = pd.DataFrame({j: key.cells.factorize()[0] for j, key in enumerate(keys)})
    return codes.groupby(list(codes), sort=False).ngroup().to_numpy()


def _rows(column: Column, rows: np.ndarray) -> Column:
    values = None if column.values is None else column.values[rows]
    aside = column.aside or "ids"
    return replace(column, cells=column.cells.iloc[rows], values=values, sides=None, aside=aside)
