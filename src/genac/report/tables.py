"""One table as CSV, Markdown, LaTeX and terminal text, with every cell as plain text."""

import re
from pathlib import Path

import pandas as pd

from genac.data.writing import as_csv
from genac.files import write_text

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
