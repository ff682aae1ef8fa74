"""The plots of `genac contour` and `genac backtest`."""

from pathlib import Path

import numpy as np
import pandas as pd

from genac.answers.backtest import Backtest
from genac.errors import InputError
from genac.report.figures import DATA, MODEL, RIVAL, dot_size, figure, short

FORMATS = (".png", ".pdf", ".svg")
MOST_ROWS = 20_000


def plot_contour(
    path: Path, curve: pd.DataFrame, rows: tuple[pd.DataFrame, str], title: str
) -> None:
    """Draw `Model.contour`'s curve, its band and its design event, over labelled rows."""
    _check_format(path)
    (table, label), points = rows, curve.to_numpy(float)
    x = table.to_numpy(float)[:: 1 + len(table) // MOST_ROWS]
    with figure(path, 5.6, 5.0) as made:
        axes = made.subplots()
        axes.scatter(
            x[:, 0], x[:, 1], s=dot_size(len(x)), c=DATA, alpha=0.5, linewidths=0, label=label
        )
        axes.plot(*points[:, :2].T, c=MODEL, label="contour")
        design = points[points[:, 3].argmax(), :2]
        axes.plot(*design, "D", c=RIVAL, label=f"design event ({design[0]:.4g}, {design[1]:.4g})")
        if points.shape[1] > 4:
            outline = np.vstack([points[:, 4:6], points[::-1, 6:8]])
            axes.fill(*outline.T, fc=MODEL, alpha=0.18, label="90% interval")
        axes.set(title=title, xlabel=short(curve.columns[0]), ylabel=short(curve.columns[1]))
        made.legend(loc="outside lower center", ncols=2)


def plot_backtest(path: Path, result: Backtest, in_percent: bool) -> None:
    """Draw each day's loss against its value at risk, with the exceedances marked."""
    _check_format(path)
    days = np.arange(1, len(result.losses) + 1) if result.times is None else result.times
    series = result.losses, result.value_at_risk, result.expected_shortfall
    losses, value_at_risk, shortfall = (
        own.to_numpy() * (100 if in_percent else 1) for own in series
    )
    hits = losses > value_at_risk
    with figure(path, 8.0, 3.9) as made:
        axes = made.subplots()
        axes.scatter(days, losses, s=4, c=DATA, alpha=0.5, linewidths=0, label="loss")
        axes.plot(days, value_at_risk, c=MODEL, lw=1.1, label="value at risk")
        axes.plot(days, shortfall, c=MODEL, lw=0.6, alpha=0.45, label="expected shortfall")
        axes.scatter(days[hits], losses[hits], s=20, c=RIVAL, label="exceedance", zorder=3)
        counts = f"{result.exceedances:,} exceedances, {result.expected_exceedances:,.1f} expected"
        axes.set(
            title=f"{100 * result.level:g}% value at risk: {counts}",
            ylabel="loss, %" if in_percent else "loss",
        )
        axes.set_xlabel("row" if result.times is None else "")
        made.legend(loc="outside lower center", ncols=4)


def _check_format(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"--plot needs a name that ends in {', '.join(FORMATS)}, got {path}.")
