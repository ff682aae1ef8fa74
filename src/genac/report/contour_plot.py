"""The plot of `genac contour`."""

from pathlib import Path

import numpy as np
import pandas as pd

from genac.errors import InputError
from genac.report.figures import DATA, MODEL, RIVAL, dot_size, figure, short

FORMATS = (".png", ".pdf", ".svg")
MOST_ROWS = 20_000


def plot_contour(
    path: Path, curve: pd.DataFrame, rows: tuple[pd.DataFrame, str], title: str
) -> None:
    """Draw `Model.contour`'s curve, its band and its design event, over labelled rows."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"--plot needs a name that ends in {', '.join(FORMATS)}, got {path}.")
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
