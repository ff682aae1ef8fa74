"""Finding the table in a grid: titles, header, body and footer."""

import logging
import re

import numpy as np
import pandas as pd

from genac.errors import InputError, warn
from genac.reading.grid import Grid
from genac.reading.numbers import Spelling, texts
from genac.reading.options import ReadOptions, option

log = logging.getLogger(__name__)

TOP_ROWS = 200
TOTALS = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)


def body_of(grid: Grid, options: ReadOptions) -> pd.DataFrame:
    """The data rows, as text, under their columns' names. An unnamed column's is empty."""
    cells, widths = _without_comments(grid)
    top = _Top(cells.iloc[:TOP_ROWS], options.missing)
    if options.header_rows is None:
        header, start = top.find_header()
    else:
        header, start = list(range(options.header_rows)), options.header_rows
    if start >= len(cells):
        raise InputError("It has no rows below its header.")
    if titles := (header[0] if header else start):
        log.info(f"Skipped {titles} title row(s), up to row {cells.index[titles - 1]}.")
    header_cells = [cells.iloc[row].tolist() for row in header]
    body, body_widths = cells.iloc[start:], widths[start:]
    width = int(np.bincount(body_widths).argmax())
    # R writes no name above its row names.
    if header and widths[header[-1]] == width - 1 and (body[width - 1] != "").any():
        header_cells = [["", *row[:-1]] for row in header_cells]
    elif header:
        width = max(width, widths[header[-1]])
    names = _names(header_cells, top.numeric_columns)[:width] if header else [""] * width
    kept = ~_is_no_data(body, top.numeric_columns, cells.iloc[header[-1:]], options)
    _check_widths(body[kept], body_widths[kept], width, grid.separator)
    return body[kept].iloc[:, :width].set_axis(names, axis=1)


def _without_comments(grid: Grid) -> tuple[pd.DataFrame, np.ndarray]:
    """Drops lines that start with #, but for one above the rows that names their columns."""
    cells, widths = grid.cells, grid.widths.copy()
    comments = cells[0].str.match(r"#(?:$|[^A-Z0-9]|[A-Z][a-z])|```").to_numpy(bool).copy()
    if not comments.any() or comments.all():
        return cells, widths
    last = int(comments.argmin()) - 1
    if last >= 0 and not Spelling(texts(cells.iloc[last + 1, 1:].tolist())).words.all():
        names = cells.iloc[last].tolist()
        if names[0] == "#" and grid.separator == " ":
            names, widths[last] = [*names[1:], ""], widths[last] - 1
        if widths[last] == widths[last + 1] and names[1]:
            cells = cells.copy()
            cells.iloc[last], comments[last] = [names[0].lstrip("# "), *names[1:]], False
    if comments.any():
        log.info(f"Skipped {comments.sum()} comment row(s).")
    return cells[~comments], widths[~comments]


class _Top:
    """The first rows, with each cell known as a number, a word or missing."""

    def __init__(self, cells: pd.DataFrame, missing: str | None) -> None:
        self.cells, self.row_numbers = cells.to_numpy(object), cells.index
        spelling = Spelling(texts(self.cells.ravel()), missing)
        numeric, words = spelling.numeric.reshape(cells.shape), spelling.words.reshape(cells.shape)
        lower = slice(len(cells) // 2, None)
        self.numeric_columns = numeric[lower].sum(0) > words[lower].sum(0)
        if not self.numeric_columns.any():
            if len(cells) == 1:
                raise InputError("It has no rows below its header.")
            remedy = option("separator", "NAME")
            raise InputError(f"It has no column of numbers. If it should have, set {remedy}.")
        self.numbers = numeric[:, self.numeric_columns].sum(1)
        self.words = words[:, self.numeric_columns].sum(1)
        self.filled = (self.cells[:, self.numeric_columns] != "").mean(1)

    def find_header(self) -> tuple[list[int], int]:
        """The header's rows, and the first row of data."""
        is_clean = (self.numbers > 0) & (self.words == 0)
        runs = [row for row in range(len(is_clean)) if is_clean[row : row + 3].all()]
        start = next(iter(runs), len(is_clean))
        wordy = [row for row in range(start) if self.words[row] and self._could_name(row)]
        pure = [row for row in wordy if not self.numbers[row]]
        if not pure and not wordy:
            first = next(row for row in range(len(is_clean)) if self.numbers[row])
            # An empty row, such as the first of a series of returns, is data and not a title.
            if self._holds_numeric_names(first):
                return self._guessed(first)
            return [], first
        if not pure:
            return self._guessed(wordy[0])
        header = [pure[-1]]
        while self._continues_upward(header[0]):
            header.insert(0, header[0] - 1)
        # Market-data downloads give the name of the dates' column a row of its own.
        below = header[-1] + 1
        label = "".join(self.cells[below]) if below < len(self.cells) else ""
        if label and not self.filled[below] and not re.search("[0-9]", label):
            header.append(below)
        return header, header[-1] + 1

    def _could_name(self, row: int) -> bool:
        """A header has a name for each column, but perhaps for an index."""
        names = self.cells[row, self.numeric_columns]
        return bool((names[1:] != "").mean() > 0.5 if len(names) > 1 else True)

    def _continues_upward(self, row: int) -> bool:
        above = row - 1
        if above < 0 or self.row_numbers[above] != self.row_numbers[row] - 1:
            return False
        names = self.cells[row, self.numeric_columns]
        is_ambiguous = len(set(names)) < len(names)
        is_full = self.filled[above] == 1 and not self.cells[above, 0].endswith(":")
        return bool(self.words[above] and not self.numbers[above] and (is_full or is_ambiguous))

    def _holds_numeric_names(self, row: int) -> bool:
        """Distinct whole numbers above fractions, or beside a name, as in `date,2020,2021`."""
        first, below = self.cells[row], self.cells[row + 1 : row + 31]
        columns = self.numeric_columns & (first != "")
        names = first[columns]
        if not len(below) or len(set(names)) < max(2, len(names)) or not _whole(names).all():
            return False
        labels, later = "".join(first[~columns]), "".join(below[0, ~columns])
        names_a_label = bool(re.search("[0-9]", later)) and not re.search("[0-9]", labels)
        counts_up = bool((np.diff([int(name) for name in names]) == 1).all())
        over_fractions = _whole(below[:, columns].ravel()).mean() < 0.2
        return over_fractions or (counts_up and (names_a_label or len(names) > 3))

    def _guessed(self, row: int) -> tuple[list[int], int]:
        warn(
            f"Row {self.row_numbers[row]} holds numbers, and was taken for the columns' names. "
            f"If it is data, set {option('header_rows', '0')}; if not, 1 silences this."
        )
        return [row], row + 1


def _whole(cells: np.ndarray) -> np.ndarray:
    return texts(cells).str.fullmatch("[0-9]{1,18}").to_numpy(bool)


def _names(rows: list[list[str]], numeric_columns: np.ndarray) -> list[str]:
    """One name for each column, from the header rows that tell the columns apart."""
    levels = np.array(rows, dtype=object)
    if len(levels) == 1:
        return rows[0]
    # A merged cell has its text in its first column only.
    levels[:-1] = pd.DataFrame(levels[:-1]).replace("", None).ffill(axis=1).fillna("")
    variety = np.array([len(set(level[numeric_columns])) for level in levels])
    distinct = variety == numeric_columns.sum()
    # One row may do on its own. Below it come units, if anything.
    telling = distinct & (distinct.cumsum() == 1) if distinct.any() else variety > 1
    joined = [" ".join(filter(None, parts)) for parts in levels[telling].T]
    lowest = [next(filter(None, reversed(parts)), "") for parts in zip(*rows, strict=True)]
    return np.where(numeric_columns & telling.any(), joined, lowest).tolist()


def _is_no_data(
    body: pd.DataFrame, numeric_columns: np.ndarray, header: pd.DataFrame, options: ReadOptions
) -> np.ndarray:
    """Marks repeats of the header, and notes and totals below the last row."""
    marked = np.zeros(len(body), bool)
    for _, names in header.iterrows():
        suspects = np.flatnonzero((body.iloc[:, :2] == names.iloc[:2].tolist()).all(axis=1))
        marked[suspects] = (body.iloc[suspects] == names).all(axis=1)
    for row in range(len(body) - 1, max(0, len(body) - 30), -1):
        cells = body.iloc[row].to_numpy(object)
        spelling = Spelling(texts(cells), options.missing)
        # A bare date is a row whose cells are all missing.
        is_note = bool(re.search(r"[^\W\d]{3}|[-=*]{4}", cells[0])) and spelling.words[0]
        is_note &= not spelling.numeric[numeric_columns].any() and (cells[2:] == "").all()
        if not (is_note or TOTALS.fullmatch(cells[0])):
            break
        marked[row] = True
    if marked.any():
        rows = ", ".join(map(str, body.index[marked][:10]))
        warn(f"Left out row(s) {rows}: a repeated header, a note or a total, and no data.")
    return marked


def _check_widths(
    body: pd.DataFrame, widths: np.ndarray, width: int, separator: str | None
) -> None:
    too_long = (body.iloc[:, width:] != "").any(axis=1).to_numpy()
    # Between spaces, nothing shows which cell is the absent one.
    wrong = too_long | ((widths < width) & (separator == " "))
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"Row {body.index[row]} has {widths[row]} fields, and the table {width}. Mend the row, "
            f"or set {option('separator', 'NAME')}."
        )
    used = np.flatnonzero((body.iloc[:, :width] != "").any())
    if len(used) and (short := widths <= used[-1]).any():
        warn(
            f"{short.sum():,} row(s), from row {body.index[short][0]}, end early. "
            "Their last cells were taken as missing."
        )
