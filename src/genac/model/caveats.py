"""What qualifies a model's answers, in sentences for whoever reads them."""

from genac.advice import as_key
from genac.errors import check_choice
from genac.model.provenance import Runs
from genac.model.state import ModelState
from genac.tables.runs import spelt_duration

QUESTIONS = ("sample", "score", "predict", "impute", "probability", "contour", "risk")
# A caveat gives the length of a run of extremes for at most this many columns.
MOST_NAMED_COLUMNS = 3


def caveats(state: ModelState, question: str) -> list[str]:
    """Return a sentence for each thing that qualifies the answer to one of `QUESTIONS`."""
    check_choice("question", question, QUESTIONS)
    lines, provenance = [], state.provenance
    moves = state.process.name != "none"
    is_a_figure = question in ("probability", "contour", "risk")
    if moves and question not in ("score", "predict", "impute"):
        lines.append(f"This is about {next_row_name(state)}. --after FILE adds newer rows.")
    if provenance.held_out:
        verb, count = "was fitted to" if moves else "saw", provenance.rows + provenance.held_out
        lines.append(
            f"The model {verb} only {provenance.rows:,} of its table's {count:,} rows. "
            "`genac fit`, or data.refit=true, uses them all."
        )
    if is_a_figure and not state.resamples:
        remedy = "`genac backtest` judges it" if moves else "Fit with resamples=50 for an interval"
        lines.append(f"The model's own error is not included. {remedy}.")
    if question == "impute" and not state.resamples:
        lines.append("Draws leave out the model's own error, since it has no resamples.")
    if provenance.events:
        lines.append(f"Each row of the model is an event. It has {provenance.events.description}")
    if provenance.runs and question in ("probability", "contour"):
        lines.append(_of_runs(provenance.runs))
    elif is_a_figure and provenance.serial_dependence:
        lines.append(
            "The table's rows depend on earlier ones: this is a long-run figure, no forecast."
        )
    return lines


def next_row_name(state: ModelState) -> str:
    """Return which row a model with dynamics answers for, in words."""
    return f"the row after {state.process.last_date or 'the last one seen'}"


def _of_runs(runs: list[Runs]) -> str:
    """Return the sentences that say what a raw series' return periods count."""
    lengths = []
    for run in runs[:MOST_NAMED_COLUMNS]:
        time = f" ({spelt_duration(run.seconds)})" if run.seconds else ""
        lengths.append(f"{run.rows:.1f} rows{time} in {run.column!r}")
    return (
        "This counts rows, not storms, and is a long-run figure. Here extremes come in runs, on "
        f"average of {', '.join(lengths)}, so storms are rarer than this, and any interval is too "
        f"narrow. To count storms, fit with {as_key('data.events.peaks', runs[0].column)}."
    )
