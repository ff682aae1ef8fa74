"""Reading a workbook: checking the size of its sheets, and finding the one that holds the table.

A sheet is loaded as one rectangle, so a single far cell can ask for gigabytes. Sizes are therefore
measured from the XML, before anything is loaded.
"""

import io
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import ParseError
from xml.parsers import expat
from xml.parsers.expat import ExpatError

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from genac import limits
from genac.errors import InputError, check_choice, listing, warn
from genac.tables.reading.containers import BLOCK_BYTES, DAMAGE, ZIP
from genac.tables.reading.grid import Grid, sheet_grid
from genac.tables.reading.options import ReadOptions, option
from genac.tables.reading.parsed_table import ParsedTable

TableIn = Callable[[Grid], ParsedTable]

# A cell that holds something; one that only has a format closes its own tag.
FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]+)(\d{1,10})["'][^>]*(?<!/)>""")


def workbook_table(
    raw: bytes, options: ReadOptions, member: str | None, table_in: TableIn
) -> ParsedTable:
    """Return the table of the sheet in `options`, or else of the first visible one that has one.

    `member` is the workbook's name in a zip archive, if it came from one.
    """
    try:
        tables, failures = _tables(raw, options, table_in)
    except InputError:
        raise
    except (CalamineError, ParseError, ExpatError, KeyError, ValueError, *DAMAGE) as error:
        raise InputError(f"It is no workbook that can be read: {error}.") from None
    # A cover or a page of notes may hold a few numbers too.
    rows = {name: len(table.index) for name, table in tables.items()}
    if not tables or any(height > 2 * max(rows.values()) for height, _ in failures):
        raise InputError(max(failures, default=(0, "It has no visible sheet."))[1])
    for height, complaint in failures:
        if height < 0:
            warn(f"{complaint} The sheet was passed over.")
    first, *rivals = [name for name in tables if rows[name] >= limits.MIN_ROWS] or [
        max(rows, key=lambda name: rows[name])
    ]
    if rivals:
        remedy = option("sheet", f"{member}/NAME" if member else "NAME")
        warn(f"Read the sheet {first!r}. For {listing(rivals)}, set {remedy}.")
    return tables[first]


def _tables(
    raw: bytes, options: ReadOptions, table_in: TableIn
) -> tuple[dict[str, ParsedTable], list[tuple[int, str]]]:
    """Return the sheets' tables, and for each other sheet its rows (-1 if unknown) and fault."""
    archive = zipfile.ZipFile(io.BytesIO(raw)) if raw.startswith(ZIP) else None
    if archive:
        check_book(archive)
    with _panics_as_errors():
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    if options.sheet is not None:
        check_choice("sheet", options.sheet, book.sheet_names)
        names = [options.sheet]
    members = sheet_files(archive) if archive else {}
    tables, failures = {}, []
    for name in names:
        height = -1
        try:
            if archive and name in members:
                check_sheet(archive, members[name])
            with _panics_as_errors():
                rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            height = len(rows)
            tables[name] = table_in(sheet_grid(rows, options))
        except InputError as error:
            failures.append((height, f"Sheet {name!r}: {error}"))
    return tables, failures


@contextmanager
def _panics_as_errors() -> Iterator[None]:
    """Raise an `InputError` for a panic of calamine, whose backtrace Rust writes to stderr."""
    with ExitStack() as stack:
        with suppress(OSError):  # a process may have no stderr
            stderr = os.dup(2)
            stack.callback(os.close, stderr)
            stack.callback(os.dup2, stderr, 2)
            os.dup2(stack.enter_context(Path(os.devnull).open("wb")).fileno(), 2)
        try:
            yield
        except BaseException as error:
            # The class cannot be imported, and is no Exception.
            if type(error).__name__ != "PanicException":
                raise
            raise InputError(
                f"A cell cannot be read ({' '.join(str(error).split())}), such as a huge number "
                "that is formatted as a date. Mend the cell, or save the sheet as CSV."
            ) from None


def check_book(archive: zipfile.ZipFile) -> None:
    """Raise an `InputError` if a workbook is too large unpacked, or an .ods sheet too large."""
    unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_limit("bytes in the workbook, unpacked", unpacked, limits.WORKBOOK_BYTES)
    if "content.xml" in archive.namelist():
        parser = expat.ParserCreate()
        parser.StartElementHandler = _OpenDocument().enter
        with archive.open("content.xml") as file:
            parser.ParseFile(file)


class _OpenDocument:
    """Follows an .ods file, whose rows and cells repeat, and whose sheets all load at once."""

    def __init__(self) -> None:
        self.sheet, self.row, self.column, self.width, self.filled = "", 0, 0, 0, 0

    def enter(self, tag: str, keys: dict[str, str]) -> None:
        """Count the rows or cells that an opening XML tag adds, and check the sheet's size."""
        if tag == "table:table":
            self.sheet, self.row, self.width, self.filled = keys.get("table:name", ""), 0, 0, 0
        elif tag == "table:table-row":
            self.row, self.column = self.row + int(keys.get("table:number-rows-repeated", 1)), 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self.column += int(keys.get("table:number-columns-repeated", 1))
            if "office:value-type" in keys:
                self.width, self.filled = max(self.width, self.column), self.filled + 1
                _check_rectangle(f"in sheet {self.sheet!r}", self.row * self.width, self.filled)


def sheet_files(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return the archive member of each sheet of an .xlsx workbook; {} for any other format."""
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    return {
        sheet.attrib["name"]: "xl/" + targets[link].lstrip("/").removeprefix("xl/")
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for key, link in sheet.attrib.items()
        if key.endswith("}id") and link in targets
    }


def check_sheet(archive: zipfile.ZipFile, member: str) -> None:
    """Raise an `InputError` if the filled cells of an .xlsx sheet span too large a rectangle.

    The size that a sheet declares is of no use, since it counts empty cells that have a format.
    """
    filled, height, last_column, rest = 0, 0, b"", b""
    with archive.open(member) as file:
        while block := file.read(BLOCK_BYTES):
            text, end, rest = (rest[-1000:] + block).rpartition(b">")
            if cells := FILLED_CELL.findall(text + end):
                letters, numbers = zip(*cells, strict=True)
                filled, height = filled + len(cells), max(height, *map(int, set(numbers)))
                last_column = max(last_column, *set(letters), key=_column_number)
    corner = f"{last_column.decode()}{height}"
    _check_rectangle(f"from A1 to {corner}", height * _column_number(last_column), filled)


def _check_rectangle(where: str, cells: int, filled: int) -> None:
    limit = min(max(limits.SPARSE_SHEET_CELLS, 4 * filled), limits.FILE_CELLS)
    limits.check_limit(f"cells {where}", cells, limit, "Delete any stray cell far from the table.")


def _column_number(letters: bytes) -> int:
    return sum((code - 64) * 26**place for place, code in enumerate(letters.upper()[::-1]))
