"""The fitted parameters of a model's margins and filters, by name and with their conventions."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

import pandas as pd

from genac.experiments.evaluation.record import FilterParameters, MarginParameters, Metrics
from genac.model.preparing.rows import Rows
from genac.tables.table import Name

# What the parameters of a distribution mean, where SciPy's names could mislead.
CONVENTIONS = {
    "log-Pareto": "A log-Pareto tail stops at 0: its xi and scale are those of log(start / x).",
    "genextreme": "SciPy's c of genextreme is minus the usual xi.",
    "genpareto": "SciPy's c of genpareto is the usual xi.",
    "pearson3": "For pearson3, loc is the mean and scale the standard deviation.",
    "logpearson3": "For logpearson3: the skew, mean (loc) and standard deviation of log10(x).",
    "lognorm": "For lognorm, log(x - loc) has the mean log(scale) and the standard deviation s.",
}
GARCH_CONVENTION = (
    "The next variance is omega + (alpha + gamma [x < mu]) (x - mu)^2 + beta variance, so under a "
    "positive gamma a fall raises it more than a rise."
)


def margin_parameters(rows: Rows) -> list[MarginParameters]:
    """Return each named distribution and each Pareto tail of these rows' margins."""
    return [
        MarginParameters(column=name, **formula._asdict())
        for name, margin in zip(rows.columns, rows.margins, strict=True)
        for formula in margin.formulas
    ]


def filter_parameters(rows: Rows) -> list[FilterParameters]:
    """Return each column's GARCH filter, if the rows were filtered."""
    if not rows.filters:
        return []
    arrays = asdict(rows.filters.garch)
    return [
        FilterParameters(column=name, parameters={key: float(x[j]) for key, x in arrays.items()})
        for j, name in enumerate(rows.columns)
    ]


def margin_lines(metrics: Metrics, most: int) -> list[str]:
    """Return a line for each of at most `most` columns, and then how to read them."""
    shown, omission = _foremost(metrics.margins, most)
    parts: dict[Name, list[str]] = {}
    for margin in shown:
        text = f"{margin.distribution} with {_spelt(margin.parameters)}"
        if margin.part != "all":
            text = f"{margin.part} {margin.distribution} with xi {margin.parameters['xi']:z.2f}"
        parts.setdefault(margin.column, []).append(text)
    lines = [f"{name!r}: {'; '.join(texts)}" for name, texts in parts.items()]
    return [*lines, _margin_legend(metrics, shown, omission)] if lines else []


def margin_table(metrics: Metrics, most: int) -> tuple[pd.DataFrame, str]:
    """Return every parameter of at most `most` columns' margins, and how to read them."""
    shown, omission = _foremost(metrics.margins, most)
    rows = [(str(m.column), m.part, m.distribution, _spelt(m.parameters)) for m in shown]
    legend = _margin_legend(metrics, shown, omission)
    if any(margin.part != "all" for margin in shown):
        legend += " A tail holds its share of the rows, which lie beyond its start."
    return pd.DataFrame(rows, columns=["Column", "Part", "Distribution", "Parameters"]), legend


def filter_lines(metrics: Metrics, most: int) -> list[str]:
    """Return a line for each of the first `most` filters, and then how to read them."""
    lines = [f"{garch.column!r}: {_spelt(garch.parameters)}" for garch in metrics.garch[:most]]
    return [*lines, filter_legend(metrics, most)] if lines else []


def filter_table(metrics: Metrics, most: int) -> pd.DataFrame:
    """Return the first `most` filters, with a column for each parameter."""
    return pd.DataFrame(
        {"Column": str(garch.column)} | {key: _figure(x) for key, x in garch.parameters.items()}
        for garch in metrics.garch[:most]
    )


def filter_legend(metrics: Metrics, most: int) -> str:
    """Return the filter's equation, and how many of the filters are not among the first `most`."""
    if (more := len(metrics.garch) - most) > 0:
        return f"{GARCH_CONVENTION} The other {more:,} are in metrics.json."
    return GARCH_CONVENTION


def _foremost(margins: Sequence[MarginParameters], most: int) -> tuple[list[MarginParameters], str]:
    """Return the entries of at most `most` columns, and a sentence on any that are left out."""

    def urgency(margin: MarginParameters) -> tuple[int, float]:
        # Named distributions sort first, and then tails from the heaviest down.
        if margin.part == "all":
            return 0, 0.0
        # A log-Pareto tail stops at 0, so it is never heavy, whatever its xi.
        return 1 if margin.distribution == "Pareto" else 2, -margin.parameters["xi"]

    names = list(dict.fromkeys(margin.column for margin in sorted(margins, key=urgency)))
    omission = ""
    if len(names) > most:
        omission = (
            f"These are {most} of {len(names):,} columns, any named distributions and then the "
            "heaviest tails; metrics.json has all."
        )
    return [margin for margin in margins if margin.column in names[:most]], omission


def _margin_legend(metrics: Metrics, shown: Sequence[MarginParameters], omission: str) -> str:
    names = {margin.distribution for margin in shown}
    sentences = [text for name, text in CONVENTIONS.items() if name in names]
    if any("xi" in margin.parameters or margin.distribution == "genpareto" for margin in shown):
        sentences.append("A positive xi is a heavy tail, and a negative one has an end.")
    if names - {"Pareto", *CONVENTIONS}:
        sentences.append("The names are those of scipy.stats.")
    keys = {key for margin in shown for key in margin.parameters}
    if keys & {"zero_share", "cut_below", "cut_above"}:
        sentences.append("Any zeros have their own share, and the rest is truncated at any cut.")
    if metrics.garch:
        sentences.append("These are the margins of the filters' residuals.")
    return " ".join([*sentences, omission]).strip()


def _spelt(parameters: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {_figure(value)}" for name, value in parameters.items())


def _figure(value: float) -> str:
    """Return four digits, or more of a large value, which may be a narrow column's location."""
    return f"{value:z.4g}" if abs(value) < 100 else f"{value:.7g}"
