"""Output formats: a self-contained HTML page, and tables as CSV, Markdown, LaTeX or text.

Every format escapes its text, so that a column's name is never taken for markup.
"""

import base64
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeAlias
from urllib.parse import quote

import jinja2
import pandas as pd

from genac import __version__
from genac.experiments.report.latex import tabular
from genac.files import write_text
from genac.tables.writing import as_csv

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("genac.experiments.report", "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


@dataclass(frozen=True)
class Image:
    """A plot's PNG file and its caption."""

    path: Path
    caption: str

    @property
    def address(self) -> str:
        """The file's content as a data URI, to embed in a page."""
        return "data:image/png;base64," + base64.b64encode(self.path.read_bytes()).decode()


@dataclass(frozen=True)
class Preformatted:
    """Text that is shown in a fixed-width font, with its line breaks kept."""

    text: str


@dataclass(frozen=True)
class Linked:
    """A table whose first column links to pages: a relative path, or None, for each row."""

    table: pd.DataFrame
    pages: Sequence[Path | None]

    @cached_property
    def addresses(self) -> list[str | None]:
        """Those paths as relative URLs."""
        return [quote(os.fsencode(page.as_posix())) if page else None for page in self.pages]


# A string is a paragraph, and a list of strings has bullets. All text is shown as it is.
Block: TypeAlias = str | list[str] | pd.DataFrame | Linked | Image | Preformatted


@dataclass(frozen=True)
class Section:
    """A titled part of a page."""

    title: str
    blocks: Sequence[Block]


def write_page(path: Path, title: str, sections: Sequence[Section], subtitle: str = "") -> None:
    """Write one HTML file with its images embedded and no script. Empty sections are left out."""
    page = TEMPLATES.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        sections=[section for section in sections if section.blocks],
        kind=lambda block: type(block).__name__,
        text_rows=text_rows,
        version=__version__,
    )
    write_text(path, page + "\n")


def write_table(
    stem: Path, numbers: pd.DataFrame, shown: pd.DataFrame, notes: Sequence[str] = ()
) -> None:
    """Write `numbers` to stem.csv, and their formatted twin `shown` to stem.md and stem.tex.

    The `notes` stand under the formatted table.
    """
    write_text(stem.with_suffix(".csv"), as_csv(numbers))
    paragraphs = [markdown(shown), *map(plain_markdown, notes)]
    write_text(stem.with_suffix(".md"), "\n\n".join(paragraphs) + "\n")
    write_text(stem.with_suffix(".tex"), tabular(text_rows(shown), notes))


def plain_markdown(text: object) -> str:
    """Return the text on one line, with Markdown and HTML markup escaped."""
    escaped = re.sub(r"([\\`*\[\]|$~]|(?<!\w)_|_(?!\w))", r"\\\1", " ".join(str(text).split()))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown(table: pd.DataFrame) -> str:
    """Return the table as a Markdown pipe table."""
    rows = [[plain_markdown(cell) for cell in row] for row in text_rows(table)]
    rows.insert(1, ["---"] * table.shape[1])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def terminal(table: pd.DataFrame) -> str:
    """Return the table as plain text in left-aligned columns."""
    rows = text_rows(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def text_rows(table: pd.DataFrame) -> list[list[str]]:
    """Return the header and then each row as strings, with "" for a missing value."""
    return [[str(cell) for cell in row] for row in [table.columns, *table.fillna("").to_numpy()]]
