"""Writing a command's results, as CSV, JSON or text."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from genac.errors import InputError
from genac.files import replacing
from genac.runs.folder import FILES
from genac.table.writing import csv_bytes, inert


def protect(output: Path | None, run: Path, *tables: Path) -> None:
    """Raise InputError if `output` is one of the run's own files or one of the input `tables`."""
    if output is None or not output.exists():
        return
    own = [run / name for name in (*FILES, "run.json")] if run.is_dir() else [run]
    for source in (*own, *tables):
        if source.exists() and output.samefile(source):
            raise InputError(f"-o {output} would overwrite an input. Choose another name.")


def write_csv(blocks: Iterable[pd.DataFrame], output: Path | None) -> None:
    """Write blocks of rows as one CSV table, to `output` atomically or else to stdout."""
    chunks = (csv_bytes(block, header=number == 0) for number, block in enumerate(blocks))
    if output is None:
        sys.stdout.buffer.writelines(chunks)
        sys.stdout.buffer.flush()
        return
    with replacing(output) as draft, draft.open("wb") as file:
        file.writelines(chunks)


def print_json(content: dict[str, Any]) -> None:
    """Print strict JSON, in which NaN and infinity are errors."""
    print(json.dumps(content, indent=2, allow_nan=False))


def plain(text: object) -> str:
    """Return the text escaped, so that neither a terminal nor a spreadsheet interprets it."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
    return inert([shown])[0]
