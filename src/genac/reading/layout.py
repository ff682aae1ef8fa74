"""Finding the table in a grid: titles, header, body and footer."""

import logging
import re

import numpy as np
import pandas as pd

from genac.errors import InputError, warn
from genac.reading.grid import Grid
from genac.reading.header import Top, are_units, column_names
from genac.reading.numbers import matching, spell
from genac.reading.options import ReadOptions, option

log = logging.getLogger(__name__)

TOP_ROWS = 200
MIN_TABLE_ROWS = 10  # fewer are facts about the table below them, such as a station's place
TOTALS = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)


def body_of(grid: Grid, options: ReadOptions) -> pd.DataFrame:
    """The data rows, as text, under their columns' names. An unnamed column's is empty."""
    cells, widths = _without_comments(grid)
    if end := _end_of_first_table(cells, options):
        remedy = option("skip_rows", str(cells.index[end] - 1))
        warn(
            f"A second table starts at row {cells.index[end]}, and only the first was read. "
            f"For the second, set {remedy}."
        )
        cells, widths = cells.iloc[:end], widths[:end]
    top = Top(cells.iloc[:TOP_ROWS], options.codes)
    if options.header_rows is None:
        header, start = top.find_header()
    else:
        header, start = list(range(options.header_rows)), options.header_rows
    while header and top.describes(start):
        log.info(f"Skipped row {cells.index[start]}, which describes the columns.")
        start += 1
    if start >= len(cells):
        raise InputError("It has no rows below its header.")
    if titles := (header[0] if header else start):
        log.info(f"Skipped {titles} title row(s), up to row {cells.index[titles - 1]}.")
    header_cells = top.cells[header].tolist()
    body, body_widths = cells.iloc[start:], widths[start:]
    width = int(np.bincount(body_widths).argmax())
    # R writes no name above its row names.
    if header and widths[header[-1]] == width - 1 and (body[width - 1] != "").any():
        header_cells = [["", *row[:-1]] for row in header_cells]
    elif header:
        width = max(width, widths[header[-1]])
    names = column_names(header_cells, top.numeric_columns)[:width] if header else [""] * width
    if (no_data := _is_no_data(body, top.numeric_columns, top.cells[header], options)).any():
        body, body_widths = body[~no_data], body_widths[~no_data]
    _check_widths(body, body_widths, width, grid.separator)
    return body.iloc[:, :width].set_axis(names, axis=1)


def _without_comments(grid: Grid) -> tuple[pd.DataFrame, np.ndarray]:
    """Drops lines that start with #, but for one above the rows that names their columns."""
    cells, widths = grid.cells, grid.widths.copy()
    comments = cells[0].str.match(r"#(?:$|[^A-Z0-9]|[A-Z][a-z])|```").to_numpy(bool).copy()
    if comments[1:2].any() and cells.iat[0, 0].startswith("#"):
        comments[0] = True
    if not comments.any() or comments.all():
        return cells, widths
    first = int(comments.argmin())
    if first and not spell(cells.iloc[first, 1:].tolist()).words.all():
        # A buoy's file has its names, and then its units, in comments.
        has_units = first > 1 and are_units(cells.iloc[first - 1].tolist())
        for row in (first - 2, first - 1) if has_units else (first - 1,):
            names = cells.iloc[row].tolist()
            if names[0] == "#" and grid.separator == " ":
                names, widths[row] = [*names[1:], ""], widths[row] - 1
            if widths[row] == widths[first] and any(names[1:2]):
                cells = cells.copy()
                cells.iloc[row], comments[row] = [names[0].lstrip("# "), *names[1:]], False
                break
    if not comments.any():
        return cells, widths
    log.info(f"Skipped {comments.sum()} comment row(s).")
    return cells[~comments], widths[~comments]


def _end_of_first_table(cells: pd.DataFrame, options: ReadOptions) -> int | None:
    """Where another table begins, after a title or a blank row, as yearly figures after monthly."""
    edge = cells.iloc[:, :6]
    has_number = np.any([matching(edge[j], r"[-+<>($]*[.,]?\d[-+\d.,/: eE%)]*") for j in edge], 0)
    after_gap = np.diff(cells.index, prepend=0) > 1
    # Below a row of numbers: a row without any, or a blank one unless the file is full of them.
    breaks = ~has_number | (after_gap & (after_gap.mean() < 0.2))
    starts = np.flatnonzero(has_number[:-1] & breaks[1:]) + 1
    above = np.cumsum(has_number)
    header = cells.iloc[max(0, int(has_number.argmax()) - 3) : int(has_number.argmax())]
    for start in starts[above[starts] >= MIN_TABLE_ROWS][:50]:
        end = start + int(has_number[start:].argmax())
        before, after = (re.sub(r"\d", "0", cells.iat[row, 0]) for row in (start - 1, end))
        # 201912 and then 2015: the dates are of another kind.
        changes = re.fullmatch("0{6,8} 0{4}|0{4}-00(-00)? 0{4}", f"{before} {after}")
        if end == start and not changes:
            continue
        between = cells.iloc[start:end].to_numpy(object).tolist()
        named = [row for row in between if _names_columns(row, options)]
        is_new = bool(named) and named[-1] not in header.to_numpy(object).tolist()
        has_title = any(sum(map(bool, row)) == 1 for row in between)
        if changes or (named and has_title) or (is_new and after_gap[start]):
            return int(start)
    return None


def _names_columns(row: list[str], options: ReadOptions) -> bool:
    spelling = spell(row[1:], options.codes)
    names = set(np.array(row[1:], object)[spelling.words])
    return len(names) > max(spelling.numeric.sum(), sum(map(bool, row[1:])) / 2)


def _is_no_data(
    body: pd.DataFrame, numeric_columns: np.ndarray, header: np.ndarray, options: ReadOptions
) -> np.ndarray:
    """Marks repeats of the header, and notes and totals below the last row."""
    marked = np.zeros(len(body), bool)
    for names in header:
        suspects = np.flatnonzero((body.iloc[:, :2] == names[:2].tolist()).all(axis=1))
        if len(suspects):
            marked[suspects] |= (body.iloc[suspects].to_numpy(object) == names).all(axis=1)
    for row in range(len(body) - 1, max(0, len(body) - 30), -1):
        cells = body.iloc[row].to_numpy(object)
        spelling = spell(cells, options.codes)
        # A bare date is a row whose cells are all missing.
        first = int(len(cells) > 1 and not cells[0] and not numeric_columns[0])
        is_note = bool(re.search(r"[^\W\d]{3}|[-=*]{4}", cells[first])) and spelling.words[first]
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
    last_used = next((j for j in reversed(range(width)) if (body[j] != "").any()), -1)
    if (short := widths <= last_used).any():
        warn(
            f"{short.sum():,} row(s), from row {body.index[short][0]}, end early. "
            "Their last cells were taken as missing."
        )
