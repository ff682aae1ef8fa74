"""Plots in the table's own units."""

import itertools
from pathlib import Path

import numpy as np

from genac.data.margins import Margin
from genac.reading.table import Name
from genac.report import figures
from genac.report.alike import at_most
from genac.report.evidence import Evidence
from genac.report.figures import DATA, MODEL, RIVAL, SHOWN_ROWS, figure, short
from genac.report.page import Image

UNIT_COLUMNS, TAIL_PANELS = 12, 12
# A column with no more values than this is jittered, or its dots would hide each other.
FEW_VALUES = 25
UNITS = {
    "none": "the table's own units",
    "log_returns": "log returns",
    "differences": "differences",
}


def units(path: Path, evidence: Evidence) -> Image:
    observed, names, rng = evidence.train.observed, evidence.model.columns, np.random.default_rng(0)
    margins, values = evidence.parts.margins or [], observed.values.to_numpy()
    pairs = _strong_pairs(evidence)
    shown = np.unique(pairs)
    rows = at_most(len(values), min(SHOWN_ROWS, len(evidence.pool)))
    # A stray value must not be among the rows that are left out.
    extremes = np.nanargmin(values[:, shown], 0), np.nanargmax(values[:, shown], 0)
    rows = np.union1d(rows, extremes)
    data, drawn, is_jittered = {}, {}, False
    for j in shown:
        data[j], drawn[j] = values[rows, j], margins[j].from_uniform(evidence.pool[: len(rows), j])
        if 1 < len(steps := margins[j].values) <= min(FEW_VALUES, len(values) / 4):
            is_jittered, reach = True, 0.3 * np.diff(steps).min()
            data[j], drawn[j] = (
                x + rng.uniform(-reach, reach, len(x)) for x in (data[j], drawn[j])
            )
    across = min(len(pairs), 2)
    down, size = -(-len(pairs) // across), figures.dot_size(len(rows)) / across
    with figure(path, 4.6 + 1.8 * across, 0.5 + down * (4.2 - 1.1 * across)) as made:
        for number, (x, y) in enumerate(pairs):
            left = made.add_subplot(down, 2 * across, 2 * number + 1)
            right = made.add_subplot(down, 2 * across, 2 * number + 2, sharex=left, sharey=left)
            colours = np.where(observed.sides[rows][:, [x, y]].any(1), RIVAL, DATA)
            for axes, of, colour in ((left, data, colours), (right, drawn, MODEL)):
                axes.scatter(of[x], of[y], s=size, c=colour, alpha=0.6, linewidths=0)
                axes.set(xlabel=short(names[x]), title="Data" if of is data else "Model")
                axes.locator_params(nbins=4)
            left.set_ylabel(short(names[y]))
            right.tick_params(labelleft=False)
            for which, j in (("x", x), ("y", y)):
                if _is_lopsided(np.append(data[j], drawn[j])):
                    figures.log_axis(left, which)
        part = figures.part_of(len(shown), len(names), "columns")
        made.suptitle(f"In {UNITS[evidence.parts.transform]}{part}")
    caption = (
        "The training rows (black) beside as many rows drawn from the model (blue). They should "
        "look alike. Look for values that cannot be real, such as 999 for a missing one: the "
        "model has learned those too."
    )
    caption += " Orange rows are censored, and stand at their bounds." * bool(observed.sides.any())
    caption += " Columns with few values are jittered." * is_jittered
    return Image(path, caption)


def pareto_tails(path: Path, names: list[Name], margins: list[Margin]) -> Image:
    ends = [
        (name, margin, side, tail)
        for name, margin in zip(names, margins, strict=True)
        for side, tail in enumerate(margin.tails)
        if tail
    ]
    across = min(len(ends), 2 if len(ends) <= 4 else 4)
    down = -(-min(len(ends), TAIL_PANELS) // across)
    with figure(path, 4.6 + 0.9 * across, 0.6 + down * (3.1 - 0.25 * across)) as made:
        for number, (name, margin, is_upper, tail) in enumerate(ends[:TAIL_PANELS], 1):
            axes, scale = made.add_subplot(down, across, number), margin.count + 1
            shares = 1 - margin.first_ranks / scale if is_upper else margin.last_ranks / scale
            far = margin.values > tail.start if is_upper else margin.values < tail.start
            chances = np.geomspace(tail.share, 0.1 / scale)
            line = margin.from_uniform(1 - chances if is_upper else chances)
            axes.plot(margin.values[far], shares[far], "o", c=DATA, ms=2.5)
            axes.plot(line, chances, c=MODEL)
            axes.set(xlabel=short(name), title=("Lowest values", "Highest values")[is_upper])
            axes.locator_params("x", nbins=4)
            figures.log_axis(axes, "y")
            if _is_lopsided(line):
                figures.log_axis(axes, "x")
        made.supylabel("chance of a value this far out", size=9)
        part = figures.part_of(min(len(ends), TAIL_PANELS), len(ends), "tails")
        made.suptitle(f"Each column past its data: Pareto tails{part}")
    caption = (
        "The dots are the most extreme values seen, and the line is the generalised Pareto tail "
        "fitted to them. It should follow the dots. Past the last dot it is the model's guess, "
        "on which any answer about rarer values rests."
    )
    return Image(path, caption)


def _strong_pairs(evidence: Evidence) -> list[tuple[int, int]]:
    """The most dependent pairs that show each of the chosen columns."""
    columns, sizes = evidence.telling_columns(UNIT_COLUMNS), np.abs(evidence.data_taus)
    pairs, left = [], set(columns)
    for pair in sorted(itertools.combinations(columns, 2), key=lambda pair: -sizes[pair]) * 2:
        if len(left.intersection(pair)) == min(2, len(left)) > 0:
            pairs.append(pair)
            left -= set(pair)
    return pairs


def _is_lopsided(values: np.ndarray) -> bool:
    """Whether a linear axis would press most of the values into its lowest part."""
    least, middle, high = np.nanquantile(values, [0, 0.5, 0.95])
    return bool(least > 0 and high > 6 * middle)
