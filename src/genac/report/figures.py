"""The look of every figure, and the panels that several of them share."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, NullFormatter, NullLocator

from genac.copula.structure import FrailtyCurve
from genac.errors import warn
from genac.files import encodable, replacing

DATA, MODEL, RIVAL, FAINT = "#222222", "#1f6fc4", "#d9622b", "#999999"
SHOWN_ROWS = 2000
HEATMAP_COLUMNS, NAMED_COLUMNS, NUMBERED_COLUMNS = 500, 40, 12
# A tail is long if the 95% quantile exceeds so many medians, or the range so many interquartile
# ranges. A linear axis would then press most of the values into a corner.
LONG_TAIL_MEDIANS, LONG_TAIL_RANGES = 6, 12
STYLE: Any = {
    "font.size": 9,
    "axes.formatter.useoffset": False,
    "axes.titlesize": 10,
    "figure.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "figure.dpi": 170,
    "savefig.dpi": "figure",
    # A column may be called $x^$.
    "text.parse_math": False,
    "text.usetex": False,
}


@contextmanager
def figure(path: Path, width: float, height: float) -> Iterator[Figure]:
    """Yield a figure in genac's style, sized in inches, and save it to `path` on exit."""
    with mpl.rc_context(STYLE), _one_font_warning():
        made = Figure((width, height), layout="constrained")
        FigureCanvasAgg(made)
        yield made
        # Left to savefig, the layout would cost a second drawing of everything.
        ConstrainedLayoutEngine().execute(made)
        made.set_layout_engine(None)
        with replacing(path) as draft:
            made.savefig(draft)


@contextmanager
def _one_font_warning() -> Iterator[None]:
    """Replace matplotlib's warning for each character that the font lacks by one with a remedy."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        yield
    for warning in caught:
        if str(warning.message).startswith("Glyph "):
            warn(
                "The plots' font cannot draw some characters of the names, and shows boxes. "
                "Rename the columns, or set font.family in a matplotlibrc to a font that has them."
            )
        else:
            warnings.showwarning(
                warning.message, warning.category, warning.filename, warning.lineno
            )


def short(name: object, most: int = 22) -> str:
    """Return the name on one line, cut to `most` characters with an ellipsis."""
    text = " ".join(encodable(str(name)).split())
    return text if len(text) <= most else text[: most - 1] + "…"


def part_of(shown: int, count: int, things: str) -> str:
    """Return a title's suffix such as " (7 of 20 columns)", or "" if all are shown."""
    return f" ({shown:,} of {count:,} {things})" * (shown < count)


def dot_size(rows: int) -> float:
    """Return a scatter plot's marker area in points², which shrinks as the rows grow."""
    return float(np.clip(180 / rows**0.5, 4, 24))


def log_axis(axes: Axes, which: str) -> None:
    """Give axis "x" or "y" a log scale with plain labels, since the style turns mathtext off."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.9g}"))
    low, high = axis.get_view_interval()
    if high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 20 * low else (1, 3)))
    axis.set_minor_formatter(NullFormatter() if high > 5 * low else axis.get_major_formatter())


def fit_axis(axes: Axes, which: str, values: np.ndarray) -> bool:
    """Give axis "x" or "y" a log scale if `values` have a long tail, and return whether they do.

    With zeros or both signs the scale is asinh: linear near 0, and logarithmic on either side.
    """
    # Among distinct values, a heap of zeros does not hide how the rest are spread.
    values = np.unique(values[np.isfinite(values)])
    least, low, middle, high, far, most = np.quantile(values, [0, 0.25, 0.5, 0.75, 0.95, 1])
    is_skewed = least >= 0 and far > LONG_TAIL_MEDIANS * middle
    if not is_skewed and most - least <= LONG_TAIL_RANGES * (high - low):
        return False
    axis, most_ticks = (axes.xaxis, 3) if which == "x" else (axes.yaxis, 6)
    if least > 0 and most < 100 * least:
        log_axis(axes, which)
        return True
    if least > 0:
        axes.set(**{f"{which}scale": "log"})
        ticks = _powers_of_ten(least, most, most_ticks)
    else:
        width = float(np.median(np.abs(values[values != 0])))
        (axes.set_xscale if which == "x" else axes.set_yscale)("asinh", linear_width=width)
        axes.autoscale(axis="x" if which == "x" else "y")  # The linear scale's padding is too wide.
        powers = _powers_of_ten(
            width, max(most, -least), most_ticks // 2 if least < -width else most_ticks - 1
        )
        ticks = [*(-power for power in powers), 0, *powers]
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.9g}"))
    axis.set_minor_locator(NullLocator())
    return True


def _powers_of_ten(low: float, high: float, most: int) -> list[float]:
    """Return up to `most` evenly spaced powers of ten, down from `high` and not below `low`."""
    top = int(np.floor(np.log10(high)))
    bottom = min(int(np.ceil(np.log10(low))), top)
    return [10.0**power for power in range(top, bottom - 1, -((top - bottom) // most + 1))]


def scatter(axes: Axes, u: np.ndarray, colour: str, size: float = 4.0) -> None:
    """Draw the first `SHOWN_ROWS` points of `u`, of shape (rows, 2), on the unit square."""
    axes.scatter(u[:SHOWN_ROWS, 0], u[:SHOWN_ROWS, 1], s=size, c=colour, alpha=0.5, linewidths=0)
    axes.set(xlim=(0, 1), ylim=(0, 1), xticks=(0, 1), yticks=(0, 1), aspect="equal")
    axes.spines[:].set_visible(True)


def mirrored_matrix(axes: Axes, data: np.ndarray, model: np.ndarray, names: Sequence) -> None:
    """Draw a scatter matrix, with the model above the diagonal and the data below it.

    `data` and `model` have shape (rows, len(names)), and values in (0, 1).
    """
    dim, inside = len(names), 0.94
    for row in range(dim):
        axes.text(
            row + inside / 2, inside / 2 - row, short(names[row], 14), ha="center", va="center"
        )
        for column in set(range(dim)) - {row}:
            u, colour = (model, MODEL) if column > row else (data, DATA)
            # Both panels of a pair have the same axes, so that they can be compared by eye.
            x, y = u[:SHOWN_ROWS, sorted((row, column))].T * inside
            size = 2.25 * dot_size(len(x)) / dim
            axes.scatter(x + column, y - row, s=size, c=colour, alpha=0.5, linewidths=0)
            frame = np.array([[0, 1, 1, 0, 0], [0, 0, 1, 1, 0]]) * inside
            axes.plot(frame[0] + column, frame[1] - row, c=FAINT, lw=0.5)
    axes.set(aspect="equal", xlim=(-0.02, dim), ylim=(0.98 - dim, 1))
    axes.axis("off")


def heatmap(
    axes: Axes, values: np.ndarray, names: Sequence, most_numbered: int = NUMBERED_COLUMNS
) -> AxesImage:
    """Draw a square matrix of values in [-1, 1] without its diagonal, and return the image.

    The values are also printed if there are at most `most_numbered` columns.
    """
    values = np.where(np.eye(len(values), dtype=bool), np.nan, values)
    image = axes.imshow(values, cmap="RdBu", vmin=-1, vmax=1, interpolation="nearest")
    labels = [short(name) for name in names] if len(names) <= NAMED_COLUMNS else []
    axes.set_xticks(range(len(labels)), labels, rotation=90)
    axes.set_yticks(range(len(labels)), labels)
    for (row, column), value in np.ndenumerate(values) if len(values) <= most_numbered else ():
        colour, text = "white" if abs(value) > 0.6 else DATA, f"{value:.2f}" * (row != column)
        axes.text(column, row, text, ha="center", va="center", c=colour, size=8)
    return image


def frailty_panel(
    axes: Axes, learned: FrailtyCurve, reference: FrailtyCurve | None, label: str
) -> None:
    """Draw the learned cdf of log M, and any `reference` as a dashed line under its `label`."""
    ends = []
    for curve, name, colour, style in (
        (reference, label, DATA, "--"),
        (learned, "learned", MODEL, "-"),
    ):
        if curve is not None:
            axes.plot(curve.log_frailties, curve.cdf, style, c=colour, label=name)
            ends += list(np.interp([0.005, 0.995], curve.cdf, curve.log_frailties))
    axes.set(xlabel=learned.axis, ylabel="distribution function")
    axes.set_xlim(min(ends) - 0.5, max(ends) + 0.5)
