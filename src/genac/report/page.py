"""A page to send on: one HTML file with its images inside it, and no script."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import jinja2
import pandas as pd

from genac import __version__
from genac.files import write_text
from genac.table.writing import as_csv

# One table as CSV, Markdown, LaTeX and terminal text, with every cell as plain text.

LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$",
    "[": "{[}", "]": "{]}", **{mark: "\\" + mark for mark in "&%$#_{}"},
}  # fmt: skip


def write_table(stem: Path, numbers: pd.DataFrame, shown: pd.DataFrame) -> None:
    """`numbers` goes into the CSV, and `shown`, which is formatted for reading, into the rest."""
    write_text(stem.with_suffix(".csv"), as_csv(numbers))
    write_text(stem.with_suffix(".md"), markdown(shown) + "\n")
    write_text(stem.with_suffix(".tex"), _latex(shown))


def plain_markdown(text: object) -> str:
    escaped = re.sub(r"([\\`*\[\]|$~]|(?<!\w)_|_(?!\w))", r"\\\1", " ".join(str(text).split()))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown(table: pd.DataFrame) -> str:
    rows = [[plain_markdown(cell) for cell in row] for row in text_rows(table)]
    rows.insert(1, ["---"] * table.shape[1])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def terminal(table: pd.DataFrame) -> str:
    rows = text_rows(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _latex(table: pd.DataFrame) -> str:
    escapes = str.maketrans(LATEX)
    head, *body = (
        " & ".join(c.translate(escapes) for c in row) + r" \\" for row in text_rows(table)
    )
    begin = rf"\begin{{tabular}}{{{'l' * table.shape[1]}}}"
    return "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def text_rows(table: pd.DataFrame) -> list[list[str]]:
    return [[str(cell) for cell in row] for row in [table.columns, *table.fillna("").to_numpy()]]


TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("genac.report", "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


@dataclass(frozen=True)
class Image:
    path: Path  # of a PNG file
    caption: str

    @property
    def address(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.path.read_bytes()).decode()


@dataclass(frozen=True)
class Preformatted:
    text: str


# A string is a paragraph, and a list of strings has bullets. All text is shown as it is.
Block: TypeAlias = str | list[str] | pd.DataFrame | Image | Preformatted


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


def write_page(path: Path, title: str, sections: Sequence[Section], subtitle: str = "") -> None:
    page = TEMPLATES.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        sections=[section for section in sections if section.blocks],
        kind=lambda block: type(block).__name__,
        text_rows=text_rows,
        version=__version__,
    )
    write_text(path, page + "\n")
