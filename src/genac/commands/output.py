"""Writing a command's results, as CSV, JSON or text."""

import json
import logging
import math
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from genac.errors import InputError
from genac.files import replacing
from genac.runs.folder import FILES
from genac.table.writing import csv_bytes, inert

if TYPE_CHECKING:
    from genac.model.state import ModelState

log = logging.getLogger(__name__)


def protect(output: Path | None, run: Path, *tables: Path | None) -> None:
    """Raise InputError if `output` is one of the run's own files or one of the input `tables`."""
    if output is None or not output.exists():
        return
    own = [run / name for name in (*FILES, "run.json")] if run.is_dir() else [run]
    for source in (*own, *tables):
        if source and source.exists() and output.samefile(source):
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


def plain(text: object) -> str:
    """Return the text escaped, so that neither a terminal nor a spreadsheet interprets it."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
    return inert([shown])[0]


def caveats(state: "ModelState", has_interval: bool = False, is_forecast: bool = True) -> list[str]:
    """Return a line for each thing that qualifies a model's answers.

    `has_interval` says that the answer would have one, given resamples, and `is_forecast` that with
    dynamics it is about the next row.
    """
    from genac.model.state import next_row_name

    lines, seen = [], state.provenance
    if state.dynamics and is_forecast:
        lines.append(f"This is about {next_row_name(state)}. --after FILE adds newer rows.")
    if seen.held_out:
        verb = "was fitted to" if state.dynamics else "saw"
        lines.append(
            f"The model {verb} only {seen.rows:,} of its table's {seen.rows + seen.held_out:,} "
            "rows. `genac fit`, or data.refit=true, uses them all."
        )
    if has_interval and not state.resamples:
        remedy = (
            "`genac backtest` judges it"
            if state.dynamics
            else "Fit with resamples=50 for an interval"
        )
        lines.append(f"The model's own error is not included. {remedy}.")
    if has_interval and seen.serial_dependence:
        lines.append(
            "The table's rows depend on earlier ones: this is a long-run figure, no forecast."
        )
    return lines


def print_answer(words: str, content: dict[str, Any], notes: list[str], as_json: bool) -> None:
    """Print an answer in words with its notes, or as JSON, with the notes on stderr too."""
    if as_json:
        tell(notes)
        print(json.dumps(_finite(content | {"notes": notes}), indent=2, allow_nan=False))
    else:
        print(words, *["\n".join(notes)] * bool(notes), sep="\n\n")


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
