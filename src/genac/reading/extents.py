"""The size of a workbook and its sheets, measured before they are loaded.

A sheet is loaded as one rectangle, so a single far cell can ask for gigabytes.
"""

import re
import zipfile
from xml.etree import ElementTree
from xml.parsers import expat

from genac import limits
from genac.reading.containers import BLOCK_BYTES

# A cell that holds something; one that only has a format closes its own tag.
FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]+)(\d{1,10})["'][^>]*(?<!/)>""")


def check_book(archive: zipfile.ZipFile) -> None:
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
    """The file that holds each sheet of an .xlsx workbook."""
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
    """By its cells: the size that a sheet declares counts empty ones that have a format."""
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
