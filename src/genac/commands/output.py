"""Writing a command's results, as CSV, JSON or text."""

import json
import logging
import math
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from genac.errors import InputError
from genac.experiments.runs.folder import FILES
from genac.files import replacing
from genac.tables.writing import csv_bytes, inert

log = logging.getLogger(__name__)


def protect(output: Path | None, run: Path, *tables: Path | None) -> None:
    """Raise InputError if `output` is one of the run's own files or one of the input `tables`."""
    if output is None or not output.exists():
        return
    run_files = [run / name for name in (*FILES, "run.json")] if run.is_dir() else [run]
    for source in (*run_files, *tables):
        if source and source.exists() and output.samefile(source):
            raise InputError(f"-o {output} would overwrite an input. Choose another name.")


def write_csv(blocks: Iterable[pd.DataFrame], output: Path | None) -> None:
    """Write blocks of rows as one CSV table, to `output` atomically or else to stdout."""
    chunks = (csv_bytes(block, header=number == 0) for number, block in enumerate(blocks))
    if output is None:
        sys.stdout.flush()
        # Under `redirect_stdout`, or in a notebook, stdout takes only text.
        if binary := getattr(sys.stdout, "buffer", None):
            binary.writelines(chunks)
        else:
            sys.stdout.writelines(chunk.decode() for chunk in chunks)
        sys.stdout.flush()
        return
    with replacing(output) as draft, draft.open("wb") as file:
        file.writelines(chunks)


def plain(text: object) -> str:
    """Return the text escaped, so that neither a terminal nor a spreadsheet interprets it."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
    return inert([shown])[0]


def print_answer(words: str, content: dict[str, Any], notes: list[str], as_json: bool) -> None:
    """Print an answer in words with its notes, or as JSON, with the notes on stderr too."""
    if as_json:
        tell(notes)
        print(json.dumps(_finite(content | {"notes": notes}), indent=2, allow_nan=False))
    else:
        print("\n\n".join(filter(None, [words, "\n".join(notes)])))


def tell(notes: list[str]) -> None:
    """Log notes to stderr, beside an answer that a program may read."""
    for note in notes:
        log.info(note)


def aligned(rows: list[list[str]]) -> str:
    """Return a table as text, with its first column to the left and the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = (
        "   ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def _finite(content: Any) -> Any:
    """Return the content with null for infinity, which JSON lacks."""
    if isinstance(content, dict):
        return {key: _finite(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return list(map(_finite, content))
    return None if isinstance(content, float) and math.isinf(content) else content
