"""`genac risk`: value at risk and expected shortfall, in words or as JSON."""

import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from genac.commands.digits import digits_apart
from genac.commands.inputs import saved_model, table_file
from genac.commands.output import aligned, plain, print_answer
from genac.errors import listing
from genac.model.answers.risk.portfolio import is_in_percent
from genac.model.answers.risk.simulation import Risk
from genac.model.answers.risk.table_risk import TableRisk
from genac.model.joint.condition_texts import parse_weights
from genac.model.model import Model

Spelling = Callable[[float], str]


def risk(args: Namespace) -> None:
    """Print a saved model's value at risk and expected shortfall, beside any table's own."""
    model = saved_model(args)
    weights = parse_weights(args.weights, model.columns)
    result = model.risk(weights, args.level, args.tail, args.given, args.seed, args.horizon)
    tested = None
    if args.file:
        rows = table_file(args, args.file, model)
        tested = model.table_risk(rows, result, args.given, transform=args.transform)

    def figures(resample: Model) -> list[float]:
        again = resample.risk(
            result.weights, args.level, result.tail, args.given, args.seed, args.horizon
        )
        return [again.value_at_risk, again.expected_shortfall]

    spans = np.transpose(model.interval(figures)).tolist() if model.resamples else None
    of_returns = model.transform == "log_returns"
    spelt = _spelling(result, spans, tested, is_in_percent(result.weights, model.transform))
    sections = [
        _question(result, args.given, of_returns),
        _figures(result, spans, tested, spelt),
        _contributions(result, spelt),
    ]
    if tested:
        sections.append(_exceedances(tested))
    content = asdict(result) | {
        "value_at_risk_interval": spans and spans[0],
        "expected_shortfall_interval": spans and spans[1],
        "expected_shortfall_is_infinite": math.isinf(result.expected_shortfall),
        "given": args.given,
        "last_date": model.last_date,
        "data": tested and asdict(tested),
    }
    notes = model.caveats("risk")
    left_out = [name for name in model.columns if name not in result.weights]
    if left_out and weights is None:
        notes.insert(
            0,
            f"Left out {listing(left_out)}, as the sum or difference of other columns, "
            "or as a category.",
        )
    print_answer("\n\n".join(sections), content, notes, args.json)


def _spelling(
    risk: Risk, spans: list | None, tested: TableRisk | None, in_percent: bool
) -> Spelling:
    """Return a format: per cent for the shares of a portfolio, and else about four digits.

    It has more where they are needed to tell apart the figures of a line or an interval.
    """
    value, shortfall = risk.value_at_risk, risk.expected_shortfall
    groups = [(value, shortfall), (value, value + risk.value_at_risk_error), *(spans or ())]
    if tested:
        groups += [tested.value_at_risk_interval, tested.expected_shortfall_interval]
    digits = max(digits_apart(group, 1) for group in groups)
    size = max(abs(x) for x in (value, shortfall) if math.isfinite(x)) or 1
    whole_digits = 1 + math.floor(math.log10(size))
    style = f",.{max(0, max(digits, 4) - whole_digits)}f"
    if in_percent:
        style = f".{max(3, digits - whole_digits - 2)}%"
    elif not 1e-6 < size < 1e15:
        style = f".{max(digits, 4) - 1}e"
    infinities = {math.inf: "infinite", -math.inf: "-infinite"}
    return lambda x: infinities.get(x) or format(x, style)


def _question(risk: Risk, given: list[str], of_returns: bool) -> str:
    """Return the lines that say which total, tail and conditions were used."""
    total = "simple returns, exp(x) - 1" if of_returns else "the columns"
    meaning = "a low total is a loss, shown as positive. For high totals, add --tail upper"
    if risk.tail == "upper":
        meaning = "a high total is a loss. For low totals, add --tail lower"
    if risk.horizon > 1:
        total += f", over the next {risk.horizon} rows"
    lines = [f"The total is the weighted sum of {total}.", f"Took the {risk.tail} tail: {meaning}."]
    if given:
        lines.append(f"Given {' and '.join(map(plain, given))}.")
    return "\n".join(lines)


def _figures(risk: Risk, spans: list | None, tested: TableRisk | None, spelt: Spelling) -> str:
    """Return the table of the two figures, with any intervals and any table's own figures."""
    level = f"{100 * risk.level:g}%"
    rows = [
        ["", "model", "simulation error"],
        [
            f"{level} value at risk",
            spelt(risk.value_at_risk),
            f"± {spelt(risk.value_at_risk_error)}",
        ],
        [
            f"{level} expected shortfall",
            spelt(risk.expected_shortfall),
            f"± {spelt(risk.expected_shortfall_error)}",
        ],
    ]
    if spans:
        rows[0].insert(2, "90% interval")
        for row, (low, high) in zip(rows[1:], spans, strict=True):
            row.insert(2, f"{spelt(low)} to {spelt(high)}")
    if tested:
        rows[0] += ["table", "its 95% interval"]
        rows[1] += [spelt(tested.value_at_risk), _span(tested.value_at_risk_interval, spelt)]
        shortfall, interval = tested.expected_shortfall, tested.expected_shortfall_interval
        rows[2] += [spelt(shortfall), _span(interval, spelt)]
    return aligned(rows)


def _span(interval: tuple[float | None, float | None], spelt: Spelling) -> str:
    """Return an interval in words, where None is an end that the rows cannot fix."""
    low, high = interval
    if low is None:
        return "too few rows" if high is None else f"{spelt(high)} or less"
    return f"{spelt(low)} or more" if high is None else f"{spelt(low)} to {spelt(high)}"


def _contributions(risk: Risk, spelt: Spelling) -> str:
    """Return the table of each column's weight and part of the shortfall."""
    rows = [["column", "weight", "part of the shortfall", "simulation error"]]
    for name, weight in risk.weights.items():
        part, error = risk.contributions[name], risk.contribution_errors[name]
        rows.append([plain(name), f"{weight:,.10g}", spelt(part), f"± {spelt(error)}"])
    return aligned(rows)


def _exceedances(tested: TableRisk) -> str:
    """Return the backtest in words: the rows beyond the value at risk, against those expected."""
    low, high = tested.exceedances_interval
    verdict = "That is within noise."
    if tested.exceedances > high:
        verdict = "That is too many: the model understates the risk of these rows."
    elif tested.exceedances < low:
        verdict = "That is too few: the model overstates the risk of these rows."
        if not tested.censored_rows:
            verdict += "\nIf some are capped, as by a policy's limit, add --censored NAME=FLAG."
    elif low == 0:
        verdict = "That is within noise, but so few rows can show only a gross error."
    if tested.censored_rows:
        verdict += (
            f"\nBoth counts take the {tested.censored_rows:,} censored row(s) at their bounds."
        )
    return (
        f"{tested.exceedances:,} of the table's {tested.rows:,} rows lose more than the model's "
        f"value at risk.\nThe model expects {tested.expected_exceedances:,.1f}, and {low:,} to "
        f"{high:,} by chance. {verdict}"
    )
