"""Plots of what a model has learned at each node of its tree: the frailty, and the generator."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from genac.copula.base import Copula, describe
from genac.copula.intervals import ranks
from genac.copula.reflections import reflect
from genac.copula.structure import FrailtyCurve, Tree, leaves, node_names
from genac.experiments.evaluation.baselines import Evaluation
from genac.experiments.evaluation.goodness import at_most, points_inside, recorded_like, simulated
from genac.experiments.report import figures
from genac.experiments.report.figures import DATA, FAINT, MODEL, TRUTH, figure, wrapped
from genac.experiments.report.page import Image
from genac.tables.table import Name

# A tree with more nodes than this would have panels too small to read.
NODE_PANELS = 36
# An empirical Kendall's function is a mean over at most this many of a node's pairs.
KENDALL_PAIRS = 8
# It counts rows in a grid with at most this many steps a side.
KENDALL_GRID = 400
# The values of u at which λ is drawn.
LEVELS = np.linspace(0, 1, 101)


def latent(path: Path, evaluation: Evaluation) -> Image | None:
    """Plot the cdf of each node's frailty beside the truth's, or a mixture's beside Student's t.

    Returns None for the Gaussian copula, which has no frailty.
    """
    description, flips = evaluation.description, evaluation.model.flips
    curves: list[tuple[FrailtyCurve, FrailtyCurve | None]]
    if description.nodes:
        true_nodes = describe(evaluation.truth).nodes if evaluation.truth and not flips else []
        truths, rival = {frozenset(node.columns): node for node in true_nodes}, None
        curves = []
        for node in description.nodes[:NODE_PANELS]:
            true_node = truths.get(frozenset(node.columns))
            curves.append((node.frailty(), true_node.frailty() if true_node else None))
    elif description.frailty:
        curves = [(description.frailty, describe(evaluation.student).frailty)]
        rival = f"Student t, {evaluation.student.df:.3g} degrees"
    else:
        return None
    with _node_panels(path, evaluation, "The frailty M") as panels:
        for axes, (model, reference) in zip(panels, curves, strict=False):
            figures.frailty_panel(axes, model, reference, rival)
    caption = (
        f"Each row has its own value of a hidden factor, the frailty M. {curves[0][0].meaning}"
    )
    if description.components:
        caption += (
            " A light-tailed mixture does not learn its frailty: there M is fixed and nearly "
            "constant, and the tails come from the components."
        )
    if len(curves) > 1:
        caption += " A group's columns share a frailty of their own, which rises with its parent's."
    if flips:
        caption += " For a flipped column, low and high change places."
    return Image(path, caption)


def generator(path: Path, evaluation: Evaluation) -> Image:
    """Plot λ(u) = u - K(u) at each node (Genest and Rivest, 1993): the model's, data's and truth's.

    K is Kendall's function of the pairs that meet at the node. λ = φ⁻¹ / (φ⁻¹)' fixes the
    generator up to its scale, and can be estimated from rows.
    """
    joint, rng = evaluation.joint, np.random.default_rng(1)
    cells = evaluation.train.cells.flipped(joint.flips)

    def as_recorded(u: np.ndarray) -> np.ndarray:
        u = reflect(u, joint.flips)
        return points_inside(recorded_like(cells, u), rng) if evaluation.is_coarse else u

    data = points_inside(cells, rng)
    drawn = as_recorded(evaluation.pool) if evaluation.is_coarse else None
    truth, true_rows = evaluation.truth, None
    has_formula = truth and describe(truth).nodes and not (drawn is not None or joint.flips.any())
    if truth and not has_formula:
        true_rows = as_recorded(simulated(truth))
    with _node_panels(path, evaluation, "The generator, as λ(u) = u − K(u)") as panels:
        for axes, pairs in zip(panels, _pairs_by_node(evaluation.tree), strict=False):
            model = _exact(joint.oriented, pairs[:1]) if drawn is None else _empirical(drawn, pairs)
            axes.plot(LEVELS[::3], _empirical(data, pairs)[::3], "o", c=DATA, ms=2, label="data")
            axes.plot(LEVELS, model, c=MODEL, label="model")
            if truth:
                true = _exact(truth, pairs) if true_rows is None else _empirical(true_rows, pairs)
                axes.plot(LEVELS, true, "--", c=TRUTH, lw=1.2, label="true")
            independence = LEVELS * np.log(LEVELS.clip(min=1e-12))
            axes.plot(LEVELS, independence, ":", c=FAINT, label="independence")
            axes.set(xlabel="u", ylabel="λ(u)", xlim=(0, 1))
    caption = (
        "K is the distribution function of C(U, V), for the pairs of columns that a generator "
        "joins. λ shows that generator free of its scale, and the model's should follow the "
        "data's. The nearer to 0, the stronger the dependence: on the left in the lower tail, and "
        "on the right in the upper."
    )
    if evaluation.is_coarse:
        caption += " Ties are broken at random, in the data and the model alike."
    return Image(path, caption)


@contextmanager
def _node_panels(path: Path, evaluation: Evaluation, title: str) -> Iterator[list[Axes]]:
    """Yield a panel for each node, under its name in the summary, and give them one legend."""
    nodes, columns = evaluation.description.nodes, evaluation.model.columns
    count = min(max(len(nodes), 1), NODE_PANELS)
    # Up to three panels stand in one row, and more in a grid that is about square.
    across = count if count <= 3 else min(math.ceil(math.sqrt(count)), 4)
    down = math.ceil(count / across)
    width, height = (5.2, 3.6) if count == 1 else (1.0 + 2.3 * across, 0.8 + 2.4 * down)
    margins = figures.Margins(0.75, 0.8, 0.35) if count == 1 else None
    with figure(path, width, height, margins) as made:
        panels = [made.add_subplot(down, across, number + 1) for number in range(count)]
        yield panels
        if count > 1:
            for axes, node, name in zip(panels, nodes, node_names(evaluation.tree), strict=False):
                members = _members([columns[j] for j in node.columns])
                figures.title(axes, f"{name}\n{members}", size=9)
        lines = {
            label: line
            for axes in panels
            for line, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        place: Any = "lower center" if margins else "outside lower center"
        made.legend(lines.values(), lines, loc=place, ncols=len(lines))
        if flips := evaluation.model.flips:
            title += f", with {len(flips):,} of {len(columns):,} columns flipped"
        made.suptitle(title + figures.part_of(count, len(nodes), "nodes"))


def _members(names: list[Name]) -> str:
    """Return as many whole names as fit in three lines over a panel, and the number of others."""
    for count in range(min(len(names), 6), 0, -1):
        text = ", ".join(map(str, names[:count]))
        if count < len(names):
            text += f" and {len(names) - count:,} more"
        if (lines := wrapped(text, 2.1, 4)).count("\n") < 3:
            break
    return lines


def _pairs_by_node(tree: Tree) -> Iterator[np.ndarray]:
    """Yield up to `KENDALL_PAIRS` pairs of columns that meet at each node, parents first."""
    child_of_leaf = np.array([i for i, child in enumerate(tree) for _ in leaves(child)])
    places = np.argwhere(child_of_leaf[:, None] < child_of_leaf)
    yield np.array(leaves(tree))[places[at_most(len(places), KENDALL_PAIRS)]]
    for child in tree:
        if isinstance(child, list):
            yield from _pairs_by_node(child)


def _exact(copula: Copula, pairs: np.ndarray) -> np.ndarray:
    """Return λ at `LEVELS`, as a mean over the generators that join these pairs."""
    return LEVELS - np.mean([copula.generator(*p).kendall_function(LEVELS) for p in pairs], axis=0)


def _empirical(u: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return λ at `LEVELS`, from the share of the rows that lie below each row in both columns."""
    shares = [np.empty(0)]
    for pair in pairs:
        rows = u[:, pair][~np.isnan(u[:, pair]).any(1)]
        if len(rows) < 2:
            continue
        steps = min(len(rows), KENDALL_GRID)
        x, y = (ranks(rows, "first") * steps).astype(int).T
        counts = np.zeros((steps + 1, steps + 1))
        np.add.at(counts, (x + 1, y + 1), 1)
        below = counts.cumsum(0).cumsum(1)
        # Rows that share a step with this one count half, and the row itself not at all.
        shares.append((below[x, y] + below[x + 1, y + 1] - 1) / 2 / (len(rows) - 1))
    pooled = np.sort(np.concatenate(shares))
    at_or_below = np.searchsorted(pooled, LEVELS, side="right")
    return LEVELS - at_or_below / (len(pooled) or np.nan)
