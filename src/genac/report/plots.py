"""The plots of one run, each with a line on how to read it. Here: the data beside the model."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from genac.report import figures, model_plots, unit_plots
from genac.report.alike import at_most, points_inside, recorded_like, simulated
from genac.report.evidence import Evidence
from genac.report.figures import DATA, FAINT, MODEL, RIVAL, SHOWN_ROWS, figure, short
from genac.report.page import Image
from genac.report.record import Metrics
from genac.report.tails import TAIL_ROWS, Tails

MATRIX_COLUMNS = 7


def plot_run(
    folder: Path, evidence: Evidence, metrics: Metrics, history: pd.DataFrame
) -> Iterator[Image]:
    """In the order of the page."""
    margins = evidence.parts.margins
    if margins:
        yield unit_plots.units(folder / "units.png", evidence)
    yield _samples(folder / "samples.png", evidence)
    yield _tails(folder / "tails.png", evidence)
    if margins and any(any(margin.tails) for margin in margins):
        yield unit_plots.pareto_tails(folder / "margins.png", evidence.model.columns, margins)
    if evidence.model.copula.dim > 2:
        yield _taus(folder / "taus.png", evidence)
    if metrics.run.fitted == "hac":
        yield model_plots.tree(folder / "tree.png", metrics)
    if metrics.classes:
        yield model_plots.classes(folder / "classes.png", evidence)
    yield model_plots.latent(folder / "latent.png", evidence, metrics)
    if len(history):
        yield model_plots.training(folder / "training.png", history)


def _samples(path: Path, evidence: Evidence) -> Image:
    names, shown = evidence.model.columns, evidence.telling_columns(MATRIX_COLUMNS)
    rows = at_most(len(evidence.train.cells), min(SHOWN_ROWS, len(evidence.pool)))
    cells, rng = evidence.train.cells[rows][:, shown], np.random.default_rng(1)
    data, drawn = points_inside(cells, rng), evidence.pool[: len(rows), shown]
    if evidence.is_coarse:
        drawn = points_inside(recorded_like(cells, drawn), rng)
    scale = "ranks" if evidence.parts.margins else "values"
    title = f"As {scale} from 0 to 1" + ", with ties spread at random" * evidence.is_coarse
    caption = (
        f"Each dot is a row, by its {scale} in two columns, from 0 (lowest) to 1 (highest). "
        "An even spread means independence, and a crowded corner that extremes come together. "
        "The model's dots (blue) should look like the data's (black)."
    )
    if len(names) == 2:
        with figure(path, 6.4, 3.7) as made:
            panels = (data, DATA, "Data"), (drawn, MODEL, "Model")
            for axes, (u, colour, whose) in zip(made.subplots(1, 2), panels, strict=True):
                figures.scatter(axes, u, colour, figures.dot_size(len(u)))
                axes.set(title=whose, xlabel=short(names[0]), ylabel=short(names[1]))
            made.suptitle(title)
        return Image(path, caption)
    with figure(path, 6.6, 7.0) as made:
        axes = made.subplots()
        figures.mirrored_matrix(axes, data, drawn, [names[j] for j in shown])
        part = figures.part_of(len(shown), len(names), "columns")
        axes.set_title(f"{title}\nModel above the diagonal, data below{part}")
    return Image(path, f"{caption} Compare each panel with the one across the diagonal.")


def _tails(path: Path, evidence: Evidence) -> Image:
    levels = np.geomspace(0.001, 0.5, 28)
    tails = Tails.at(levels, evidence.model_taus)
    rows = evidence.all_rows(tails.columns)
    seen = levels * len(rows) >= TAIL_ROWS
    model, gaussian = map(tails.of_copula, (evidence.model.copula, evidence.gaussian))
    if evidence.is_coarse:
        model = tails.as_recorded(model, rows, evidence.pool)
        gaussian = tails.as_recorded(gaussian, rows, simulated(evidence.gaussian))
    data, noise = tails.of_rows(rows), 2 * tails.noise(rows, evidence.pool)
    notes = ["ties are broken at random, in the data and the models alike"] * evidence.is_coarse
    notes += ["where columns move oppositely, the second's other end"] * bool(tails.opposed.any())
    with figure(path, 6.6, 3.5 + 0.15 * len(notes)) as made:
        for side, axes in enumerate(made.subplots(1, 2, sharey=True)):
            band = model[side] - noise[side], model[side] + noise[side]
            axes.plot(levels[seen], data[side, seen], "o", c=DATA, ms=3, label="data", zorder=3)
            axes.plot(levels, model[side], c=MODEL, label="model")
            axes.fill_between(levels, *band, seen, fc=MODEL, alpha=0.18, label="sampling noise")
            axes.plot(levels, gaussian[side], "--", c=RIVAL, lw=1.2, label="Gaussian copula")
            axes.plot(levels, levels, ":", c=FAINT, label="independence")
            end = ("lowest", "highest")[side]
            axes.set(title=("Low together", "High together")[side], ylim=(0, 1.03))
            axes.set(xlabel=f"share of rows that count as {end}", xscale="log")
            axes.set_xticks([0.001, 0.01, 0.1, 0.5], ["0.1%", "1%", "10%", "50%"])
        made.axes[0].set_ylabel("chance that the other is too")
        made.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
        made.suptitle(
            "\n".join(["When one column is extreme, is another?", *map("({})".format, notes)])
        )
    over = f", as a mean over {len(tails.pairs)} pairs" * (len(tails.pairs) > 1)
    caption = (
        f"The chance that one column is among its most extreme rows when another is{over}. Further "
        "left is more extreme. If the model is right, most dots lie in the band. Dots above it "
        "mean that the model makes joint extremes too rare. Left of the last dot the data are too "
        "few to check it."
    )
    return Image(path, caption)


def _taus(path: Path, evidence: Evidence) -> Image:
    order = evidence.telling_columns(figures.HEATMAP_COLUMNS)
    own, data = (t[np.ix_(order, order)] for t in (evidence.comparable_taus, evidence.data_taus))
    names = evidence.model.columns
    with figure(path, 6.2, 5.6) as made:
        axes = made.subplots()
        image = figures.heatmap(axes, np.triu(own) + np.tril(data), [names[j] for j in order])
        made.colorbar(image, label="Kendall's tau", shrink=0.8)
        model = "Model" + ", with the data's ties," * evidence.is_coarse
        part = figures.part_of(len(order), len(names), "columns")
        axes.set_title(
            f"How each pair moves together{part}\n{model} above the diagonal, data below"
        )
    caption = (
        "Blue pairs rise together, red pairs move in opposite directions, and pale pairs are "
        "unrelated. If the model is right, the two halves mirror each other."
    )
    return Image(path, caption)
