"""Decoding a text file, and splitting it or a worksheet into a grid of text cells.

The encoding and the separator are detected here. `layout` then finds the table in the grid.
"""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute
from charset_normalizer import from_bytes

from genac import limits
from genac.errors import InputError, note
from genac.tables.reading.numbers import spell
from genac.tables.reading.options import ReadOptions, option

BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
CONTROLS = re.compile(r"[\x00-\x08\x0e-\x1f]")
QUOTED = re.compile(r'(?<![^,;|\s])"[^"]*(?:""[^"]*)*"(?![^,;|\s])')
FUNCTION_WORDS = re.compile(
    r"\b(?:the|an?|of|from|in|by|for|with|that|and|is|are|was|were|der|die|das|und|les?|la|des?)\b"
)
# The separator is detected from this many of a file's first characters.
SAMPLE_CHARACTERS = 2**20
# Rows are packed into Arrow arrays this many cells at a time, which bounds Python's memory.
CHUNK_CELLS = 2**20

# A row's number in its file, and its cells.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Grid:
    """The cells of a file as text, before its header and its body are told apart."""

    cells: pd.DataFrame  # of trimmed text, without blank rows, indexed by the row's number
    widths: np.ndarray  # how many fields each row has
    separator: str | None  # None for a worksheet
    empty_rows: np.ndarray  # the numbers of the rows that have several cells, all of them empty

    def with_empty_rows(self, body: pd.DataFrame) -> pd.DataFrame:
        """Return the grid's `body` with the empty rows among, before and after its own put back."""
        numbers, (first, last) = self.cells.index, body.index[[0, -1]]
        start = np.r_[0, numbers[numbers < first]][-1]
        end = np.r_[numbers[numbers > last], np.inf][0]
        inside = self.empty_rows[(self.empty_rows > start) & (self.empty_rows < end)]
        return body.reindex(body.index.union(inside), fill_value="")


def text_grid(raw: bytes, options: ReadOptions) -> Grid:
    """Return the grid of a delimited text file, detecting what `options` leaves open."""
    encoding = options.encoding or encoding_of(raw)
    try:
        return _grid(*_rows(raw, encoding, "strict" if options.encoding else "replace", options))
    except UnicodeError:
        raise InputError(f"It is not in {encoding}. Set {option('encoding', 'NAME')}.") from None


def sheet_grid(rows: Iterable[list], options: ReadOptions) -> Grid:
    """Return the grid of a worksheet's rows, with every cell as text."""
    numbered = itertools.islice(enumerate(rows, 1), options.skip_rows, None)
    return _grid(((number, [_spell(cell) for cell in row]) for number, row in numbered), None)


def first_rows(start: bytes, options: ReadOptions) -> tuple[list[list[str]], str]:
    """Return up to 300 rows from the start of a file, to judge its size by, and their separator."""
    encoding = options.encoding or wide_encoding(start) or "utf-8"
    rows, separator = _rows(start, encoding, "replace", options)
    whole: list[list[str]] = []
    with suppress(InputError):  # the start may end within a quoted cell
        whole.extend(cells for _, cells in itertools.islice(rows, 300) if cells)
    return whole, separator


def is_sentence(line: str) -> bool:
    """Return whether a line reads as prose, by its full stop and words such as "the" and "of"."""
    found = {word for word in FUNCTION_WORDS.findall(line.lower()) if word != "a"}
    has_stop = bool(re.search(r"(?:[^\W\d_]{5}|\d)[.!]$|:$", line.strip()))
    return len(line.split()) > 2 and (has_stop or len(found) > 1)


def starts_with_names(rows: list[list[str]], codes: Collection[str] = ()) -> bool:
    """Return whether the first row has a word above a column of numbers or dates.

    It is then a header, even if its other names are numbers, as in `flow,2020`.
    """
    for name, *below in zip(*rows, strict=False):
        starts_as_word = re.match(r"\W?[^\W\d]", name) and spell([name], codes).words[0]
        filled = list(filter(None, below))
        if starts_as_word and filled and all(re.match(r"\W{0,2}\d", cell) for cell in filled):
            return True
    return False


def wide_encoding(raw: bytes) -> str | None:
    """Return the UTF-16 or UTF-32 encoding that the first bytes show, or else None."""
    for mark, encoding in BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:1000]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return None


def encoding_of(raw: bytes) -> str:
    """Return a text file's encoding: UTF-8, -16 or -32 if it fits, or else a guessed code page."""
    if wide := wide_encoding(raw):
        return wide
    text = "" if raw.isascii() else raw.decode("utf-8", "replace")
    # Valid accents do not arise by chance, so they outweigh a stray byte.
    strays = text.count("\ufffd")
    if not strays or (strays < 3 and re.search(r"[\xc0-\xff]", text)):
        return "utf-8-sig"
    # Digits are the same in every code page, so only names and labels are at stake.
    fields = itertools.islice(re.finditer(rb"[ -~]{0,40}[\x80-\xff][ -\xff]{0,40}", raw), 200)
    sample = b"\n".join(field[0] for field in fields)
    # A detector has too little to go on in a few Western names, where accents come singly.
    is_western = not re.search(rb"[\x80-\x9f\xa1-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample)
    guess = None if is_western else from_bytes(sample).best()
    encoding = "cp1252" if is_western else guess.encoding if guess else "latin-1"
    remedy = option("encoding", "NAME")
    note(
        "reading",
        f"The file is not UTF-8, and was read as {encoding}. If names look odd, set {remedy}.",
    )
    return encoding


def _rows(
    raw: bytes, encoding: str, errors: str, options: ReadOptions
) -> tuple[Iterator[Row], str]:
    lines = _lines(raw, encoding, errors, options.skip_rows or 0)
    head = _take(lines, SAMPLE_CHARACTERS)
    if len(CONTROLS.findall(text := "".join(head).rstrip("\0"))) > len(text) / 20:
        remedy = option("encoding", "NAME")
        raise InputError(f"It is no table of a known kind. If it is text, set {remedy}.")
    separator = SEPARATORS.get(options.separator or "", options.separator)
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', "".join(head[:1])):
        head[0], separator = "\n", separator or declared[1]
    separator = separator or _separator(head)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"The separator must be one character or {', '.join(SEPARATORS)}.")
    return _split(itertools.chain(head, lines), separator), separator


def _spell(cell: object) -> str:
    """Return a worksheet's cell as text, with a number such as 1.25 written as 125e-2.

    A decimal point would count as evidence about the mark in the cells that were typed as text.
    """
    if not isinstance(cell, float):
        return str(cell)
    if cell.is_integer():
        return str(int(cell))
    sign, digits, exponent = Decimal(repr(cell)).as_tuple()
    return f"{'-' if sign else ''}{''.join(map(str, digits))}e{exponent}"


def _lines(raw: bytes, encoding: str, errors: str, skipped: int) -> Iterator[str]:
    for number, line in enumerate(io.TextIOWrapper(io.BytesIO(raw), encoding, errors)):
        yield "\n" if number < skipped else line.strip("\ufeff\x1a\0")


def _take(lines: Iterator[str], characters: int) -> list[str]:
    taken = []
    for line in lines:
        taken.append(line)
        characters -= len(line)
        if characters < 0:
            break
    return taken


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    csv.field_size_limit(2**31 - 1)
    lines, copies = itertools.tee(lines)
    reader, last = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num == last + 1:
                next(copies)
            else:
                spanned = list(itertools.islice(copies, reader.line_num - last))
                _check_quotes(spanned, separator, len(cells))
            yield last + 1, cells
            last = reader.line_num
    except csv.Error as error:
        raise InputError(f"Row {last + 1} cannot be split into cells: {error}.") from None


def _check_quotes(lines: list[str], separator: str, width: int) -> None:
    """Raise `csv.Error` if a row of several lines comes of a stray quote, and not a long cell."""
    try:
        next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        raise csv.Error("a quotation mark is never closed") from None
    swallowed = [cells for line in lines[1:] if len(cells := line.split(separator)) == width > 1]
    are_rows = 2 * len(swallowed) > len(lines) and all(
        spell(cells).numeric.any() for cells in swallowed[:3]
    )
    if are_rows:
        raise csv.Error("a quotation mark is never closed")


def _separator(head: list[str]) -> str:
    """Return the likeliest separator; spaces for tabs if only they line names up with rows."""
    text = QUOTED.sub(lambda cell: '"text"' if "\n" in cell[0] else cell[0], "".join(head))
    head = text.split("\n", 300)[:300]
    lines = [line for line in head if line.strip()][-40:]
    separator = _by_numbers(head, lines)
    is_mixed = separator == "\t" and not any("\t" in line for line in _wordy(head))
    is_mixed &= not starts_with_names([line.split("\t") for line in head if "\t" in line][:10])
    widths = {len(line.split()) for line in lines[len(lines) // 2 :]}
    if is_mixed and any({len(line.split())} == widths for line in _wordy(head)):
        return " "
    return separator


def _wordy(head: list[str]) -> list[str]:
    """Return the lines that may hold names: mostly words, but no sentence."""
    return [
        line
        for line in head
        if 2 * len(re.findall(r"(?<!\S)\W?[^\W\d]", line)) > len(line.split())
        if "\t" in line or not is_sentence(line)
    ]


def _by_numbers(head: list[str], lines: list[str]) -> str:
    """Return the separator that leaves the most cells of `lines` as numbers."""
    shares, counts = {}, {}
    for separator in SEPARATORS.values():
        try:
            rows = [cells for _, cells in _split(lines, separator) if len(cells) > 1]
        except InputError:
            continue
        if 2 * len(rows) > len(lines):
            spelling = spell([cell for cells in rows for cell in cells])
            numbers = spelling.numeric.sum()
            # Unlike commas and spaces, these never stand inside a number.
            if separator in "\t;|" and numbers > len(rows):
                return separator
            # Names that split as the rows do outweigh the numbers inside 31 Jan 2024.
            if separator != " " and 2 * numbers > len(rows) and _has_names(head, rows, separator):
                return separator
            shares[separator] = numbers / max(1, numbers + spelling.words.sum())
            counts[separator] = numbers
    # Spaces that set no more numbers apart than a semicolon does are only its padding.
    if " " in counts and any(counts.get(other, 0) >= counts[" "] > 0 for other in ";|"):
        del shares[" "]
    return max(shares, key=lambda separator: shares[separator], default=",")


def _has_names(head: list[str], rows: list[list[str]], separator: str) -> bool:
    widths = {line.count(separator) + 1 for line in head if not re.search("[0-9]", line)}
    return any(all(len(cells) == width for cells in rows) for width in widths)


def _grid(rows: Iterable[Row], separator: str | None) -> Grid:
    empty: list[int] = []

    def filled_rows() -> Iterator[Row]:
        for number, cells in rows:
            if any(map(str.strip, cells)):
                yield number, cells
            elif len(cells) > 1:
                empty.append(number)

    filled = filled_rows()
    chunks: list[list[pa.Array]] = []
    numbers: list[int] = []
    widths: list[int] = []
    while chunk := _take_rows(filled):
        numbers += [number for number, _ in chunk]
        widths += [len(cells) for _, cells in chunk]
        limits.check_limit("columns in the file", max(widths), limits.FILE_COLUMNS)
        limits.check_limit("cells in the file", len(widths) * max(widths), limits.FILE_CELLS)
        columns = itertools.zip_longest(*(cells for _, cells in chunk), fillvalue="")
        flat = pa.array(list(itertools.chain.from_iterable(columns)), pa.large_string())
        flat = pyarrow.compute.utf8_trim_whitespace(flat)
        chunks.append([flat[at : at + len(chunk)] for at in range(0, len(flat), len(chunk))])
    if not chunks:
        raise InputError("It is empty.")
    for columns_of_chunk in chunks:
        blank = pa.array([""] * len(columns_of_chunk[0]), pa.large_string())
        columns_of_chunk += [blank] * (max(widths) - len(columns_of_chunk))
    by_column = zip(*chunks, strict=True)
    whole = (pd.arrays.ArrowStringArray(pa.chunked_array(pieces)) for pieces in by_column)
    cells = pd.DataFrame(dict(enumerate(whole)), np.array(numbers), copy=False)
    return Grid(cells, np.array(widths), separator, np.array(empty, int))


def _take_rows(rows: Iterator[Row]) -> list[Row]:
    first = list(itertools.islice(rows, 1))
    return first + list(itertools.islice(rows, CHUNK_CELLS // len(first[0][1]))) if first else []
