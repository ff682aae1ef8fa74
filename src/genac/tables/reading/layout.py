"""Finding the table in a grid: titles, header, body and footer."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from genac.errors import InputError, note, warn
from genac.tables.reading.grid import SEPARATORS, Grid, is_sentence, starts_with_names
from genac.tables.reading.numbers import matching, spell, texts
from genac.tables.reading.options import ReadOptions, option
from genac.tables.reading.timeline import DATE_NAME, words
from genac.tables.reading.transposing import are_periods, transposed

UNIT = re.compile(
    r"[(\[].*[)\]]|.*°.*|[a-z]{1,3}[23³]?/[a-z]{1,3}[23³]?|%|[kcm]?m|[km]?g|s|sec|deg[a-z]?|ft|cfs|"
    r"hpa|yr|mo|dy|hr|mn|pct|percent|usd|eur|gbp|chf|\d+[sdn]"
)

TOP_ROWS = 200  # the header is sought among this many first rows
MIN_TABLE_ROWS = 10  # fewer are facts about the table below them, such as a station's place
TOTALS = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)


def body_of(grid: Grid, options: ReadOptions) -> pd.DataFrame:
    """Return a grid's data rows as text, under their columns' names ("" for an unnamed one).

    Comments, titles, rows of units, repeated headers, totals and any second table are left out,
    each with a note or a warning.
    """
    cells, widths = _without_comments(grid)
    if end := _end_of_first_table(cells, options):
        remedy = option("skip_rows", str(cells.index[end] - 1))
        warn(
            f"A second table starts at row {cells.index[end]}, and only the first was read. "
            f"For the second, set {remedy}."
        )
        cells, widths = cells.iloc[:end], widths[:end]
    if grid.separator and options.header_rows != 0:
        cells, widths = _with_header_split(cells, widths, grid.separator, options)
    if options.header_rows in (None, 1) and _holds_only_labels(cells, widths, grid.separator):
        return cells.iloc[1:].set_axis(cells.iloc[0].tolist(), axis=1)
    spaced_widths = widths[:TOP_ROWS] if grid.separator == " " else None
    top = Top(cells.iloc[:TOP_ROWS], options.codes, spaced_widths)
    if options.header_rows is None:
        header, start = top.find_header()
    else:
        header, start = list(range(options.header_rows)), options.header_rows
    while header and top.describes(start):
        note("reading", f"Skipped row {cells.index[start]}, which describes the columns.")
        start += 1
    if start >= len(cells):
        raise InputError("It has no rows below its header.")
    if titles := (header[0] if header else start):
        note("reading", f"Skipped {titles} title row(s), up to row {cells.index[titles - 1]}.")
    header_cells = top.cells[header].tolist()
    body, body_widths = cells.iloc[start:], widths[start:]
    width = int(np.bincount(body_widths).argmax())
    if header and widths[header[-1]] < width and _has_remarks(body, widths[header[-1]], width):
        width = widths[header[-1]]
    # R writes no name above its row names.
    elif header and widths[header[-1]] == width - 1 and (body[width - 1] != "").any():
        header_cells = [["", *row[:-1]] for row in header_cells]
    elif header:
        width = max(width, widths[header[-1]])
    names = column_names(header_cells, top.numeric_columns)[:width] if header else [""] * width
    if (no_data := _is_no_data(body, top.numeric_columns, top.cells[header], options)).any():
        body, body_widths = body[~no_data], body_widths[~no_data]
    _check_widths(body, body_widths, width, grid.separator)
    body = body.iloc[:, :width].set_axis(names, axis=1)
    return transposed(body, options) if options.transpose else body


def _holds_only_labels(cells: pd.DataFrame, widths: np.ndarray, separator: str | None) -> bool:
    """Return whether a grid is columns of text without any number, under one row of names."""
    rows, width = cells.shape
    if rows < 2 or width < 2 or separator == " " or (widths != width).any():
        return False
    top = cells.iloc[:TOP_ROWS].to_numpy(object)
    # Nearly every table has a plain number, which is quicker to find than one of any spelling.
    if len({*top[0]} - {""}) != width or matching(texts(top.ravel()), r"-?[0-9]+\.?[0-9]*").any():
        return False
    return not spell(top.ravel()).numeric.any()


class Top:
    """A grid's first rows, each cell classed as number, word or missing, to find the header."""

    def __init__(
        self, cells: pd.DataFrame, codes: Collection[str], spaced_widths: np.ndarray | None
    ) -> None:
        """`spaced_widths` counts each row's fields, if spaces separate them."""
        self.spaced_widths = spaced_widths
        self.cells, self.row_numbers = cells.to_numpy(object), cells.index
        spelling, lower = spell(self.cells.ravel(), codes), slice(len(cells) // 2, None)
        # 3M and <18 are names, except in a column that has more of their kind.
        marked = (spelling.scaled | (spelling.sides != 0)).reshape(cells.shape)
        marked &= ~marked[lower].any(0)
        numeric = spelling.numeric.reshape(cells.shape) & ~marked
        self.is_word = spelling.words.reshape(cells.shape) | marked
        self.numeric_columns = numeric[lower].sum(0) > self.is_word[lower].sum(0)
        if not self.numeric_columns.any():
            if len(cells) == 1:
                raise InputError("It has no rows below its header.")
            remedy = f"{option('separator', 'NAME')}, or data.missing for a word that means missing"
            raise InputError(f"It has no column of numbers. If it should have, set {remedy}.")
        self.numbers = numeric[:, self.numeric_columns].sum(1)
        self.words = self.is_word[:, self.numeric_columns].sum(1)
        self.filled = (self.cells[:, self.numeric_columns] != "").mean(1)
        # Where dates stand: labels that hold a digit in every row of the lower half.
        self.dated_columns = [
            j
            for j in np.flatnonzero(~self.numeric_columns)[:5]
            if np.mean([has_digit(cell) for cell in self.cells[lower, j]]) > 0.9
        ]

    def find_header(self) -> tuple[list[int], int]:
        """Return the positions of the header's rows, if any, and of the first row below them."""
        is_clean = (self.numbers > 0) & (self.words == 0)
        runs = [row for row in range(len(is_clean)) if is_clean[row : row + 3].all()]
        start = next(iter(runs), len(is_clean))
        # A word in a dated row is a code for a missing cell, and no name.
        wordy = [row for row in range(start) if self.words[row] and self._could_name(row)]
        wordy = [row for row in wordy if row == wordy[0] or not self._is_dated(row)]
        if (aligned := self._aligned_names(start)) is not None:
            return [aligned], aligned + 1
        wordy = [row for row in wordy if not self._is_prose(row)]
        pure = [row for row in wordy if not self.numbers[row]]
        if not wordy:
            first = next(row for row in range(len(is_clean)) if self.numbers[row])
            # An empty row, such as the first of a series of returns, is data and not a title.
            return self._with_numbers(first) if self._holds_numeric_names(first) else ([], first)
        if not pure:
            return self._with_numbers(wordy[0])
        header = [pure[-1]]
        while self._continues_upward(header[0]):
            header.insert(0, header[0] - 1)
        self._warn_of_rivals(header)
        # Market-data downloads give the name of the dates' column a row of its own.
        below = header[-1] + 1
        label = "".join(self.cells[below]) if below < len(self.cells) else ""
        is_name = label and not has_digit(label) and label not in self.cells[below + 1 :]
        if is_name and not self.filled[below] and self.cells[below, 0] == label:
            header.append(below)
        return header, header[-1] + 1

    def describes(self, row: int) -> bool:
        """Return whether a row below the header gives the columns' units or their source."""
        if row + 1 >= len(self.cells):
            return False
        cells = self.cells[row, self.numeric_columns]
        if self.spaced_widths is not None and not has_digit(line := self._line(row)):
            # Between spaces, neither a note nor units under only some names line up with the rows.
            is_note = self.spaced_widths[row] != np.median(self.spaced_widths[row:])
            if is_note or re.fullmatch("[-=_ ]{8,}", line):
                return True
        if not self.dated_columns:
            units = cells[self.is_word[row, self.numeric_columns]].tolist()
            return are_units(units) and not self.words[row + 1 :].any()
        # Such as a count of decimals, which every column has alike.
        is_setting = len(set(cells)) == 1 and len(cells) > 1 and len(cells[0]) == 1
        return not self._is_dated(row) and (self.words[row] >= self.numbers[row] or is_setting)

    def _warn_of_rivals(self, header: list[int]) -> None:
        """Warn if two of the header's rows could each name the columns, as a title may."""
        levels = {row: self.cells[row, self.numeric_columns].tolist() for row in header}
        rivals = [
            self.row_numbers[row]
            for row, names in levels.items()
            if len(set(names) - {""}) == len(names) > 1 and not are_units(names)
            if not re.match("unit", self.cells[row, 0], re.IGNORECASE)
        ]
        if rivals[1:]:
            warn(
                f"Row {rivals[0]} was taken for the columns' names, and row {rivals[1]} left out. "
                f"If the first is a title, set {option('skip_rows', str(rivals[0]))}."
            )

    def _line(self, row: int) -> str:
        return " ".join(filter(None, self.cells[row]))

    def _is_prose(self, row: int) -> bool:
        """Return whether a row is a sentence that the separator happened to split."""
        cells = [cell for cell in self.cells[row] if cell]
        # Names may be long too, but they do not go on in lower case to a full stop.
        runs_on = all(cell[0].islower() for cell in cells[1:]) and cells[-1].endswith(".")
        is_split = self.spaced_widths is not None or (runs_on and cells[0][0].isupper())
        return is_split and is_sentence(self._line(row))

    def _aligned_names(self, start: int) -> int | None:
        """Return the last row above `start` with one word for each column, if spaces separate."""
        if self.spaced_widths is None:
            return None
        counts = np.bincount(self.spaced_widths[start:], minlength=1)
        # Some rows may end in a remark, and R writes no name above its row names.
        widths = {counts.argmax(), counts.argmax() - 1, *np.flatnonzero(counts)[:1]}
        wordy = [row for row in range(start) if self.words[row] and not self._is_dated(row)]
        wordy = [row for row in wordy if re.search(r"[^\W_]", self._line(row))]
        aligned = []
        for row in wordy:
            names = self.cells[row, : self.spaced_widths[row]].tolist()
            is_title = row != wordy[-1] and re.fullmatch("[A-Z][a-z]+( [a-z]+)+", self._line(row))
            is_other = self.numbers[row] or is_title or are_units(names) or self._is_prose(row)
            if len(names) in widths and len(set(names)) == len(names) and not is_other:
                aligned.append(row)
        if aligned[1:] and aligned[-2] == aligned[-1] - 1:
            upper, lower = self.spaced_widths[aligned[-2:]]
            # Two rows of one width may be a header of two levels.
            return None if upper == lower else aligned[-2 if upper > lower else -1]
        return aligned[-1] if aligned else None

    def _is_dated(self, row: int) -> bool:
        labels = self.cells[row, self.dated_columns].tolist()
        return any(map(has_digit, labels)) and not are_units(labels)

    def _could_name(self, row: int) -> bool:
        """Return whether a row has a cell above most columns of numbers, as a header does."""
        names = self.cells[row, self.numeric_columns]
        return bool((names[1:] != "").mean() > 0.5 if len(names) > 1 else True)

    def _continues_upward(self, row: int) -> bool:
        above = row - 1
        if above < 0 or self.row_numbers[above] != self.row_numbers[row] - 1:
            return False
        extent, extent_above = (np.flatnonzero(self.cells[k] != "")[-1] for k in (row, above))
        is_wider = extent_above > extent and not (self.cells[row + 1 :, extent_above] != "").any()
        if is_wider or self._is_prose(above):
            return False
        names = self.cells[row, self.numeric_columns]
        is_ambiguous, is_units = len(set(names)) < len(names), are_units(names.tolist())
        is_full = self.filled[above] == 1 and not self.cells[above, 0].endswith(":")
        has_names = self.words[above] and (is_units or not self.numbers[above])
        is_title = not is_units and is_sentence(self._line(above))
        return bool(has_names and ((is_full and not is_title) or is_ambiguous))

    def _names_the_dates(self, row: int) -> bool:
        """Return whether a row has a name for the dates, as `date,2020,2021` has."""
        labels = self.cells[row, self.dated_columns]
        return any(label and not has_digit(label) for label in labels) or any(
            DATE_NAME.fullmatch(words(cell)) for cell in self.cells[row, :3]
        )

    def _holds_numeric_names(self, row: int) -> bool:
        """Return whether a row of distinct numbers is the header.

        It is if it also names the dates, or if they are years. It is, too, if they are whole
        numbers that count up, or that stand above fractions.
        """
        first, below = self.cells[row], self.cells[row + 1 : row + 31]
        columns = self.numeric_columns & (first != "")
        names = first[columns]
        if not len(below) or len(set(names)) < max(2, len(names)):
            return False
        if self._names_the_dates(row) or are_periods(names.tolist()).all():
            return True
        if not _whole(names).all():
            return False
        counts_up = bool((np.diff([int(name) for name in names]) == 1).all())
        over_fractions = _whole(below[:, columns].ravel()).mean() < 0.2
        return over_fractions or (counts_up and len(names) > 3)

    def _with_numbers(self, row: int) -> tuple[list[int], int]:
        """Return a header of one row in which some names are numbers, warning if in doubt."""
        names = set(self.cells[row, self.is_word[row] & self.numeric_columns])
        is_whole = _whole(self.cells[row, ~self.is_word[row] & self.numeric_columns]).all()
        is_plain = self._names_the_dates(row) or are_periods(self.cells[row].tolist()).any()
        if not (is_plain or (len(names) > self.numbers[row] and is_whole)):
            warn(
                f"Row {self.row_numbers[row]} holds numbers, and was taken for the columns' names. "
                f"If it is data, set {option('header_rows', '0')}; if not, 1 silences this."
            )
        return [row], row + 1


def column_names(rows: list[list[str]], numeric_columns: np.ndarray) -> list[str]:
    """Return one name for each column, joined from the header rows that tell the columns apart."""
    levels = np.array(rows, dtype=object)
    if len(levels) == 1:
        return rows[0]
    # A merged cell has its text in its first column only.
    levels[:-1] = pd.DataFrame(levels[:-1].T).replace("", None).ffill().fillna("").to_numpy().T
    compared = numeric_columns | (numeric_columns.sum() == 1)
    variety = np.array([len(set(level[compared])) for level in levels])
    distinct = variety == compared.sum()
    # One row may do on its own. Below it come units, if anything.
    telling = distinct & (distinct.cumsum() == 1) if distinct.any() else variety > 1
    joined = [" ".join(filter(None, parts)) for parts in levels[telling].T]
    # A label's name is in no lower row than the others', unless it has a row to itself.
    last = int(np.flatnonzero(telling)[-1]) if telling.any() else len(rows)
    named = [row for k, row in enumerate(rows) if k <= last or not any(levels[k, numeric_columns])]
    lowest = [next(filter(None, reversed(parts)), "") for parts in zip(*named, strict=True)]
    return np.where(numeric_columns & telling.any(), joined, lowest).tolist()


def are_units(cells: Sequence[str]) -> bool:
    """Return whether most filled cells are units, or format codes such as a river gauge's 14n."""
    filled = [cell.lstrip("# ").lower() for cell in cells if cell]
    return 2 * sum(bool(UNIT.fullmatch(cell)) for cell in filled) > len(filled)


def has_digit(text: str) -> bool:
    """Return whether the text holds any of the digits 0 to 9."""
    return bool(re.search("[0-9]", text))


def _whole(cells: np.ndarray) -> np.ndarray:
    return matching(texts(cells), "[0-9]{0,18}")


def _without_comments(grid: Grid) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the cells and widths without lines that start with #, unless one is the header."""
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
    note("reading", f"Skipped {comments.sum()} comment row(s).")
    return cells[~comments], widths[~comments]


def _with_header_split(
    cells: pd.DataFrame, widths: np.ndarray, separator: str, options: ReadOptions
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the cells and widths, with the header split anew if it has another separator."""
    width = int(np.bincount(widths[:TOP_ROWS]).argmax())
    first = int((widths == width).argmax())
    if not first or width < 2:
        return cells, widths
    top = cells.iloc[first : first + MIN_TABLE_ROWS].to_numpy(object).tolist()
    below = spell(top[0], options.codes)
    if below.words.sum() > below.numeric.sum() or starts_with_names(top, options.codes):
        return cells, widths
    has_units = (
        first > 1
        and widths[first - 2] != width
        and are_units(re.split(r"[\s,;|]+", " ".join(cells.iloc[first - 1])))
    )
    row = first - 2 if has_units else first - 1
    line = separator.join(filter(None, cells.iloc[row]))
    if is_sentence(line) or (widths[row] > 1 and separator != " "):
        return cells, widths
    for word, other in SEPARATORS.items():
        names = [name.strip(' "') for name in line.split(None if other == " " else other)]
        if len(set(names)) == len(names) == width and spell(names).words.all():
            if options.header_rows is None:
                warn(
                    f"Row {cells.index[row]} has another separator ({word}) than the rows, and "
                    "was taken for their names. If it is a title, skip it with data.skip_rows."
                )
            cells, widths = cells.copy(), widths.copy()
            cells.iloc[row], widths[row] = names + [""] * (cells.shape[1] - width), width
            kept = np.r_[: row + 1, first : len(cells)]
            return cells.iloc[kept], widths[kept]
    return cells, widths


def _has_remarks(body: pd.DataFrame, named: int, width: int) -> bool:
    """Return whether rows outrun the header by words at their end, and not by R's row names."""
    ends, starts = body[named], body[0]
    are_row_names = starts.is_unique and not matching(starts, r"-?\d*[.,]\d+").any()
    if width == named + 1 and are_row_names and (ends != "").all():
        return False
    spelling = spell(ends)
    return bool(spelling.words.any() and not spelling.numeric.any())


def _end_of_first_table(cells: pd.DataFrame, options: ReadOptions) -> int | None:
    """Return the row at which a second table begins, after a title or a blank row, or None."""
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
        numeric = spell(cells.iloc[end].tolist(), options.codes).numeric
        named = [row for row in between if _names_columns(row, numeric, options)]
        is_new = bool(named) and named[-1] not in header.to_numpy(object).tolist()
        has_title = any(sum(map(bool, row)) == 1 for row in between)
        if changes or (named and has_title) or (is_new and after_gap[start]):
            return int(start)
    return None


def _names_columns(row: list[str], numeric: np.ndarray, options: ReadOptions) -> bool:
    """Return whether distinct words stand above most of the `numeric` cells, as in a header."""
    above_numbers = np.array(row[1:], object)[numeric[1:]]
    names = set(above_numbers[spell(above_numbers, options.codes).words])
    return 2 * len(names) > len(above_numbers)


def _is_no_data(
    body: pd.DataFrame, numeric_columns: np.ndarray, header: np.ndarray, options: ReadOptions
) -> np.ndarray:
    """Return a mask of the repeated headers, and of the notes and totals below the last row."""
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


def _end_in_remarks(body: pd.DataFrame, too_long: np.ndarray, width: int) -> bool:
    """Return whether words follow these rows' last cell, not pushed there by a split cell."""
    beyond = spell(body[width][too_long])
    last = spell(body[width - 1])
    is_shifted = last.numeric[too_long].any() and last.words.sum() > last.numeric.sum()
    return not (beyond.numeric.any() or is_shifted)


def _check_widths(
    body: pd.DataFrame, widths: np.ndarray, width: int, separator: str | None
) -> None:
    too_long = (body.iloc[:, width:] != "").any(axis=1).to_numpy()
    if too_long.any() and _end_in_remarks(body, too_long, width):
        warn(
            f"{too_long.sum():,} row(s), from row {body.index[too_long][0]}, have a remark after "
            f"their last cell, such as {body[width][too_long].iloc[0]!r}. It was ignored."
        )
        too_long = np.zeros_like(too_long)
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
