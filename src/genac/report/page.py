"""A page to send on: one HTML file with its images inside it, and no script."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import jinja2
import pandas as pd

from genac import __version__
from genac.files import write_text
from genac.report.tables import text_rows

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
