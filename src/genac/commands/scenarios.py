"""`genac sample` and `genac score`: using a saved model on files."""

import logging
import sys
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from genac.data.preparing import Transform, transformed
from genac.data.writing import as_csv
from genac.errors import InputError
from genac.files import replacing
from genac.model.model import Model, load
from genac.reading.formats import read_table
from genac.reading.options import ReadOptions
from genac.runs.folder import FILES

log = logging.getLogger(__name__)


def sample(
    run: Path, n: int, seed: int | None, given: list[str], scale: str, output: Path | None
) -> None:
    _protect(output, run)
    values = dict(map(_condition, given))
    if len(values) < len(given):
        raise InputError("--given names a column twice.")
    _write(load(run)._sample_blocks(n, seed, values, scale), output)


def score(
    run: Path, table: Path, options: ReadOptions, transform: Transform | None, output: Path | None
) -> None:
    _protect(output, run, table)
    model = load(run)
    observed = read_table(table, model.columns, options)
    frame = transformed(observed, transform or _transform_for(observed.values, model)).values
    if frame.empty:
        raise InputError(f"{table} leaves no row to score: a change takes two rows.")
    if missing := int(frame.isna().sum().sum()):
        log.info(f"{missing:,} missing cell(s) were marginalised; their p_given_others is empty.")
    scores = model.score(frame.set_axis(model.columns, axis=1))
    names = [name or "row" for name in scores.index.names]
    _write([scores.reset_index(names=names, allow_duplicates=True)], output)


def _transform_for(frame: pd.DataFrame, model: Model) -> Transform:
    """The model's own, unless the file plainly holds changes already, as `genac sample` writes."""
    transform, margins = model._parts.transform, model._parts.margins
    if transform == "none" or margins is None:
        return transform
    middles = frame.median().to_numpy()
    if not any(margin.is_outside(middle) for margin, middle in zip(margins, middles, strict=True)):
        if transform == "log_returns":
            log.info(
                "The file looks like log returns already, and is scored as it is. "
                "If it holds prices, add --transform log_returns."
            )
            return "none"
        raise InputError(
            "The model was fitted to differences, and the file could hold either levels or "
            "differences. Add --transform differences for levels, or --transform none."
        )
    log.info(f"Took the {transform.replace('_', ' ')} of the file, as in training.")
    return transform


def _condition(text: str) -> tuple[str, float]:
    # A name may hold an equals sign, as EURUSD=X does.
    name, equals, value = text.rpartition("=")
    try:
        return name, float(value if equals else "no value")
    except ValueError:
        raise InputError(f"--given needs NAME=NUMBER, got {text!r}.") from None


def _protect(output: Path | None, run: Path, *tables: Path) -> None:
    if output is None or not output.exists():
        return
    own = [run / name for name in (*FILES, "run.json")] if run.is_dir() else [run]
    for source in (*own, *tables):
        if source.exists() and output.samefile(source):
            raise InputError(f"-o {output} would overwrite an input. Choose another name.")


def _write(blocks: Iterable[pd.DataFrame], output: Path | None) -> None:
    chunks = (as_csv(block, header=number == 0) for number, block in enumerate(blocks))
    if output is None:
        sys.stdout.buffer.writelines(chunk.encode() for chunk in chunks)
        sys.stdout.buffer.flush()
        return
    with replacing(output) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.writelines(chunks)
