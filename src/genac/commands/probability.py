"""`genac probability` and `genac contour`: joint events, and their return periods."""

import math
from argparse import Namespace

import pandas as pd

from genac.commands.inputs import parse_conditions, saved_model
from genac.commands.output import caveats, plain, print_answer, protect, tell, write_csv
from genac.errors import InputError
from genac.model.contours import contour as trace_contour
from genac.model.events import Probability, event_probability
from genac.model.resampling import interval
from genac.model.state import ModelState, last_date

# A relative error below this does not show in the four digits that are printed.
NEGLIGIBLE = 1e-5


def probability(args: Namespace) -> None:
    """Print an event's probability under a saved model, and its inverse, the return period."""
    state, how = saved_model(args), "any" if args.any else "all"
    # Under --any, a name twice is two alternatives, and no band.
    texts = [[text] for text in args.event] if args.any else [args.event]
    parts = [parse_conditions(own, state, "The event") for own in texts]
    known, per_year = parse_conditions(args.given, state, "--given"), _rows_per_year(args, state)
    found, ends = event_probability(state, parts, known, how), None
    if state.resamples:
        ends = interval(
            state.resamples, lambda own: event_probability(own, parts, known, how).value
        )
    if found.upper_bound and not (ends and ends[1]):
        ends = 0.0, found.upper_bound
    # Of a conditional probability it counts only the rows that meet the conditions.
    in_years = per_year is not None and not args.given
    per_period = per_year if per_year and in_years else 1.0
    lines = [f"Event          {(' or ' if args.any else ' and ').join(map(plain, args.event))}"]
    lines += [f"Given          {' and '.join(map(plain, args.given))}"] * bool(args.given)
    unit = "years" if in_years else "rows" + " that meet the conditions" * bool(args.given)
    lines += _answer_lines(found, ends, per_period, unit)
    content = {
        "event": args.event,
        "given": args.given,
        "how": how,
        "probability": found.value,
        "standard_error": found.error,
        "interval": ends,
        "return_period": _inverse(found.value),
        "return_period_years": _inverse(found.value * per_period) if in_years else None,
        "rows_per_year": per_year,
        "last_date": last_date(state),
    }
    notes = _year_notes(args, per_year if in_years else None) + caveats(state, has_interval=True)
    print_answer("\n".join(lines), content, notes, args.json)


def _answer_lines(
    found: Probability, ends: tuple[float, float] | None, per_period: float, unit: str
) -> list[str]:
    """Return the lines of the probability and the return period, each with any interval `ends`."""
    value = f"{found.value:.4g}"
    if found.error > NEGLIGIBLE * found.value:
        value += f" ± {found.error:.2g} (the standard error of an estimate)"
    period = f"once in {_period(found.value * per_period)} {unit}"
    if ends and not found.value:
        value = f"below {ends[1]:.2g} (an upper bound; the fitted model gives 0)"
        period = f"more than {_period(ends[1] * per_period)} {unit}"
    elif ends:
        value += f"   (90% interval {ends[0]:.2g} to {ends[1]:.2g})"
        longest = f"to {_period(ends[0] * per_period)}" if ends[0] else "or more"
        period += f"   (90% interval {_period(ends[1] * per_period)} {longest})"
    can_happen = bool(found.value or (ends and ends[1]))
    return [f"Probability    {value}", *[f"Return period  {period}"] * can_happen]


def contour(args: Namespace) -> None:
    """Write the pairs of values with a joint return period as CSV, and say which is likeliest."""
    for output in (args.output, args.plot):
        protect(output, args.run, args.after)
    state, how = saved_model(args), "any" if args.any else "all"
    per_year = _rows_per_year(args, state)
    if not 1 < (rows := args.period * (per_year or 1)) < math.inf:
        raise InputError(f"--period must be longer than one row, got {args.period:g}.")
    curve = trace_contour(state, args.columns[0], args.columns[1], 1 / rows, how)
    unit = "years" if per_year else "rows"
    title = f"{'Either' if args.any else 'Both'} exceeded once in {args.period:g} {unit}"
    if args.plot:
        # Importing matplotlib takes longer than the contour.
        from genac.report.answer_plots import plot_contour

        plot_contour(args.plot, curve, _training_rows(args, state, list(curve.columns[:2])), title)
    write_csv([curve], args.output)
    notes = [f"{title}. The design event, the likeliest such pair: {_design_event(curve)}."]
    tell(notes + _year_notes(args, per_year) + caveats(state, has_interval=True))


def _design_event(curve: pd.DataFrame) -> str:
    point = curve.to_numpy()[curve.iloc[:, 3].argmax()]
    spans = [
        f" (90% interval {low:.4g} to {high:.4g})"
        for low, high in zip(point[4:6], point[6:], strict=True)
    ]
    pairs = zip(curve.columns[:2], point, spans or ["", ""], strict=False)
    return ", ".join(f"{plain(name)} {value:.4g}{span}" for name, value, span in pairs)


def _training_rows(args: Namespace, state: ModelState, names: list) -> tuple[pd.DataFrame, str]:
    """Return the rows to draw under a contour, and their label.

    They are the table's, if it is still where the run read it, and else drawn from the model.
    """
    from genac.model.model import Model
    from genac.runs.dataset import table_of_run

    if (table := table_of_run(args.run)) is not None and {*names} <= {*table.values}:
        return table.values[names], "data"
    count = min(state.provenance.rows or 1000, 2000)
    return Model(state).sample(count, seed=0)[names], "rows drawn from the model"


def _rows_per_year(args: Namespace, state: ModelState) -> float | None:
    if args.per_year is not None and not 0 < args.per_year < math.inf:
        raise InputError(f"--per-year must be a positive number, got {args.per_year:g}.")
    # The next row's probability says nothing of a year.
    return args.per_year or (None if state.dynamics else state.provenance.rows_per_year)


def _year_notes(args: Namespace, per_year: float | None) -> list[str]:
    if args.per_year or not per_year:
        return []
    return [f"The table's dates give {per_year:.4g} row(s) a year; --per-year changes that."]


def _inverse(rate: float) -> float | None:
    # The inverse of a smaller number overflows.
    return 1 / rate if rate > 1e-308 else None


def _period(rate: float) -> str:
    period = _inverse(rate) or math.inf
    return f"{period:,.0f}" if 100 <= period < 1e9 else f"{period:.3g}"
