"""`genac probability` and `genac contour`: joint events, and their return periods."""

import math
from argparse import Namespace
from dataclasses import asdict

import pandas as pd

from genac.answers.return_periods import ReturnPeriod
from genac.answers.table_count import TableCount
from genac.commands.inputs import saved_model, table_file
from genac.commands.output import plain, print_answer, protect, tell, write_csv
from genac.model.model import Model

# A relative error below this does not show in the four digits that are printed.
NEGLIGIBLE = 1e-5
# Where the run's table is gone, this many rows of the model stand under a contour.
DRAWN_ROWS = 1000


def probability(args: Namespace) -> None:
    """Print an event's probability under a saved model, and its inverse, the return period."""
    model, how = saved_model(args), "any" if args.any else "all"
    found = model.return_period(args.event, args.given, how, per_year=args.per_year)
    lines = [f"Event          {(' or ' if args.any else ' and ').join(map(plain, args.event))}"]
    if args.given:
        lines.append(f"Given          {' and '.join(map(plain, args.given))}")
    lines += _answer_lines(found)
    counted = None
    if args.file:
        rows = table_file(args, args.file, model)
        counted = model.table_count(rows, args.event, args.given, how, transform=args.transform)
        lines += _count_lines(counted)
    question = {"event": args.event, "given": args.given, "how": how}
    more = {"last_date": model.last_date, "data": counted and asdict(counted)}
    notes = _year_notes(args, model, found.unit) + model.caveats("probability")
    print_answer("\n".join(lines), question | asdict(found) | more, notes, args.json)


def _answer_lines(found: ReturnPeriod) -> list[str]:
    """Return the lines of the probability and the return period, each with any interval."""
    value, ends, periods = f"{found.probability:.4g}", found.interval, found.return_period_interval
    if found.standard_error > NEGLIGIBLE * found.probability:
        value += f" ± {found.standard_error:.2g} (the standard error of an estimate)"
    waiting_time = found.return_period_years or found.return_period or math.inf
    period = f"once in {_period(waiting_time)} {found.unit}"
    if ends and periods and not found.probability:
        value = f"below {ends[1]:.2g} (an upper bound; the fitted model gives 0)"
        period = f"more than {_period(periods[0])} {found.unit}"
    elif ends and periods:
        value += f"   (90% interval {ends[0]:.2g} to {ends[1]:.2g})"
        longest = f"to {_period(periods[1])}" if math.isfinite(periods[1]) else "or more"
        period += f"   (90% interval {_period(periods[0])} {longest})"
    lines = [f"Probability    {value}"]
    if found.probability or (ends and ends[1]):
        lines.append(f"Return period  {period}")
    return lines


def _count_lines(counted: TableCount) -> list[str]:
    """Return the table's own count beside the model's, and what that says."""
    (low, high), count = counted.interval, f"{counted.count:,}"
    if counted.undecided:
        count += f" to {counted.count + counted.undecided:,}"
    verdict = "That is within noise."
    if counted.count > high:
        verdict = "That is too many: the model makes the event too rare."
    elif counted.count + counted.undecided < low:
        verdict = "That is too few: the model makes the event too common."
    return [
        f"In the table   {count} of {counted.rows:,}",
        f"Expected       {counted.expected:,.1f}, and {low:,} to {high:,} by chance. {verdict}",
    ]


def contour(args: Namespace) -> None:
    """Write the pairs of values with a joint return period as CSV, and say which is likeliest."""
    for output in (args.output, args.plot):
        protect(output, args.run, args.after)
    model, how, (first, second) = saved_model(args), "any" if args.any else "all", args.columns
    curve = model.contour(first, second, how=how, period=args.period, per_year=args.per_year)
    unit = curve.attrs["unit"]
    title = f"{'Either' if args.any else 'Both'} exceeded once in {args.period:g} {unit}"
    if args.plot:
        # Importing matplotlib takes longer than the contour.
        from genac.report.answer_plots import plot_contour

        plot_contour(args.plot, curve, _training_rows(args, model, list(curve.columns[:2])), title)
    write_csv([curve], args.output)
    notes = [f"{title}. The design event, the likeliest such pair: {_design_event(curve)}."]
    tell(notes + _year_notes(args, model, unit) + model.caveats("contour"))


def _design_event(curve: pd.DataFrame) -> str:
    point = curve.to_numpy()[curve.iloc[:, 3].argmax()]
    spans = [
        f" (90% interval {low:.4g} to {high:.4g})"
        for low, high in zip(point[4:6], point[6:], strict=True)
    ]
    pairs = zip(curve.columns[:2], point, spans or ["", ""], strict=False)
    return ", ".join(f"{plain(name)} {value:.4g}{span}" for name, value, span in pairs)


def _training_rows(args: Namespace, model: Model, names: list) -> tuple[pd.DataFrame, str]:
    """Return the rows to draw under a contour, and their label.

    They are the table's, if it is still where the run read it, and else drawn from the model.
    """
    from genac.runs.dataset import table_of_run

    if (table := table_of_run(args.run)) is not None and {*names} <= {*table.values}:
        return table.values[names], "data"
    return model.sample(DRAWN_ROWS, seed=0)[names], "rows drawn from the model"


def _year_notes(args: Namespace, model: Model, unit: str) -> list[str]:
    if args.per_year or unit != "years" or model.events:
        return []
    count = model.rows_per_year
    return [f"The table's dates give {count:.4g} row(s) a year; --per-year changes that."]


def _period(period: float) -> str:
    return f"{period:,.0f}" if 100 <= period < 1e9 else f"{period:.3g}"
