"""The plots of `genac contour` and `genac backtest`."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from genac.errors import InputError
from genac.experiments.report.figures import DATA, MODEL, RIVAL, dot_size, figure, width_of, wrapped
from genac.model.answers.risk.backtest import Backtest

FORMATS = (".png", ".pdf", ".svg")
# A table of more rows than this is thinned where its dots would hide each other.
MOST_DOTS = 20_000
# It is then cut into this many squares each way, each smaller than a dot.
SQUARES = 250
# This many dots in one square look as dark as any more would.
DOTS_PER_SQUARE = 3
# A contour's axis is about this many inches long, and so may a line of its label be.
AXIS_INCHES = 3.8
# The dots of a grade, or of False or True, are spread this far to each side.
JITTER = 0.2
# A contour of no more points than this has them marked, since the line only joins them.
MARKED_POINTS = 25


def plot_contour(
    path: Path, curve: pd.DataFrame, rows: tuple[pd.DataFrame, str], title: str, design: list[str]
) -> None:
    """Draw `Model.contour`'s curve, its band and its design event, over labelled rows.

    `design` has the design event's two values as the legend is to give them.
    """
    _check_format(path)
    (table, label), points = rows, curve.to_numpy(float)
    x = np.column_stack([_numbers(column) for _, column in table.items()])
    x = x[np.isfinite(x).all(1)]
    is_whole = (x % 1 == 0).all(0) & (points[:, :2] % 1 == 0).all(0)
    has_labels = [name in curve.attrs["labels"] for name in curve.columns[:2]]
    jitter = np.random.default_rng(0).uniform(-JITTER, JITTER, x.shape)
    x = _visible(np.where(has_labels, x + jitter, x))
    with figure(path, 5.6, 5.2) as made:
        axes = made.subplots()
        axes.scatter(
            x[:, 0], x[:, 1], s=dot_size(len(x) or 1), c=DATA, alpha=0.5, linewidths=0, label=label
        )
        marker = "o" if len(points) <= MARKED_POINTS else ""
        axes.plot(*points[:, :2].T, c=MODEL, marker=marker, ms=4, label="contour")
        name = wrapped(f"design event ({'; '.join(design)})", 3.2)
        if curve.attrs["flat_arm"] is not None:
            name += ",\non a flat arm"
        axes.plot(*points[points[:, 3].argmax(), :2], "D", c=RIVAL, label=name)
        # Any further columns are the two ends of each point's interval.
        if points.shape[1] > 4:
            outline = np.vstack([points[0, :2], points[:, 4:6], points[-1, :2], points[::-1, 6:8]])
            axes.fill(*outline.T, fc=MODEL, alpha=0.18, label="90% interval")
            if marker:
                axes.plot(points[:, 4::2].T, points[:, 5::2].T, c=MODEL, alpha=0.4, lw=1)
        axes.set_title(f"Joint return period contour\n{title}")
        for j, axis in enumerate([axes.xaxis, axes.yaxis]):
            _name_axis(axis, curve, j, is_whole[j])
        made.legend(loc="outside lower center", ncols=2)


def _numbers(column: pd.Series) -> np.ndarray:
    """Return a column as the numbers that a contour has: grades from 0, durations in seconds."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(float)
    return (column.dt.total_seconds() if column.dtype.kind == "m" else column).to_numpy(float)


def _visible(x: np.ndarray) -> np.ndarray:
    """Return the rows, (n, 2), less those that others would hide. No lone or extreme row goes."""
    if len(x) <= MOST_DOTS:
        return x
    squares = ((x - x.min(0)) / np.ptp(x, axis=0).clip(min=1e-300) * SQUARES).astype(int)
    kept = pd.DataFrame(squares).groupby([0, 1]).cumcount().to_numpy() < DOTS_PER_SQUARE
    kept[[*x.argmin(0), *x.argmax(0)]] = True
    return x[kept]


def _name_axis(axis: Axis, curve: pd.DataFrame, j: int, is_whole: bool) -> None:
    """Give the axis of a contour's column j its whole name, and ticks that suit its type."""
    name = curve.columns[j]
    text = f"{name}, in seconds" if name in curve.attrs["durations"] else str(name)
    axis.set_label_text(wrapped(text, AXIS_INCHES, 5))
    if labels := curve.attrs["labels"].get(name):
        labels = [wrapped(label, AXIS_INCHES / 3, 2) for label in labels]
        is_crowded = j == 0 and len(labels) * max(map(width_of, labels)) > AXIS_INCHES
        axis.set_ticks(range(len(labels)), labels, rotation=90 if is_crowded else 0)
    else:
        # Long figures, such as a pressure in pascals, leave room for fewer ticks.
        is_long = j == 0 and np.abs(axis.get_data_interval()).max() >= 1e4
        ticks = MaxNLocator(5 if is_long else "auto", steps=[1, 2, 5, 10], integer=is_whole)
        axis.set_major_locator(ticks)


def plot_backtest(path: Path, result: Backtest, in_percent: bool) -> None:
    """Draw each day's loss against its value at risk, with the exceedances marked."""
    _check_format(path)
    days = np.arange(1, len(result.losses) + 1) if result.times is None else result.times
    series = result.losses, result.value_at_risk, result.expected_shortfall
    scale = 100 if in_percent else 1
    losses, value_at_risk, shortfall = (scale * values.to_numpy() for values in series)
    hits = losses > value_at_risk
    with figure(path, 8.0, 3.9) as made:
        axes = made.subplots()
        axes.scatter(days, losses, s=4, c=DATA, alpha=0.5, linewidths=0, label="loss")
        axes.plot(days, value_at_risk, c=MODEL, lw=1.1, label="value at risk")
        axes.plot(days, shortfall, c=MODEL, lw=0.6, alpha=0.45, label="expected shortfall")
        axes.scatter(days[hits], losses[hits], s=20, c=RIVAL, label="exceedance", zorder=3)
        counts = f"{result.exceedances:,} exceedances, {result.expected_exceedances:,.1f} expected"
        axes.set(
            title=f"Backtest of the {100 * result.level:g}% value at risk: {counts}",
            ylabel="loss, %" if in_percent else "loss",
        )
        axes.set_xlabel("row" if result.times is None else "")
        made.legend(loc="outside lower center", ncols=4)


def _check_format(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"--plot needs a name that ends in {', '.join(FORMATS)}, got {path}.")
