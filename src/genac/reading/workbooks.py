"""A workbook's table: which sheet holds it."""

import io
import zipfile
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from genac import limits
from genac.errors import InputError, check_choice, listing, warn
from genac.reading.containers import DAMAGE, ZIP
from genac.reading.extents import check_book, check_sheet, sheet_files
from genac.reading.grid import sheet_grid
from genac.reading.layout import body_of
from genac.reading.options import ReadOptions, option
from genac.reading.table import Table, file_table


def workbook_table(raw: bytes, options: ReadOptions) -> Table:
    try:
        tables, failures = _tables(raw, options)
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
        warn(f"Read the sheet {first!r}. For {listing(rivals)}, set {option('sheet', 'NAME')}.")
    return tables[first]


def _tables(raw: bytes, options: ReadOptions) -> tuple[dict[str, Table], list[tuple[int, str]]]:
    """The sheets that hold a table; and for the others their rows, or -1 if unknown, and why."""
    archive = zipfile.ZipFile(io.BytesIO(raw)) if raw.startswith(ZIP) else None
    if archive:
        check_book(archive)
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
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            height = len(rows)
            tables[name] = file_table(body_of(sheet_grid(rows, options), options), options)
        except InputError as error:
            failures.append((height, f"Sheet {name!r}: {error}"))
    return tables, failures
