"""The commands that write rows as CSV: `genac sample`, `score`, `predict` and `impute`."""

import logging
import sys
from argparse import Namespace
from typing import Any

import pandas as pd

from genac.commands.inputs import saved_model, table_file
from genac.commands.output import plain, protect, tell, write_csv

log = logging.getLogger(__name__)


def sample(args: Namespace) -> None:
    """Write rows drawn from a saved model, given any conditions, to a file or stdout."""
    protect(args.output, args.run, args.after)
    model = saved_model(args)
    write_csv(model.sample_blocks(args.n, args.seed, args.given, args.scale), args.output)
    tell(model.caveats("sample"))


def score(args: Namespace) -> None:
    """Write a saved model's scores for each row of the table, to a file or stdout."""
    protect(args.output, args.run, args.file, args.after)
    model = saved_model(args)
    rows = table_file(args, args.file, model)
    scores = model.score(rows, not args.no_joint_probabilities, **_row_options(args))
    if missing := int(scores.filter(like="p_given_others:").isna().to_numpy().sum()):
        log.info(f"{missing:,} missing cell(s) were marginalised; their p_given_others is empty.")
    write_csv([_labelled(scores)], args.output)
    tell(model.caveats("score"))


def predict(args: Namespace) -> None:
    """Write the named columns' predictions for each row, and say how well any known ones did."""
    protect(args.output, args.run, args.file, args.after)
    model = saved_model(args)
    rows = table_file(args, args.file, model)
    predicted = model.predict(rows, args.columns, args.level, **_row_options(args))
    write_csv([_labelled(predicted)], args.output)
    accuracy = predicted.attrs["accuracy"]
    judged = [name for name, figures in accuracy.items() if figures["rows"]]
    notes = [f"{plain(name)}: {_accuracy(accuracy[name], args.level)}" for name in judged]
    if judged and (seen := predicted.attrs["training_rows"]):
        notes.append(f"{seen:,} of these rows are from the model's own table, which flatters it.")
    tell(notes + model.caveats("predict"))


def impute(args: Namespace) -> None:
    """Write the table with its gaps filled, or several such tables, to a file or stdout."""
    protect(args.output, args.run, args.file, args.after)
    model = saved_model(args)
    rows = table_file(args, args.file, model)
    table = model.impute(rows, args.seed, draws=args.draws, **_row_options(args))
    is_labelled = any(table.index.names)  # as a Parquet file's may be
    write_csv([table.reset_index(allow_duplicates=True) if is_labelled else table], args.output)
    if args.draws:
        tell(model.caveats("impute"))
    elif args.seed is None:
        log.info("Medians vary less than true values do. For an analysis, use --draws.")


def _row_options(args: Namespace) -> dict[str, Any]:
    return {"transform": args.transform, "progress": sys.stderr.isatty()}


def _labelled(answer: pd.DataFrame) -> pd.DataFrame:
    """Return an answer for each row, with the rows' labels as its first columns."""
    labels = [name or "row" for name in answer.index.names]
    return answer.reset_index(names=labels, allow_duplicates=True)


def _accuracy(figures: dict[str, Any], level: float) -> str:
    """Return how well one column's known cells were predicted, in words."""
    rows = f"in {figures['rows']:,} known rows"
    if "right" in figures:
        commonest = f"{figures['commonest_right']:.1%} for the commonest level"
        return f"{figures['right']:.1%} right {rows}, against {commonest}."
    return (
        f"mean absolute error {figures['error']:.4g} {rows}, against {figures['median_error']:.4g} "
        f"for the median. {figures['coverage']:.1%} lie in their {100 * level:g}% interval."
    )
