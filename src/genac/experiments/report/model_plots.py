"""Plots of a fitted model's mixture components and tree, and of its training losses."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from genac.archimedean.training.losses import LOSSES
from genac.experiments.evaluation.baselines import Evaluation
from genac.experiments.evaluation.record import Group, Metrics
from genac.experiments.report import figures
from genac.experiments.report.figures import MODEL, NAMED_COLUMNS, figure, wrapped
from genac.experiments.report.page import Image

# classes.png shows at most this many components.
CLASS_PANELS = 9
# training.png shows at most this many stages: the first ones, and the last.
SHOWN_STAGES = 6


def classes(path: Path, evaluation: Evaluation) -> Image:
    """Plot the correlation matrix of each mixture component, up to `CLASS_PANELS` of them."""
    shown, names = evaluation.telling_columns(figures.HEATMAP_COLUMNS), evaluation.model.columns
    components = evaluation.description.components
    count = min(len(components), CLASS_PANELS)
    across = min(count, 2 if count <= 4 else 3)
    down = math.ceil(count / across)
    # By the panels across: a panel's side in inches, and the columns that it can name and number.
    side, most_named, most_numbered = {1: (4.6, 30, 10), 2: (3.1, 20, 7), 3: (2.3, 14, 5)}[across]
    labels = figures.heatmap_labels([names[j] for j in shown], most_named)
    margin = max(map(figures.width_of, labels), default=0)
    with figure(path, 1.2 + margin + side * across, 0.7 + margin + side * down) as made:
        for place, (share, correlations) in enumerate(components[:count]):
            axes = made.add_subplot(down, across, place + 1)
            image = figures.heatmap(axes, correlations[np.ix_(shown, shown)], labels, most_numbered)
            figures.title(axes, f"Component {place + 1}: weight {share:.0%}")
            is_lowest = place + across >= count
            axes.tick_params(labelleft=place % across == 0, labelbottom=is_lowest)
        made.colorbar(image, ax=made.axes, label="correlation", shrink=0.6)
        part = figures.part_of(count, len(components), "components")
        made.suptitle(f"Correlation matrices of the mixture components{part}")
    caption = (
        "The correlations within each mixture component, such as a volatility regime. Where the "
        "model averages several mixtures, these are the components of only one. Components also "
        "differ in location and scale, so columns can depend strongly although every correlation "
        "here is near 0. The table of pairs has what the whole model implies."
    )
    return Image(path, caption)


def training(path: Path, history: pd.DataFrame) -> Image:
    """Plot the loss against the epoch for each stage in `history`, the table of history.csv."""
    stages = list(history.groupby("stage", sort=False))
    shown = stages if len(stages) <= SHOWN_STAGES else [*stages[: SHOWN_STAGES - 1], stages[-1]]
    panels = [
        (name, stage.dropna(subset=column), column)
        for name, stage in shown
        for column in ("loss", "train_nll")
        if column in stage and stage[column].notna().any()
    ]
    # A GAN's stage takes a row: its loss, and its training NLL.
    across = min(len(panels), 3 if len(panels) > 4 and "train_nll" not in history else 2)
    down = math.ceil(len(panels) / across)
    margins = figures.Margins(0.9, 0.5, 0.55) if len(panels) == 1 else None
    with figure(path, 2.4 + 2 * across, 0.8 + 2.2 * down, margins) as made:
        for number, (name, stage, column) in enumerate(panels, 1):
            axes, loss = made.add_subplot(down, across, number), stage["loss_name"].iloc[0]
            label, style = (LOSSES[loss].label, "-") if column == "loss" else ("training NLL", ".-")
            axes.plot(stage["epoch"], stage[column], style, c=MODEL, lw=1.2)
            axes.set(xlabel="epoch", ylabel=label)
            figures.title(axes, wrapped(name, 2.1), size=9)
            if loss == "cvm":
                figures.log_axis(axes, "y")
        made.suptitle(f"Training loss by stage{figures.part_of(len(shown), len(stages), 'stages')}")
    caption = "The loss in each stage of training. A curve that levels off has converged."
    if any(str(name).startswith("mixture") for name, _ in shown):
        caption += " A mixture's stages stop early on purpose, before they fit noise."
    if any(str(name).startswith("survival") for name, _ in shown):
        caption += " A survival stage fits the columns upside down."
    if (history["loss_name"] == "gan").any():
        caption += (
            " An adversarial loss wavers even when all is well, so judge by the NLL beside it."
        )
    return Image(path, caption)


def tree(path: Path, metrics: Metrics) -> Image:
    """Plot a hierarchical copula as a dendrogram, with each node at its Kendall's tau."""
    names = metrics.nodes[0].columns
    labels = [wrapped(name, figures.NAME_INCHES, 1) for name in names]
    for place, name in enumerate(names):
        if name in metrics.flips:
            labels[place] += " (flipped)"
    size = 9 if len(names) <= NAMED_COLUMNS else 6
    # A column gets a quarter of an inch, and less in a large tree.
    height = 1.3 + min(0.26 * len(names), 4 + 0.09 * len(names))
    with figure(path, 5.4 + max(map(figures.width_of, labels)), height) as made:
        axes = made.subplots()
        _draw_branch(axes, metrics.tree, iter(metrics.nodes), iter(range(len(names))))
        axes.set_yticks(range(len(names)), labels, size=size)
        axes.yaxis.tick_right()
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
        axes.set(xlim=(-0.12, 1), ylim=(len(names) - 0.5, -0.5), xticks=np.linspace(0, 1, 6))
        axes.set_xlabel("Kendall's tau at the node")
        figures.title(axes, "The nesting structure")
    caption = (
        "Which columns belong together. Follow two columns to the left until they meet: the number "
        "there is their Kendall's tau. Columns that meet further to the right depend more strongly."
    )
    return Image(path, caption)


def _draw_branch(
    axes: Axes, tree: list, nodes: Iterator[Group], places: Iterator[int]
) -> tuple[float, float]:
    """Draw a node and its subtree, and return the node's position (tau, height)."""
    tau = next(nodes).tau
    ends = [
        _draw_branch(axes, child, nodes, places) if isinstance(child, list) else (1, next(places))
        for child in tree
    ]
    xs, ys = zip(*ends, strict=True)
    axes.hlines(ys, tau, xs, color=MODEL, lw=1)
    axes.vlines(tau, ys[0], ys[-1], color=MODEL, lw=1)
    middle = (ys[0] + ys[-1]) / 2
    axes.annotate(f"{tau:.2f}", (tau, middle), (-3, 2), textcoords="offset points", ha="right")
    return tau, middle
