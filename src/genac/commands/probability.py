"""`genac probability`: a joint event, and its return period."""

import math
from argparse import Namespace
from dataclasses import asdict
from functools import partial

from genac.commands.digits import digits_apart, significant
from genac.commands.inputs import saved_model, table_file
from genac.commands.output import plain, print_answer
from genac.model.answers.return_periods import ReturnPeriod
from genac.model.answers.table_count import TableCount
from genac.model.model import Model

# A relative error below this does not show in the four digits that are printed.
NEGLIGIBLE_ERROR = 1e-5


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
    notes = year_notes(args, model, found.unit) + model.caveats("probability")
    print_answer("\n".join(lines), question | asdict(found) | more, notes, args.json)


def _answer_lines(found: ReturnPeriod) -> list[str]:
    """Return the lines of the probability and the return period, each with any interval."""
    ends, periods = found.interval, found.return_period_interval
    digits = digits_apart([found.probability, *(ends or ())], 2)
    value = significant(found.probability, max(digits, 4))
    if found.standard_error > NEGLIGIBLE_ERROR * found.probability:
        value += f" ± {found.standard_error:.2g} (the standard error of an estimate)"
    waiting_time = found.return_period_years or found.return_period or math.inf
    spelt = partial(significant, digits=digits_apart([waiting_time, *(periods or ())], 3))
    period = f"once in {spelt(waiting_time)} {found.unit}"
    if ends and periods and not found.probability:
        value = f"below {ends[1]:.2g} (an upper bound; the fitted model gives 0)"
        period = f"more than {spelt(periods[0])} {found.unit}"
    elif ends and periods:
        value += f"   (90% interval {' to '.join(significant(end, digits) for end in ends)})"
        longest = f"to {spelt(periods[1])}" if math.isfinite(periods[1]) else "or more"
        period += f"   (90% interval {spelt(periods[0])} {longest})"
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


def year_notes(args: Namespace, model: Model, unit: str) -> list[str]:
    """Return a note on how many rows make a year, if the table's dates settled that."""
    if args.per_year or unit != "years" or model.events:
        return []
    count = model.rows_per_year
    return [f"The table's dates give {count:.4g} row(s) a year; --per-year changes that."]
