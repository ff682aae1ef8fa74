"""`genac risk`: value at risk and expected shortfall, in words or as JSON."""

import math
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from genac.commands.inputs import TableFile, parse_conditions, parse_weights
from genac.commands.output import plain, print_json
from genac.model.model import load, state_of
from genac.model.risk import Risk
from genac.model.table_risk import TableRisk, table_risk

Spelling = Callable[[float], str]


def risk(
    run: Path,
    weights: list[str],
    level: float,
    tail: str | None,
    given: list[str],
    seed: int,
    table: TableFile | None,
    as_json: bool,
) -> None:
    """Print the value at risk and expected shortfall of a weighted total under a saved model.

    Given a `table`, also print its empirical figures and a backtest of the value at risk.
    """
    model = load(run)
    state, conditions = state_of(model), parse_conditions(given, state_of(model), "--given")
    observed = table.read(state) if table else None
    result = model.risk(parse_weights(weights, model.columns), level, tail, conditions, seed)
    tested = table_risk(result, state, observed, conditions) if observed else None
    if as_json:
        print_json({**asdict(result), "given": given, "data": tested and asdict(tested)})
        return
    of_returns = state.transform.is_relative
    spelt = _spelling(result, of_returns)
    sections = [
        _question(result, given, of_returns),
        _figures(result, tested, spelt),
        _contributions(result, spelt),
        *([_exceedances(tested)] if tested else []),
    ]
    print("\n\n".join(sections))


def _spelling(risk: Risk, of_returns: bool) -> Spelling:
    """Return the formatter of amounts: per cent for a portfolio's returns, else four digits."""
    if of_returns and sum(map(abs, risk.weights.values())) <= 10:
        return "{:.3%}".format
    size = max(abs(risk.value_at_risk), abs(risk.expected_shortfall)) or 1.0
    if not 1e-6 < size < 1e15:
        return "{:.3e}".format
    return f"{{:,.{max(0, 3 - math.floor(math.log10(size)))}f}}".format


def _question(risk: Risk, given: list[str], of_returns: bool) -> str:
    """Return the lines that say which total, tail and conditions were used."""
    total = "simple returns, exp(x) - 1" if of_returns else "the columns"
    meaning = "a low total is a loss, shown as positive. For high totals, add --tail upper"
    if risk.tail == "upper":
        meaning = "a high total is a loss. For low totals, add --tail lower"
    lines = [f"The total is the weighted sum of {total}.", f"Took the {risk.tail} tail: {meaning}."]
    return "\n".join(lines + [f"Given {' and '.join(map(plain, given))}."] * bool(given))


def _figures(risk: Risk, tested: TableRisk | None, spelt: Spelling) -> str:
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
    if tested:
        rows[0] += ["table", "its 95% interval"]
        rows[1] += [spelt(tested.value_at_risk), _span(tested.value_at_risk_interval, spelt)]
        shortfall, interval = tested.expected_shortfall, tested.expected_shortfall_interval
        rows[2] += [spelt(shortfall), _span(interval, spelt)]
    return _aligned(rows)


def _span(interval: tuple[float | None, float | None], spelt: Spelling) -> str:
    low, high = interval
    if low is None:
        return "too few rows"
    return f"{spelt(low)} or more" if high is None else f"{spelt(low)} to {spelt(high)}"


def _contributions(risk: Risk, spelt: Spelling) -> str:
    rows = [["column", "weight", "part of the shortfall", "simulation error"]]
    for name, weight in risk.weights.items():
        part, error = risk.contributions[name], risk.contribution_errors[name]
        rows.append([plain(name), f"{weight:,.10g}", spelt(part), f"± {spelt(error)}"])
    return _aligned(rows)


def _exceedances(tested: TableRisk) -> str:
    """Return the backtest in words: the rows beyond the value at risk, against those expected."""
    low, high = tested.exceedances_interval
    verdict = "That is within noise."
    if tested.exceedances > high:
        verdict = "That is too many: the model understates the risk of these rows."
    elif tested.exceedances < low:
        verdict = "That is too few: the model overstates the risk of these rows."
    elif low == 0:
        verdict = "That is within noise, but so few rows can show only a gross error."
    return (
        f"{tested.exceedances:,} of the table's {tested.rows:,} rows lose more than the model's "
        f"value at risk.\nThe model expects {tested.expected_exceedances:,.1f}, and {low:,} to "
        f"{high:,} by chance. {verdict}"
    )


def _aligned(rows: list[list[str]]) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "   ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    )
