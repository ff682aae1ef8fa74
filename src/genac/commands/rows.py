"""The commands that write rows as CSV: `genac sample` and `genac score`."""

import logging
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from genac.commands.inputs import TableFile, parse_conditions
from genac.commands.output import protect, write_csv
from genac.model.conditions import as_frame, draw_columns
from genac.model.model import Model, load, state_of
from genac.model.scores import scores
from genac.table.table import Table

log = logging.getLogger(__name__)

# Between two steps of the progress bar.
BLOCK_CELLS, MIN_BLOCK_ROWS = 12_500, 100


def sample(
    run: Path, n: int, seed: int | None, given: list[str], scale: str, output: Path | None
) -> None:
    """Write `n` rows drawn from a saved model, conditional on `given`, to `output` or stdout."""
    protect(output, run)
    model = load(run)
    conditions = parse_conditions(given, state_of(model), "--given")
    blocks = draw_columns(state_of(model), n, seed, conditions, scale)
    write_csv((as_frame(state_of(model), columns, scale) for columns in blocks), output)


def score(run: Path, table: TableFile, output: Path | None) -> None:
    """Write a saved model's scores for each row of the table, to `output` or stdout."""
    protect(output, run, table.path)
    model = load(run)
    observed = table.read(state_of(model))
    if missing := int(observed.values.isna().sum().sum()):
        log.info(f"{missing:,} missing cell(s) were marginalised; their p_given_others is empty.")
    # Gathered first, so that no row is printed over the bar.
    write_csv(list(_scored(model, observed)), output)


def _scored(model: Model, observed: Table) -> Iterator[pd.DataFrame]:
    """Yield the scores in blocks of rows, with their labels, under a progress bar."""
    count, size = len(observed.values), max(BLOCK_CELLS // model.copula.dim, MIN_BLOCK_ROWS)
    labels = [name or "row" for name in observed.values.index.names]
    # With disable=None, tqdm shows itself only on a terminal.
    with tqdm(desc="score", total=count, unit="row", disable=None, leave=False) as bar:
        for start in range(0, count, size):
            block = scores(state_of(model), observed.rows(slice(start, start + size)))
            yield block.reset_index(names=labels, allow_duplicates=True)
            bar.update(len(block))
