"""The commands that write rows as CSV: `genac sample` and `genac score`."""

import logging
from argparse import Namespace
from collections.abc import Iterator

import pandas as pd
from tqdm import tqdm

from genac.commands.inputs import TableFile, parse_conditions, saved_model
from genac.commands.output import caveats, protect, tell, write_csv
from genac.model.conditions import as_frame, draw_columns
from genac.model.scores import scores
from genac.model.state import ModelState
from genac.table.table import Table

log = logging.getLogger(__name__)


def sample(args: Namespace) -> None:
    """Write rows drawn from a saved model, given any conditions, to a file or stdout."""
    protect(args.output, args.run, args.after)
    state = saved_model(args)
    conditions = parse_conditions(args.given, state, "--given")
    blocks = draw_columns(state, args.n, args.seed, conditions, args.scale)
    write_csv((as_frame(state, columns, args.scale) for columns in blocks), args.output)
    tell(caveats(state))


def score(args: Namespace) -> None:
    """Write a saved model's scores for each row of the table, to a file or stdout."""
    protect(args.output, args.run, args.file, args.after)
    state = saved_model(args)
    observed = TableFile.of(args, args.file).read(state)
    if missing := int(observed.values.isna().sum().sum()):
        log.info(f"{missing:,} missing cell(s) were marginalised; their p_given_others is empty.")
    # Gathered first, so that no row is printed over the bar.
    write_csv([pd.concat(_scored(state, observed, not args.no_joint_probabilities))], args.output)
    tell(caveats(state, is_forecast=False))


def _scored(
    state: ModelState, observed: Table, joint_probabilities: bool
) -> Iterator[pd.DataFrame]:
    """Yield the scores in blocks of rows, with their labels, under a progress bar."""
    labels = [name or "row" for name in observed.values.index.names]
    # With disable=None, tqdm shows itself only on a terminal.
    with tqdm(
        desc="score", total=len(observed.values), unit="row", disable=None, leave=False
    ) as bar:
        for block in scores(state, observed, joint_probabilities):
            yield block.reset_index(names=labels, allow_duplicates=True)
            bar.update(len(block))
