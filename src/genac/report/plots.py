"""The plots of one run."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from genac.generators.base import Generator
from genac.report import figures
from genac.report.figures import DATA, MODEL, SHOWN_ROWS, figure, short
from genac.report.metrics import Evidence, Metrics, node_taus
from genac.report.tails import Tails
from genac.trees import leaves

MATRIX_COLUMNS = 7
NAMED_COLUMNS = 40
LOSS_LABELS = {"mle": "NLL", "cvm": "Cramér-von Mises distance", "gan": "adversarial loss"}


def plot_run(
    folder: Path, evidence: Evidence, truth: Generator | None, history: pd.DataFrame, is_tree: bool
) -> None:
    root = evidence.model._parts.root
    plot_samples(folder / "samples.png", evidence)
    _plot_tails(folder / "tails.png", evidence)
    _plot_training(folder / "training.png", history)
    with figure(folder / "latent.png", 4.6, 3.2) as made:
        axes = made.subplots()
        figures.latent_panel(axes, root.generator, truth)
        axes.set_title(f"The latent variable{' of the root' if root.groups else ''}")
    if evidence.model.copula.dim > 2:
        _plot_taus(folder / "taus.png", evidence)
    if is_tree:
        _plot_tree(folder / "tree.png", evidence)


def plot_samples(path: Path, evidence: Evidence) -> None:
    model, data = evidence.model, evidence.train[:: -(-len(evidence.train) // SHOWN_ROWS)]
    drawn, names = model.copula.sample(len(data), seed=0), model.columns
    if len(names) == 2:
        with figure(path, 6.4, 3.4) as made:
            panels = (data, DATA, "Data"), (drawn, MODEL, "Model")
            for axes, (u, colour, title) in zip(made.subplots(1, 2), panels, strict=True):
                figures.scatter(axes, u, colour)
                axes.set(title=title, xlabel=short(names[0]), ylabel=short(names[1]))
        return
    shown = _telling_columns(evidence)
    with figure(path, 6.6, 6.9) as made:
        axes = made.subplots()
        figures.mirrored_matrix(axes, data[:, shown], drawn[:, shown], [names[j] for j in shown])
        part = f" ({len(shown)} of {len(names):,} columns)" if len(shown) < len(names) else ""
        axes.set_title(f"Model above the diagonal, data below{part}")


def _telling_columns(evidence: Evidence) -> list[int]:
    """All columns in the tree's order, or else neighbours from three parts of it."""
    order = leaves(evidence.model._parts.root.tree())
    if len(order) <= MATRIX_COLUMNS:
        return order
    return [order[start + i] for start in (0, len(order) // 2 - 1, -2) for i in (0, 1)]


def _plot_tails(path: Path, evidence: Evidence) -> None:
    levels = np.geomspace(0.001, 0.5, 28)
    tails = Tails.of(evidence.model.copula, evidence.rows, levels)
    # Below a few rows in the tail, the data's curve is mostly noise.
    seen = levels * len(evidence.rows) >= 5
    with figure(path, 6.6, 3.1) as made:
        for side, axes in enumerate(made.subplots(1, 2, sharey=True)):
            axes.plot(levels, tails.model[side], c=MODEL, label="model")
            axes.plot(levels[seen], tails.data[side, seen], "o", c=DATA, ms=3, label="data")
            axes.plot(levels, levels, ":", c="#888888", label="independence")
            axes.set(title=("Lower tail", "Upper tail")[side], xlabel="level q", ylim=(0, 1.03))
            figures.log_axis(axes, "x")
        made.axes[0].set_ylabel("P(one column in its q tail | another is)")
        made.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
        if 0 < len(evidence.model.flips) < evidence.model.copula.dim:
            made.suptitle("In a negatively dependent pair, the second column's other tail", size=9)


def _plot_training(path: Path, history: pd.DataFrame) -> None:
    stages = list(history.groupby("stage", sort=False))
    stages = stages if len(stages) <= 6 else [*stages[:5], stages[-1]]
    across = min(len(stages), 3 if len(stages) > 4 else 2)
    down = -(-len(stages) // across)
    with figure(path, 1.4 + 3 * across, 0.6 + 2.5 * down) as made:
        for number, (name, stage) in enumerate(stages, 1):
            axes, loss = made.add_subplot(down, across, number), stage["loss_name"].iloc[0]
            axes.plot(stage["epoch"], stage["loss"], c=MODEL, lw=1.2)
            axes.set(title=f"Training: {name}", xlabel="epoch", ylabel=LOSS_LABELS[loss])
            if loss == "cvm":
                figures.log_axis(axes, "y")


def _plot_taus(path: Path, evidence: Evidence) -> None:
    model, order = evidence.model, leaves(evidence.model._parts.root.tree())
    own, data = (
        t[np.ix_(order, order)] for t in (model.copula.kendall_tau_matrix(), evidence.data_taus)
    )
    mirrored = np.triu(own, 1) + np.tril(data, -1) + np.diag(np.full(len(order), np.nan))
    with figure(path, 6.2, 5.4) as made:
        axes = made.subplots()
        image = axes.imshow(mirrored, cmap="RdBu", vmin=-1, vmax=1, interpolation="nearest")
        made.colorbar(image, label="Kendall's tau", shrink=0.8)
        axes.set(title="Model above the diagonal, data below", xticks=[], yticks=[])
        if len(order) <= NAMED_COLUMNS:
            names = [short(model.columns[j]) for j in order]
            axes.set_xticks(range(len(order)), names, rotation=90)
            axes.set_yticks(range(len(order)), names)
        if len(order) <= 12:
            for (row, column), tau in np.ndenumerate(mirrored):
                colour, text = "white" if abs(tau) > 0.6 else DATA, f"{tau:.2f}" * (row != column)
                axes.text(column, row, text, ha="center", va="center", c=colour, size=8)


def _plot_tree(path: Path, evidence: Evidence) -> None:
    nodes = node_taus(evidence)
    names = nodes[0]["columns"]
    with figure(path, 6.0, 1.3 + min(0.26 * len(names), 4 + 0.09 * len(names))) as made:
        axes = made.subplots()
        _draw_branch(axes, evidence.model.tree, iter(nodes), iter(range(len(names))))
        size = 9 if len(names) <= NAMED_COLUMNS else 6
        axes.set_yticks(range(len(names)), [short(name) for name in names], size=size)
        axes.yaxis.tick_right()
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
        axes.set(xlim=(-0.12, 1), ylim=(len(names) - 0.5, -0.5), xticks=np.linspace(0, 1, 6))
        axes.set(xlabel="Kendall's tau of the pairs that meet at a node", title="The tree")


def _draw_branch(
    axes: Axes, tree: list, nodes: Iterator[Metrics], places: Iterator[int]
) -> tuple[float, float]:
    """Draws a node with all below it, and returns its position."""
    tau = next(nodes)["tau"]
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
