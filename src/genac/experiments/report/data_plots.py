"""The plots that set the data beside the model, and the choice of all of a run's plots.

Each plot is written to a PNG file, and returned with a caption on how to read it.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from genac.experiments.evaluation.baselines import Evaluation
from genac.experiments.evaluation.goodness import at_most, points_inside, recorded_like, simulated
from genac.experiments.evaluation.record import Metrics
from genac.experiments.evaluation.tail_concentration import TAIL_ROWS, Tails
from genac.experiments.report import figures, generator_plots, model_plots
from genac.experiments.report.figures import (
    DATA,
    FAINT,
    MODEL,
    RIVAL,
    SHOWN_ROWS,
    TRUTH,
    Margins,
    figure,
    wrapped,
)
from genac.experiments.report.page import Image
from genac.experiments.report.verdict import named_corner
from genac.model.joint.distribution import Joint
from genac.tables.margins.base import FittedEnd, Margin
from genac.tables.margins.empirical import empirical_margin
from genac.tables.table import Name

# units.png shows at most this many columns.
UNIT_COLUMNS = 12
# samples.png shows at most this many columns.
MATRIX_COLUMNS = 7
# tails.png shows at most this many pairs.
TAIL_PAIRS = 3
# margins.png shows at most this many tails.
MARGIN_PANELS = 12
# A column with no more values than this is jittered, or its dots would hide each other.
FEW_VALUES = 25
# The name of a category's level may be this many inches long, which is about 30 letters.
LEVEL_INCHES = 2.1
# The ticks of a probability on a square-root scale.
ROOT_TICKS = (0, 0.01, 0.05, 0.2, 0.5, 1)


def plot_run(
    folder: Path, evaluation: Evaluation, metrics: Metrics, history: pd.DataFrame
) -> Iterator[Image]:
    """Write each plot that applies to this model into `folder`, and yield it in page order."""
    if evaluation.train.is_ranked:
        yield _units(folder / "units.png", evaluation)
    yield _samples(folder / "samples.png", evaluation)
    yield _tails(folder / "tails.png", evaluation, metrics)
    if ends := _fitted_ends(evaluation.joint.margins):
        yield _margins(folder / "margins.png", evaluation, ends)
    if evaluation.model.copula.dim > 2:
        yield _taus(folder / "taus.png", evaluation)
    if evaluation.kind.is_hierarchical:
        yield model_plots.tree(folder / "tree.png", metrics)
    if metrics.classes:
        yield model_plots.classes(folder / "classes.png", evaluation)
    if evaluation.description.nodes:
        yield generator_plots.generator(folder / "generator.png", evaluation)
    if latent := generator_plots.latent(folder / "latent.png", evaluation):
        yield latent
    if len(history):
        yield model_plots.training(folder / "training.png", history)


def _units(path: Path, evaluation: Evaluation) -> Image:
    """Plot training rows beside model samples in the table's units, for the strongest pairs."""
    observed, joint, names = evaluation.train.observed, evaluation.joint, evaluation.model.columns
    values, rng = observed.values.to_numpy(), np.random.default_rng(0)
    pairs = _strong_pairs(evaluation)
    shown = np.unique(pairs)
    rows = at_most(len(values), min(SHOWN_ROWS, len(evaluation.pool)))
    # A stray value must not be among the rows that are left out.
    extremes = np.nanargmin(values[:, shown], 0), np.nanargmax(values[:, shown], 0)
    rows = np.union1d(rows, extremes)
    data, drawn, is_jittered, has_log_axis = {}, {}, False, False
    for j in shown:
        data[j] = values[rows, j]
        drawn[j] = joint.margins[j].from_uniform(evaluation.pool[: len(rows), j])
        steps = np.unique(data[j][~np.isnan(data[j])])
        if 1 < len(steps) <= min(FEW_VALUES, len(values) / 4):
            is_jittered, reach = True, 0.3 * np.diff(steps).min()
            data[j], drawn[j] = (
                x + rng.uniform(-reach, reach, len(x)) for x in (data[j], drawn[j])
            )
    across = min(len(pairs), 2)
    down, size = math.ceil(len(pairs) / across), figures.dot_size(len(rows)) / across
    # The sizes in inches: of the figure, of a row of panels, and of the room for an axis's label.
    width, row_height, label_room = (6.4, 3.1, 2.4) if across == 1 else (8.2, 2.0, 1.45)
    labels = {j: wrapped(names[j], label_room) for j in shown}
    levels = {j: _level_labels(joint, names[j]) for j in shown}
    # The levels of a category stand upright under a panel, and beside it.
    x_levels, y_levels = (
        max((figures.width_of(level) for j in columns for level in levels[j]), default=0)
        for columns in zip(*pairs, strict=True)
    )
    row_height += figures.extra_height(labels.values()) + x_levels
    with figure(path, width + across * y_levels, 0.5 + down * row_height) as made:
        for number, (x, y) in enumerate(pairs):
            left = made.add_subplot(down, 2 * across, 2 * number + 1)
            right = made.add_subplot(down, 2 * across, 2 * number + 2, sharex=left, sharey=left)
            colours = np.where(observed.sides[rows][:, [x, y]].any(1), RIVAL, DATA)
            panels = (left, data, colours, "Data"), (right, drawn, MODEL, "Model")
            for axes, columns, colour, title in panels:
                axes.scatter(columns[x], columns[y], s=size, c=colour, alpha=0.6, linewidths=0)
                axes.set_xlabel(labels[x])
                figures.title(axes, title)
                axes.locator_params(nbins=4)
                if levels[x]:
                    axes.tick_params("x", labelrotation=90)
            left.set_ylabel(labels[y])
            right.tick_params(labelleft=False)
            for which, axis, j in ("x", left.xaxis, x), ("y", left.yaxis, y):
                has_log_axis |= figures.fit_axis(left, which, np.append(data[j], drawn[j]))
                if levels[j]:
                    axis.set_ticks(range(len(levels[j])), levels[j])
            if not levels[x]:
                figures.space_x_ticks(left, label_room)
        part = figures.part_of(len(shown), len(names), "columns")
        scale = "standardised residuals" if evaluation.train.filters else joint.transform.units
        made.suptitle(f"Data and model samples, in {scale}{part}")
    caption = (
        "The training rows (black) beside as many rows drawn from the model (blue). They should "
        "look alike. Look for values that cannot be real, such as 999 for a missing one: the "
        "model has learned those too."
    )
    if observed.sides.any():
        caption += " Orange rows are censored, and stand at their bounds."
    if is_jittered:
        caption += " Columns with few values are jittered."
    if has_log_axis:
        caption += " Long-tailed columns have log axes, linear near any zero."
    return Image(path, caption)


def _level_labels(joint: Joint, name: Name) -> list[str]:
    """Return the tick labels of a column of grades, categories or True/False; none for numbers."""
    column_type = joint.types.get(name)
    labels = column_type.labels if column_type else None
    return [wrapped(label, LEVEL_INCHES, 1) for label in labels or ()]


def _strong_pairs(evaluation: Evaluation) -> list[tuple[int, int]]:
    """Return pairs that show each chosen column once, taken greedily by their absolute tau."""
    columns, sizes = evaluation.telling_columns(UNIT_COLUMNS), np.abs(evaluation.data_taus)
    ranked = sorted(itertools.combinations(columns, 2), key=lambda pair: -sizes[pair])
    pairs, unshown = [], set(columns)
    for pair in ranked:
        if unshown.issuperset(pair):
            pairs.append(pair)
            unshown -= set(pair)
    # Of an odd number, the last column stands beside one that is shown already.
    return pairs + [next(pair for pair in ranked if j in pair) for j in unshown]


def _samples(path: Path, evaluation: Evaluation) -> Image:
    """Plot the pseudo-observations beside as many samples of the copula, pair by pair."""
    names, shown = evaluation.model.columns, evaluation.telling_columns(MATRIX_COLUMNS)
    rows = at_most(len(evaluation.train.cells), min(SHOWN_ROWS, len(evaluation.pool)))
    cells, rng = evaluation.train.cells[rows][:, shown], np.random.default_rng(1)
    data, drawn = points_inside(cells, rng), evaluation.pool[: len(rows), shown]
    if evaluation.is_coarse:
        drawn = points_inside(recorded_like(cells, drawn), rng)
    scale = "ranks" if evaluation.train.is_ranked else "values"
    title = "Pseudo-observations and copula samples"
    if evaluation.is_coarse:
        title += ", with ties broken at random"
    caption = (
        f"Each dot is a row, by its {scale} in two columns, from 0 (lowest) to 1 (highest). "
        "An even spread means independence, and a crowded corner that extremes come together. "
        "The model's dots (blue) should look like the data's (black)."
    )
    if len(names) == 2:
        labels = [wrapped(name, 2.6) for name in names]
        extra = figures.extra_height(labels)
        margins = Margins(0.5 + extra, 0.5 + extra, 0.6, across=0.2 + extra / 2)
        with figure(path, 6.4, 3.7 + extra, margins) as made:
            panels = (data, DATA, "Data"), (drawn, MODEL, "Model")
            for axes, (u, colour, whose) in zip(made.subplots(1, 2), panels, strict=True):
                figures.scatter(axes, u, colour, figures.dot_size(len(u)))
                axes.set(xlabel=labels[0], ylabel=labels[1])
                figures.title(axes, whose)
            made.suptitle(title)
        return Image(path, caption)
    with figure(path, figures.MATRIX_INCHES, figures.MATRIX_INCHES + 0.4) as made:
        axes = made.subplots()
        figures.mirrored_matrix(axes, data, drawn, [names[j] for j in shown])
        part = figures.part_of(len(shown), len(names), "columns")
        figures.title(axes, f"{title}\nModel above the diagonal, data below{part}")
    return Image(path, f"{caption} Compare each panel with the one across the diagonal.")


def _tail_pairs(metrics: Metrics) -> list[tuple[list[Name], bool]]:
    """Return the pairs to plot, each with whether its ends are opposed; the verdict's first."""
    pairs = [(pair.columns, pair.opposed) for pair in metrics.pairs]
    if corner := named_corner(metrics):
        named = corner.columns, corner.ends[0] != corner.ends[1]
        pairs = [named, *(pair for pair in pairs if pair != named)]
    return pairs[:TAIL_PAIRS]


def _tails(path: Path, evaluation: Evaluation, metrics: Metrics) -> Image:
    """Plot each pair's tail concentration: the data's, the model's, a Gaussian's, any truth's."""
    names, levels = evaluation.model.columns, np.geomspace(0.001, 0.5, 28)
    gaussian_pool = simulated(evaluation.gaussian) if evaluation.is_coarse else None
    pairs = _tail_pairs(metrics)
    titles = [[_corner_title(*pair, side) for side in (0, 1)] for pair in pairs]
    height = 1.7 + sum(1.9 + figures.extra_height(row) for row in titles)
    extra = max(map(figures.extra_height, titles))
    margins = Margins(0.7, 0.85, 0.6 + extra, across=0.1, down=0.2 + extra / 1.5)
    with figure(path, 6.6, height, margins) as made:
        grid = made.subplots(len(pairs), 2, sharex=True, sharey=True, squeeze=False)
        for (columns, is_opposed), panels, row in zip(pairs, grid, titles, strict=True):
            tails = Tails.of_pair(levels, [names.index(n) for n in columns], is_opposed)
            rows = evaluation.all_rows(tails.columns)
            seen = levels * len(rows) >= TAIL_ROWS
            model, gaussian = map(tails.of_copula, (evaluation.model.copula, evaluation.gaussian))
            if gaussian_pool is not None:
                model = tails.as_recorded(model, rows, evaluation.pool)
                gaussian = tails.as_recorded(gaussian, rows, gaussian_pool)
            true = tails.of_copula(evaluation.truth) if evaluation.truth else None
            # A rare corner can be empty in every simulated table, so the asymptotic variance of
            # a symmetric pair's tail concentration is a floor.
            variance = (model * (1 - model) * (1 - model / 2)).clip(min=0) / (levels * len(rows))
            data = tails.of_rows(rows)
            noise = 2 * np.fmax(tails.noise(rows, evaluation.pool), variance**0.5)
            for side, axes in enumerate(panels):
                band = (model[side] - noise[side]).clip(min=0), model[side] + noise[side]
                axes.plot(levels[seen], data[side, seen], "o", c=DATA, ms=3, label="data", zorder=3)
                axes.plot(levels, model[side], c=MODEL, label="model")
                axes.fill_between(levels, *band, seen, fc=MODEL, alpha=0.18, label="sampling noise")
                if true is not None:
                    axes.plot(levels, true[side], "--", c=TRUTH, lw=1.2, label="true")
                axes.plot(levels, gaussian[side], "-.", c=RIVAL, lw=1.2, label="Gaussian copula")
                axes.plot(levels, levels, ":", c=FAINT, label="independence")
                figures.title(axes, row[side], size=9)
        # The signed root leaves room below 0, so that a dot at 0 is whole.
        axes.set_yscale(
            "function", functions=(lambda p: np.sign(p) * np.abs(p) ** 0.5, lambda r: r * np.abs(r))
        )
        axes.set(xscale="log", ylim=(-0.002, 1.06))
        axes.set_yticks(ROOT_TICKS, [f"{tick:g}" for tick in ROOT_TICKS])
        axes.set_xticks([0.001, 0.01, 0.1, 0.5], ["0.1%", "1%", "10%", "50%"])
        axes.minorticks_off()
        for axes in grid[-1]:
            axes.set_xlabel("tail probability q")
        made.supylabel("tail concentration (square-root scale)", size=9)
        made.legend(*axes.get_legend_handles_labels(), loc="lower center", ncols=6, columnspacing=1)
        shown = len({tuple(columns) for columns, _ in pairs})
        part = figures.part_of(shown, math.comb(len(names), 2), "pairs")
        order = ", the worst-fitting pair first" if len(pairs) > 1 else ""
        made.suptitle(f"Tail concentration functions{order}{part}")
    caption = (
        "When one column is extreme, is the other? Tail concentration is the probability that one "
        "column is in its most extreme share q of the rows when the other is. Further left is "
        "more extreme. If the model is right, most dots lie in the band. Dots above it mean that "
        "the model makes joint extremes too rare, and dots below it too common. Left of the last "
        "dot the data are too few to check it. The vertical scale is a square root, which spreads "
        "out small probabilities."
    )
    if shown > 1:
        caption += f" Pairs are ranked by the model's error at {metrics.pairs[0].level:.0%}."
    if named_corner(metrics):
        caption += " The first row has the corner that the verdict names."
    if metrics.serial_dependence:
        caption += " The band is for independent rows, and too narrow for these."
    if part:
        caption += " The worst of many can leave the band through noise alone."
    if evaluation.is_coarse:
        caption += " Ties are broken at random, in the data and models alike."
    return Image(path, caption)


def _corner_title(columns: list[Name], is_opposed: bool, side: int) -> str:
    """Return a title such as "wave high, surge high". `side` is 1 for the first's upper tail."""
    room, ends = 2.8, [("low", "high")[end] for end in (side, side ^ is_opposed)]
    first, second = (wrapped(f"{n} {end}", room, 2) for n, end in zip(columns, ends, strict=True))
    one_line = f"{first}, {second}"
    fits = "\n" not in one_line and figures.width_of(one_line) <= room
    return one_line if fits else f"{first},\n{second}"


class PlottedEnd(NamedTuple):
    """One end of a column's margin that follows a formula."""

    column: int
    is_upper: bool
    formula: FittedEnd


def _fitted_ends(margins: Sequence[Margin]) -> list[PlottedEnd]:
    """Return both ends of each named distribution, and then each generalised Pareto tail."""
    ends = [
        PlottedEnd(j, is_upper, formula)
        for j, margin in enumerate(margins)
        for is_upper, formula in zip((False, True), margin.fitted_ends, strict=True)
        if formula
    ]
    return sorted(ends, key=lambda end: end.formula.distribution == "Pareto")


def _margins(path: Path, evaluation: Evaluation, ends: list[PlottedEnd]) -> Image:
    """Plot each fitted end of a margin over the empirical exceedance probabilities."""
    names, table = evaluation.model.columns, evaluation.train.observed
    across = min(len(ends), 2 if len(ends) <= 4 else 4)
    shown = ends[:MARGIN_PANELS]
    down, width = math.ceil(len(shown) / across), 4.6 + 0.9 * across
    labels = {end.column: wrapped(names[end.column], width / across - 0.5) for end in shown}
    row_height = 3.1 - 0.25 * across + figures.extra_height(labels.values())
    with figure(path, width, 0.6 + down * row_height) as made:
        for number, (j, is_upper, (distribution, share)) in enumerate(shown, 1):
            axes, margin = made.add_subplot(down, across, number), evaluation.joint.margins[j]
            seen = empirical_margin(table.values[names[j]].to_numpy(), table.sides[:, j])
            scale = seen.count + 1
            shares = 1 - seen.first_ranks / scale if is_upper else seen.last_ranks / scale
            probabilities = np.geomspace(share, 0.1 / scale)
            line = margin.unrounded_quantile(1 - probabilities if is_upper else probabilities)
            far = seen.values >= line[0] if is_upper else seen.values <= line[0]
            axes.plot(seen.values[far], shares[far], "o", c=DATA, ms=2.5)
            axes.plot(line, probabilities, c=MODEL)
            axes.set_xlabel(labels[j])
            figures.title(axes, f"{'Upper' if is_upper else 'Lower'} tail: {distribution}", size=9)
            axes.locator_params("x", nbins=4 if across <= 2 else 3)
            figures.log_axis(axes, "y")
            axes.minorticks_off()
            figures.fit_axis(axes, "x", np.append(seen.values[far], line) if is_upper else line)
            # The y axis's labels take the rest of a panel's width.
            figures.space_x_ticks(axes, width / across - 0.7)
        made.supylabel("tail probability", size=9)
        part = figures.part_of(len(shown), len(ends), "tails")
        made.suptitle(f"Tails of the fitted margins{part}")
    caption = (
        "The probability of a value at least this far out in its column. The dots are the values "
        "seen, and the line is the distribution fitted to them. It should follow the dots. Past "
        "the last dot it is an extrapolation, on which any answer about rarer values rests."
    )
    if table.sides.any():
        caption += " In a censored column, the dots are the Kaplan-Meier or Turnbull estimate."
    return Image(path, caption)


def _taus(path: Path, evaluation: Evaluation) -> Image:
    """Plot Kendall's tau of each pair: the model above the diagonal, the data below."""
    order = evaluation.telling_columns(figures.HEATMAP_COLUMNS)
    chosen, names = np.ix_(order, order), evaluation.model.columns
    taus = np.triu(evaluation.comparable_taus[chosen]) + np.tril(evaluation.data_taus[chosen])
    labels = figures.heatmap_labels([names[j] for j in order])
    margin = max(map(figures.width_of, labels), default=0)
    with figure(path, 5.8 + margin, 5.2 + margin) as made:
        axes = made.subplots()
        made.colorbar(figures.heatmap(axes, taus, labels), label="Kendall's tau", shrink=0.8)
        model = "Model, with the data's ties," if evaluation.is_coarse else "Model"
        part = figures.part_of(len(order), len(names), "columns")
        figures.title(axes, f"Kendall's tau{part}\n{model} above the diagonal, data below")
    caption = (
        "How each pair moves together. Blue pairs rise together, red pairs move in opposite "
        "directions, and pale pairs are unrelated. If the model is right, the two halves mirror "
        "each other."
    )
    return Image(path, caption)
