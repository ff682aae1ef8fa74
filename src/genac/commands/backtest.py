"""`genac backtest`: how a model's value at risk would have fared, day by day."""

import math
import sys
import textwrap
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any

from genac.commands.inputs import saved_model, table_file
from genac.commands.output import aligned, print_answer, protect
from genac.model.answers.risk.backtest import Backtest
from genac.model.answers.risk.coverage import FEWEST_PAST_DAYS, SIGNIFICANCE, Coverage
from genac.model.answers.risk.portfolio import is_in_percent
from genac.model.joint.condition_texts import parse_weights

# Each line of the printed table: its label, and how it spells one column's figure.
LINES: dict[str, Callable[[Coverage], str]] = {
    "days": lambda tests: f"{tests.days:,}",
    "exceedances": lambda tests: f"{tests.exceedances:,}",
    "  expected": lambda tests: f"{tests.expected_exceedances:,.1f}",
    "Kupiec's test, p": lambda tests: f"{tests.kupiec_p_value:.2g}",
    "Christoffersen's test, p": lambda tests: f"{tests.christoffersen_p_value:.2g}",
    "  of independence alone": lambda tests: f"{tests.independence_p_value:.2g}",
    "Basel light, last 250 days": lambda tests: tests.traffic_light,
    "test of the shortfall, p": lambda tests: (
        f"{tests.shortfall_p_value:.2g}" if tests.shortfall_p_value else "too few"
    ),
    "quantile loss": lambda tests: f"{tests.quantile_loss:.4g}",
}


def backtest(args: Namespace) -> None:
    """Print the tests of a saved model's forecasts for the rows of a file, and plot them."""
    protect(args.plot, args.run, args.file, args.after)
    model = saved_model(args)
    result = model.backtest(
        table_file(args, args.file, model),
        parse_weights(args.weights, model.columns),
        args.level,
        args.tail,
        transform=args.transform,
        progress=sys.stderr.isatty(),
    )
    if args.plot:
        # Importing matplotlib takes as long as a short backtest.
        from genac.experiments.report.answer_plots import plot_backtest

        plot_backtest(args.plot, result, is_in_percent(result.weights, model.transform))
    notes = []
    if model.dynamics == "none" and result.christoffersen_p_value < SIGNIFICANCE:
        notes.append(
            "The model has no dynamics, so every day has the same forecast. Try model.dynamics=dcc."
        )
    if not result.historical:
        notes.append(f"Historical simulation needs more than {FEWEST_PAST_DAYS} rows in the file.")
    print_answer(_words(result), _content(result), notes, args.json)


def _words(result: Backtest) -> str:
    """Return the table of tests and the verdict, as text."""
    columns: dict[str, Coverage] = {"model": result}
    if result.historical and result.beside_historical:
        if result.beside_historical.days < result.days:
            columns["model, same days"] = result.beside_historical
        columns["historical simulation"] = result.historical
    rows = [[name, *map(spelt, columns.values())] for name, spelt in LINES.items()]
    if result.missing_days:
        blanks = [""] * (len(columns) - 1)
        rows.insert(1, ["  others, with no trial", f"{result.missing_days:,}", *blanks])
    title = (
        f"Each day's {100 * result.level:g}% value at risk ({result.tail} tail), from earlier days."
    )
    return "\n\n".join([title, aligned([["", *columns], *rows]), textwrap.fill(result.verdict, 96)])


def _content(result: Backtest) -> dict[str, Any]:
    """Return the result as JSON values, with None for the loss of a day that is no trial."""
    content = {field.name: getattr(result, field.name) for field in fields(result)}
    del content["times"]  # "rows" names them.
    for key in ("losses", "value_at_risk", "expected_shortfall"):
        content[key] = [None if math.isnan(x) else x for x in content[key].tolist()]
    rivals = {
        key: content[key] and asdict(content[key]) for key in ("historical", "beside_historical")
    }
    return content | rivals | {"rows": list(map(str, result.losses.index))}
