"""report.html: a run, for a reader who has not seen the docs."""

from pathlib import Path

import pandas as pd

from genac.experiments.evaluation.record import Metrics
from genac.experiments.report import parameters, summary
from genac.experiments.report.page import Block, Image, Preformatted, Section, write_page
from genac.experiments.report.verdict import BEATS, LEAST_TEST_ROWS, LOSES, TIES, outcome, verdict
from genac.tables.summary import summary_table

# A list or a table on the page names at most this many columns.
LISTED_COLUMNS = 60
# These plots show how the model works, and not how well it fits, so they come last.
DETAIL_PLOTS = ("classes", "generator", "latent", "training")


def write_run_page(path: Path, metrics: Metrics, plots: list[Image]) -> None:
    """Write a run's page: its verdict, warnings and plots, and then the details."""
    details = [plot for plot in plots if plot.path.stem in DETAIL_PLOTS]
    sections = [
        Section("Verdict", _verdict(metrics)),
        Section("Warnings", [metrics.warnings] if metrics.warnings else []),
        Section("Plots", [plot for plot in plots if plot not in details]),
        Section("Scores", _scores(metrics)),
        Section("What was learned", _model(metrics)),
        Section("Each column's parameters", _parameters(metrics)),
        Section("What was read", _reading(metrics)),
        Section("Inside the model", details),
    ]
    subtitle = f"{summary.size(metrics)}; {summary.settings(metrics)}"
    write_page(path, f"Dependence in {metrics.run.data}", sections, subtitle)


def _verdict(metrics: Metrics) -> list[Block]:
    about = (
        "A copula describes how columns move together, apart from each column's own distribution. "
        "This one was learned from the training rows."
    )
    if metrics.rows["test"] >= LEAST_TEST_ROWS:
        about += (
            " It was then set beside standard copulas on test rows, which were held out from all "
            "of them. A goodness of fit with p of 0.05 or less says that the model misses "
            "something in those rows, even if no other copula does better."
        )
    return [verdict(metrics), about]


def _scores(metrics: Metrics) -> list[Block]:
    meaning = (
        "The score is the negative log-likelihood (NLL) of a row, on average. Lower is better, "
        "and a model that takes the columns as independent scores 0."
    )
    if not metrics.rows["test"]:
        return [f"{meaning} On the training rows, which flatter it, the model scores "
                f"{metrics.nll['train']:.4f}."]  # fmt: skip
    words = {BEATS: "better", TIES: "about equal", LOSES: "worse", None: ""}
    table = pd.DataFrame(
        [(*row, words[outcome(metrics, key)]) for key, *row in summary.scores(metrics)],
        columns=["Model", "Test NLL", "Learned minus this, ± standard error", "Learned is"],
    )
    family = (
        "The best family is the best of the four classic copulas Clayton, Frank, Joe and "
        "Gumbel, and the number is its one parameter. A survival copula is one turned upside down."
    )
    is_judged = metrics.rows["test"] >= LEAST_TEST_ROWS
    return [meaning, table if is_judged else table.iloc[:, :-1], family]


def _reading(metrics: Metrics) -> list[Block]:
    reading, names = metrics.reading, [str(name) for name in metrics.columns]
    kinds = {
        "Tied": (reading.tied, "A tied value is one that many rows share, such as a zero."),
        "Censored": (reading.censored, "A censored value is known only to lie beyond a bound."),
        "Missing": (reading.missing, "A row with missing cells counts with its other cells."),
    }
    kinds = {kind: found for kind, found in kinds.items() if found[0]}
    unusual = [name for name in names if any(name in shares for shares, _ in kinds.values())]
    blocks: list[Block] = [f"Columns used: {_some(names)}."]
    if metrics.events:
        blocks.append(f"Each row is an event of the series: {metrics.events.description}")
    if reading.categories:
        blocks.append(f"Categories: {summary.categories(metrics)}")
    if aside := [f"{name} ({why})" for name, why in reading.set_aside.items()]:
        blocks.append(f"Set aside: {_some(aside)}.")
    if shown := reading.columns[:LISTED_COLUMNS]:
        about = "All rows as they were read, before any transform. Here any repeat counts as tied."
        if len(shown) < len(reading.columns):
            about += " `genac inspect` lists the other columns."
        blocks += [summary_table(shown), about]
    if unusual:
        table = pd.DataFrame({"Column": unusual[:LISTED_COLUMNS]})
        for kind, (shares, _) in kinds.items():
            table[kind] = [f"{shares[n]:.1%}" if n in shares else "" for n in table["Column"]]
        rest = ""
        if len(table) < len(unusual):
            rest = f", for {len(table)} of {len(unusual):,} such columns"
        meanings = " ".join(meaning for _, meaning in kinds.values())
        blocks += [table, f"Shares of the training rows{rest}. {meanings}"]
    return [*blocks, reading.notes] if reading.notes else blocks


def _model(metrics: Metrics) -> list[Block]:
    blocks: list[Block] = [
        " ".join([f"The model is {metrics.run.kind.description}.", *metrics.notes])
    ]
    blocks.append(
        "Kendall's tau measures how two columns move together, from -1 (opposite) through 0 "
        f"(unrelated) to 1 (in step). Here it is: {summary.taus(metrics)}."
    )
    if coefficients := summary.tail_dependence(metrics):
        blocks.append(
            "Tail dependence is the probability that one column is extreme when another is, in "
            f"the limit of ever rarer extremes. The model has {coefficients} beyond all rows."
        )
    if metrics.flips:
        blocks.append(
            f"Flipped for the fit: {summary.flipped(metrics)}. To flip a column is to reverse its "
            "order. All samples and probabilities have that undone."
        )
    if lines := summary.tree_lines(metrics):
        blocks.append(Preformatted("\n".join(lines)))
    if metrics.pairs:
        blocks += [summary.pair_table(metrics), summary.pair_legend(metrics)]
    return blocks


def _parameters(metrics: Metrics) -> list[Block]:
    blocks: list[Block] = []
    if metrics.garch:
        legend = parameters.filter_legend(metrics, LISTED_COLUMNS)
        blocks += [parameters.filter_table(metrics, LISTED_COLUMNS), f"GARCH filters. {legend}"]
    if metrics.margins:
        blocks += parameters.margin_table(metrics, LISTED_COLUMNS)
    return blocks


def _some(names: list[str]) -> str:
    """Join the first `LISTED_COLUMNS` names, and say how many more there are."""
    text, more = ", ".join(names[:LISTED_COLUMNS]), len(names) - LISTED_COLUMNS
    return f"{text} and {more:,} more" if more > 0 else text
