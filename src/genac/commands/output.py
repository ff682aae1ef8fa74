"""Where a command's results go."""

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
    if output is None or not output.exists():
        return
    own = [run / name for name in (*FILES, "run.json")] if run.is_dir() else [run]
    for source in (*own, *tables):
        if source.exists() and output.samefile(source):
            raise InputError(f"-o {output} would overwrite an input. Choose another name.")


def write_csv(blocks: Iterable[pd.DataFrame], output: Path | None) -> None:
    chunks = (csv_bytes(block, header=number == 0) for number, block in enumerate(blocks))
    if output is None:
        sys.stdout.buffer.writelines(chunks)
        sys.stdout.buffer.flush()
        return
    with replacing(output) as draft, draft.open("wb") as file:
        file.writelines(chunks)


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def plain(text: object) -> str:
    """A name that neither a terminal nor a spreadsheet acts on."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
    return inert([shown])[0]
