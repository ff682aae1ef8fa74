"""The text summary that ends a run, and the phrases that report.html shares with it."""

import math
import textwrap
from collections.abc import Iterator, Mapping

import pandas as pd

from genac.copula.structure import leaves, node_names
from genac.errors import listing
from genac.experiments.evaluation.record import RIVALS, Compared, Metrics
from genac.experiments.report.page import terminal
from genac.experiments.report.parameters import filter_lines, margin_lines
from genac.experiments.report.verdict import family_name, joined, verdict

# The characters in a line.
WIDTH = 96
# The characters in the left margin, which holds each fact's label.
LABEL_WIDTH = 15
# A list in the summary names at most this many columns.
LISTED_COLUMNS = 12
# The summary gives the parameters of at most this many columns.
PARAMETER_COLUMNS = 5
TIMED = ("train", "refit", "resamples", "sample", "density")


def headline(metrics: Metrics) -> str:
    """Return the text that a run prints first: what was fitted to what, and the verdict."""
    title = f"{metrics.run.data}: {size(metrics)}\n{settings(metrics)}"
    return "\n".join([title, "", *map(_paragraph, verdict(metrics))])


def details(metrics: Metrics) -> str:
    """Return the text that follows the verdict and the warnings: the scores, data and model."""
    seconds = ", ".join(f"{k} {metrics.seconds[k]:.3g}" for k in TIMED if k in metrics.seconds)
    validation = metrics.nll.get("validation")
    facts = {
        "Validation NLL": "" if validation is None else f"{validation:.4f}",
        "Kendall's tau": taus(metrics),
        "Far tails": tail_dependence(metrics),
        "True tree": {True: "found", False: "not found", None: ""}[metrics.tree_found],
        "Flipped": flipped(metrics),
        "Your metric": _user_metric(metrics),
        "Seconds": seconds,
    }
    parts = [
        _score_lines(metrics),
        [_paragraph(note) for note in metrics.notes],
        _labelled(_columns(metrics)),
        _parameter_lines(metrics),
        _labelled(facts),
        tree_lines(metrics),
        _pair_lines(metrics),
    ]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def size(metrics: Metrics) -> str:
    """Return a phrase with the numbers of columns, and of training, test and refitted rows."""
    train, test = metrics.rows["train"], metrics.rows["test"]
    refit = f", refitted to all {metrics.rows['refit']:,}" if "refit" in metrics.rows else ""
    validation = f", {count:,} validation" if (count := metrics.rows.get("validation")) else ""
    rows = f"{train:,} training{validation} and {test:,} test rows{refit}"
    return f"{len(metrics.columns):,} columns, {rows}"


def settings(metrics: Metrics) -> str:
    """Return the run's model, loss, protocol and seed, written as overrides."""
    run = metrics.run
    chosen = f" (chose {run.chosen})" if run.chosen else ""
    return f"model={run.model}{chosen} loss={run.loss} protocol={run.protocol} seed={run.seed}"


def scores(metrics: Metrics) -> Iterator[tuple[str, str, str, str]]:
    """Yield (key, label, test NLL, our NLL minus it) as text, for the model and each baseline."""
    degrees = metrics.student_t_degrees
    labels = {
        "ground_truth": "true copula",
        "flat": "flat model",
        "best_fit": f"best family, {family_name(metrics)}",
        "gaussian": "Gaussian copula",
        "student_t": f"Student t copula, {degrees or 0:.3g} degrees",
        "independence": "independence",
    }
    yield "test", "learned model", f"{metrics.nll['test']:.4f}", ""
    for name in RIVALS:
        if gap := metrics.difference.get(name):
            difference = f"{gap.mean:+.4f} ± {gap.standard_error:.4f}"
            yield name, labels[name], f"{metrics.nll[name]:z.4f}", difference


def taus(metrics: Metrics) -> str:
    """Return a phrase that compares the mean Kendall's tau of the data and the model."""
    tau = metrics.kendall_tau
    model = f"{tau.model:.3f}"
    if tau.as_recorded is not None:
        kinds = {"ties": metrics.reading.tied, "censoring": metrics.reading.censored}
        same = joined([kind for kind, columns in kinds.items() if columns] or ["ties"])
        model = f"{tau.as_recorded:.3f} with the same {same} ({model} without)"
    phrase = f"data {tau.data:.3f}, model {model}"
    if len(metrics.columns) > 2:
        phrase += f", in the mean over pairs; the worst pair is off by {tau.largest_error:.2f}"
    return phrase


def tail_dependence(metrics: Metrics) -> str:
    """Return a phrase with the coefficients of tail dependence, or "" if the model has none."""
    model, truth = metrics.tail_dependence.model, metrics.tail_dependence.truth
    if model is None:
        return ""
    phrase = f"tail dependence {model.lower:.2f} lower, {model.upper:.2f} upper"
    if truth:
        phrase += f" (truly {truth.lower:.2f}, {truth.upper:.2f})"
    if len(metrics.columns) > 2:
        phrase += ", in the mean over pairs"
    return f"{phrase}; an extrapolation"


def pair_table(metrics: Metrics) -> pd.DataFrame:
    """Return the model's tau and tail concentration beside the data's, for `metrics.pairs`."""

    def both(values: Compared) -> str:
        model, data = ("n/a" if x is None else f"{x:z.2f}" for x in (values.model, values.data))
        return f"{model} ({data})"

    rows = [
        (", ".join(map(repr, pair.columns)), *map(both, (pair.tau, pair.lower, pair.upper)))
        for pair in metrics.pairs
    ]
    return pd.DataFrame(rows, columns=["Pair", "Kendall's tau", "Lower tail", "Upper tail"])


def pair_legend(metrics: Metrics) -> str:
    """Return the sentences that say how to read `pair_table`."""
    shown, count = len(metrics.pairs), math.comb(len(metrics.columns), 2)
    which = (
        f"the {shown} of {count:,} pairs whose tails fit worst" if shown < count else "each pair"
    )
    legend = (
        f"What the whole model implies for {which}, with the data's in brackets. A tail is the "
        f"probability that one column is in its most extreme {metrics.pairs[0].level:.0%} when "
        "the other is."
    )
    if shown < count:
        legend += " The worst of many pairs differ through noise too."
    if any(pair.opposed for pair in metrics.pairs):
        legend += " Under a negative tau, the second column's opposite end counts."
    return legend


def categories(metrics: Metrics) -> str:
    """Return a phrase with each category's levels, in the order that the fit gave them."""
    levels = metrics.reading.categories
    items = [f"{name!r} ({listing(labels, 6)})" for name, labels in levels.items()]
    return (
        f"{', '.join(items[:LISTED_COLUMNS])}. Taus and plots follow that order." if items else ""
    )


def flipped(metrics: Metrics) -> str:
    """Return a phrase that names the reflected columns."""
    is_all = len(metrics.flips) == len(metrics.columns)
    return "all (the survival copula)" if is_all else listing(metrics.flips)


def tree_lines(metrics: Metrics) -> list[str]:
    """Return an indented line for each node of a hierarchical copula, and none for other kinds.

    A node's tau is that of any two columns under different children of it.
    """
    if not metrics.run.kind.is_hierarchical:
        return []
    # A node is known by its columns, since no two nodes hold the same ones.
    names = dict(
        zip((str(n.columns) for n in metrics.nodes), node_names(metrics.tree), strict=True)
    )
    taus = iter(node.tau for node in metrics.nodes)

    def name_of(tree: list) -> str:
        return names[str(leaves(tree))]

    def lines(tree: list, indent: str) -> Iterator[str]:
        groups = [child for child in tree if isinstance(child, list)]
        parts = [child for child in tree if not isinstance(child, list)] + [*map(name_of, groups)]
        line = f"{indent}tau {next(taus):.3f} in {name_of(tree)}, between {joined(parts)}"
        yield textwrap.fill(line, WIDTH, subsequent_indent=indent + " " * 10)
        for group in groups:
            yield from lines(group, indent + "    ")

    return list(lines(metrics.tree, ""))


def _user_metric(metrics: Metrics) -> str:
    named = metrics.metric if isinstance(metrics.metric, dict) else {"": metrics.metric}
    return ", ".join(f"{name} {x:.4g}".strip() for name, x in named.items() if x is not None)


def _columns(metrics: Metrics) -> dict[str, str]:
    def noted(notes: Mapping[str, object], style: str) -> str:
        items = [f"{name!r} ({note:{style}})" for name, note in notes.items()]
        text = ", ".join(items[:LISTED_COLUMNS]).replace("(0%)", "(<1%)")
        if len(items) > LISTED_COLUMNS:
            text += f" and {len(items) - LISTED_COLUMNS:,} more"
        return text

    reading = metrics.reading
    tied = {name: share for name, share in reading.tied.items() if name not in reading.categories}
    return {
        "Columns": listing(metrics.columns, LISTED_COLUMNS),
        "Events": metrics.events.description if metrics.events else "",
        "Set aside": noted(reading.set_aside, ""),
        "Categories": categories(metrics),
        "Tied": noted(tied, ".0%"),
        "Censored": noted(reading.censored, ".0%"),
        "Missing": noted(reading.missing, ".0%"),
    }


def _paragraph(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_on_hyphens=False)


def _labelled(facts: Mapping[str, str]) -> list[str]:
    """Return a wrapped paragraph for each fact that is not empty, with its label in the margin."""
    indent = " " * LABEL_WIDTH
    return [
        textwrap.fill(
            text, WIDTH, initial_indent=label.ljust(LABEL_WIDTH), subsequent_indent=indent
        )
        for label, text in facts.items()
        if text
    ]


def _parameter_lines(metrics: Metrics) -> list[str]:
    lines = []
    for label, describe in ("GARCH", filter_lines), ("Margins", margin_lines):
        for number, text in enumerate(describe(metrics, PARAMETER_COLUMNS)):
            lines += _labelled({"" if number else label: text})
    return lines


def _score_lines(metrics: Metrics) -> list[str]:
    if metrics.nll["test"] is None:
        return _labelled({"Training NLL": f"{metrics.nll['train']:.4f}"})
    rows = [("", "", "test NLL", "ours minus theirs (lower is better)"), *scores(metrics)]
    width = max(len(label) for _, label, _, _ in rows)
    return [f"{label:{width}}{nll:>11}   {gap}".rstrip() for _, label, nll, gap in rows]


def _pair_lines(metrics: Metrics) -> list[str]:
    """Return the table of pairs, for a model whose dependence no tree's taus describe."""
    if metrics.nodes or not metrics.pairs:
        return []
    return [terminal(pair_table(metrics)), textwrap.fill(pair_legend(metrics), WIDTH)]
