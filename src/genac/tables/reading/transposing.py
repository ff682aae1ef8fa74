"""Tables with a series in each row, as statistics offices print them with years across the top."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from genac import limits
from genac.errors import InputError, warn
from genac.tables.reading import dates
from genac.tables.reading.numbers import matching, replaced, spell, texts
from genac.tables.reading.options import ReadOptions

# 1990, as it stands or as R, Stata and the World Bank dress it: X1990, yr1990, 1990 [YR1990].
YEAR = r"(?:[XxYyF]|[Yy][Rr]|FY ?)?_?((?:1[7-9]|20)\d\d)(?: ?\[.*\]|\*| ?\(?[pe]\)?)?"
# Fewer names than this are not taken for an axis of time.
MIN_PERIODS = 4


def are_periods(names: Sequence[str]) -> np.ndarray:
    """Return a mask of the names that are years or dates; all False unless most are, in order."""
    cells = texts(list(names))
    is_period = matching(cells, YEAR)
    if is_period.sum() >= MIN_PERIODS:
        steps = np.diff(_bare(cells[is_period]).astype(int))
        is_axis = (steps > 0).all() or (steps < 0).all()
        # Measurements near 2000 may rise too, but hardly in even steps.
        is_axis = is_axis and 2 * (steps == np.median(steps)).sum() > len(steps)
    else:
        is_period = matching(cells, r".*\d\d.*")
        if is_period.sum() >= MIN_PERIODS:
            is_period = is_period & spell(cells).words
        is_axis = is_period.sum() >= MIN_PERIODS and dates.readings(cells[is_period])
    return is_period & bool(is_axis and 2 * is_period.sum() >= len(names))


def warn_of_periods(names: Sequence[str]) -> None:
    """Warn, with the remedy, if the columns are named after years or dates."""
    if len(periods := np.array(names)[are_periods(names)]):
        warn(
            f"The columns are dates, from {periods[0]} to {periods[-1]}. If each row is a series, "
            "set data.transpose=true (as a flag: --transpose)."
        )


def transposed(frame: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """Return the table with a column for each of its rows, named by that row's labels.

    The old names, if there are any, become the first column. Raises `InputError` if no column of
    labels tells the rows apart.
    """
    limits.check_limit("columns after data.transpose", len(frame), limits.FILE_COLUMNS)
    headings = texts([str(name) for name in frame.columns])
    is_dated = (holds_values := are_periods(headings.tolist())).any()
    if not is_dated:
        cells = frame.astype("string").fillna("").to_numpy().ravel()
        spelling = spell(cells, options.codes)
        words, numbers = (m.reshape(frame.shape).sum(0) for m in (spelling.words, spelling.numeric))
        holds_values = words <= numbers
    names = _series_names(frame.loc[:, ~holds_values].astype("string").fillna(""))
    values = frame.loc[:, holds_values].to_numpy().T
    turned = pd.DataFrame(values, np.flatnonzero(holds_values) + 1, names)
    if (headings != "").any():
        labels = (_bare(headings) if is_dated else headings)[holds_values].to_numpy()
        turned.insert(0, "date" if is_dated else "", labels, allow_duplicates=True)
    return turned


def _bare(names: pd.Series) -> pd.Series:
    return replaced(names, f"^{YEAR}$", r"\1")


def _series_names(labels: pd.DataFrame) -> list[str]:
    """Return the first column of labels that tells the rows apart, or all that vary, joined."""
    columns = [column for _, column in labels.items() if column.nunique() > 1]
    if not columns:
        return [""] * len(labels)
    distinct = [column for column in columns if column.is_unique]
    names = pd.Series(
        [" ".join(parts).strip() for parts in zip(*distinct[:1] or columns, strict=True)]
    )
    if (repeated := names[names.duplicated()]).size:
        raise InputError(
            f"data.transpose needs a name for each row, but {repeated.iloc[0]!r} repeats."
        )
    return names.tolist()
