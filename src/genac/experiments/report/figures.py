"""The look of every figure, and the panels that several of them share."""

import itertools
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.image import AxesImage
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.textpath import text_to_path
from matplotlib.ticker import (
    FixedLocator,
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    NullLocator,
)

from genac.copula.structure import FrailtyCurve
from genac.errors import warn
from genac.files import encodable, replacing

DATA, MODEL, TRUTH, RIVAL, FAINT = "#222222", "#1f6fc4", "#1a9850", "#d9622b", "#999999"
# A scatter plot shows at most this many rows.
SHOWN_ROWS = 2000
# A heatmap shows at most this many columns.
HEATMAP_COLUMNS = 500
# It names them if there are at most this many.
NAMED_COLUMNS = 40
# It prints its values if there are at most this many.
NUMBERED_COLUMNS = 12
# A name beside a heatmap or a tree may be this many inches long, which is about 45 letters.
NAME_INCHES = 3.0
# A scatter matrix is this many inches wide.
MATRIX_INCHES = 6.6
# A line of text is this many inches high.
LINE_INCHES = 0.15
# The inches to the right of panels with fixed margins, where the last tick's label may reach.
EDGE = 0.2
# A linear axis would press most values into a corner if their 95% quantile exceeds this many
# medians. A lognormal's does from a sigma of 1.1.
LONG_TAIL_MEDIANS = 6
# It would too if their range exceeds this many interquartile ranges. That of 2,000 normal values
# is about 5.
LONG_TAIL_RANGES = 12
# The same pixels in two thirds of the time, for a tenth more bytes.
QUICK_PNG: Any = {"pil_kwargs": {"compress_level": 3}}
STYLE: Any = {
    "font.size": 9,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "axes.titlesize": 10,
    "figure.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "figure.dpi": 170,
    "savefig.dpi": "figure",
    # A column may be called $x^$.
    "text.parse_math": False,
    "text.usetex": False,
}


class Margins(NamedTuple):
    """The inches around a figure's panels, and the gaps between them as shares of a panel."""

    left: float
    bottom: float
    top: float
    across: float = 0.0
    down: float = 0.0


@contextmanager
def figure(
    path: Path, width: float, height: float, margins: Margins | None = None
) -> Iterator[Figure]:
    """Yield a figure in genac's style, sized in inches, and save it to `path` on exit.

    A figure whose labels have known sizes gives its `margins`, which spares it a slow layout.
    """
    with mpl.rc_context(STYLE), _one_font_warning():
        made = Figure((width, height), layout=None if margins else "constrained")
        if margins:
            left, bottom, top, across, down = margins
            edges = left / width, bottom / height, 1 - EDGE / width, 1 - top / height
            made.subplots_adjust(*edges, wspace=across, hspace=down)
        FigureCanvasAgg(made)
        yield made
        # Left to savefig, the layout would cost a second drawing of everything.
        if not margins:
            ConstrainedLayoutEngine().execute(made)
            made.set_layout_engine(None)
        with replacing(path) as draft:
            made.savefig(draft, **(QUICK_PNG if path.suffix == ".png" else {}))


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


def wrapped(name: object, inches: float, most_lines: int = 3) -> str:
    """Return the name in lines that are at most `inches` long, in the style's font.

    A line breaks after a space or a mark such as "_" if it can. Only a name that needs more than
    `most_lines` is cut, and then in its middle, since like names often differ only at the end.
    """
    text = " ".join(encodable(str(name)).split())
    for pieces in re.findall(r".+?(?:[ _/]+|[.-](?!\d)|$)", text), list(text):
        if len(lines := _filled(pieces, inches)) <= most_lines:
            return "\n".join(lines)
    # The first half of the last line gives way to the name's end.
    ending = _filled(list(reversed(text)), inches / 2)[0][::-1]
    start = _filled(list(lines[most_lines - 1]), inches - width_of(f"…{ending}"))[0]
    return "\n".join([*lines[: most_lines - 1], f"{start}…{ending}"])


def _filled(pieces: list[str], inches: float) -> list[str]:
    """Join pieces of text into lines of at most `inches`. A longer piece is broken anywhere."""
    lines = [""]
    for piece in pieces:
        for part in [piece] if width_of(piece.rstrip()) <= inches else piece:
            if lines[-1] and width_of((lines[-1] + part).rstrip()) > inches:
                lines.append("")
            lines[-1] += part
    return [line.strip() for line in lines]


def width_of(text: str) -> float:
    """Return the length in inches of the text's longest line, in the style's font."""
    return max(sum(map(_character_width, line)) for line in text.split("\n"))


@cache
def _character_width(character: str) -> float:
    font = FontProperties(size=STYLE["font.size"])
    # The figure that draws a character which the font lacks will warn of it.
    with warnings.catch_warnings(action="ignore"):
        points, *_ = text_to_path.get_text_width_height_descent(character, font, ismath=False)
    return points / 72


def extra_height(labels: Iterable[str]) -> float:
    """Return the inches by which the tallest of these labels is higher than one line."""
    return LINE_INCHES * max(label.count("\n") for label in labels)


def title(axes: Axes, text: str, size: float = STYLE["axes.titlesize"]) -> None:
    """Give a panel its title. The fixed height spares matplotlib a slow search for one."""
    axes.set_title(text, size=size, y=1)


def part_of(shown: int, count: int, things: str) -> str:
    """Return a title's suffix such as " (7 of 20 columns)", or "" if all are shown."""
    return f" ({shown:,} of {count:,} {things})" if shown < count else ""


def dot_size(rows: int) -> float:
    """Return a scatter plot's marker area in points², which shrinks as the rows grow."""
    return float(np.clip(180 / rows**0.5, 4, 24))


def log_axis(axes: Axes, which: str) -> None:
    """Give axis "x" or "y" a log scale with plain labels, since the style turns mathtext off."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(FuncFormatter(_plain))
    low, high = axis.get_view_interval()
    # An axis that spans few powers of ten needs ticks between them.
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
    # Labels side by side take more room than labels above each other.
    axis, most_ticks = (axes.xaxis, 3) if which == "x" else (axes.yaxis, 6)
    if least > 0:
        axes.set(**{f"{which}scale": "log"})
        ticks = _log_ticks(least, most, most_ticks)
    else:
        width = float(np.median(np.abs(values[values != 0])))
        (axes.set_xscale if which == "x" else axes.set_yscale)("asinh", linear_width=width)
        axes.autoscale(axis="x" if which == "x" else "y")  # The linear scale's padding is too wide.
        has_both_signs = least < -width and most > width
        most_powers = most_ticks // 2 if has_both_signs else most_ticks - 1
        powers = _powers_of_ten(width, max(most, -least), most_powers)
        ticks = [*(-power for power in powers), 0, *powers]
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_major_formatter(FuncFormatter(_plain))
    axis.set_minor_locator(NullLocator())
    return True


def space_x_ticks(axes: Axes, inches: float) -> None:
    """Drop each tick of the x axis whose label would touch the one before.

    Numbers are written out in full, or as 2e6 if fewer than two would fit.
    `inches` is the least that the axis will be long. Call this once the scale and limits are set.
    """
    low, high = axes.get_xlim()
    ticks = np.sort([tick for tick in axes.get_xticks() if low <= tick <= high])
    if axes.get_xscale() == "linear":
        ticks[np.abs(ticks) < 1e-9 * (high - low)] = 0  # a rounding error would be written out
    start, end, *places = axes.xaxis.get_transform().transform(np.array([low, high, *ticks]))
    middles = inches * (np.array(places) - start) / (end - start)
    for label_of in _plain, _scientific:
        kept, taken = [], -np.inf
        for tick, middle in zip(ticks, middles, strict=True):
            half = width_of(f"{label_of(tick)} ") / 2
            if middle - half >= taken:
                kept.append(tick)
                taken = middle + half
        if len(kept) >= min(len(ticks), 2):
            break
    axes.xaxis.set_major_locator(FixedLocator(kept))
    axes.xaxis.set_major_formatter(FuncFormatter(label_of))


def _scientific(value: float, position: object = None) -> str:
    text = np.format_float_scientific(value, precision=8, trim="-", exp_digits=1)
    return text.replace("+", "").replace("-", "−") if value else "0"


def _plain(value: float, position: object = None) -> str:
    """Return a tick's label, as a matplotlib formatter does."""
    return f"−{-value:,.9g}" if value < 0 else f"{value:z,.9g}"


def _log_ticks(low: float, high: float, most: int) -> list[float]:
    """Return up to `most` round numbers from `low` to `high`, for the ticks of a log axis."""
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    finest = np.outer(powers, (1, 2, 5)).ravel()
    if np.count_nonzero((low <= finest) & (finest <= high)) < 2:
        # So short a log axis is almost linear.
        finest = np.array(MaxNLocator(most).tick_values(low, high))
    for ticks in finest, np.outer(powers, (1, 3)).ravel():
        if 2 <= len(inside := ticks[(low <= ticks) & (ticks <= high)]) <= most:
            return inside.tolist()
    if len(few := _powers_of_ten(low, high, most)) > 1:
        return few
    inside = finest[(low <= finest) & (finest <= high)]
    return [*inside[:1], *inside[1:][-1:]]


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
    # A panel takes this share of its square of the grid.
    dim, inside = len(names), 0.94
    room = 0.88 * MATRIX_INCHES / dim
    for row in range(dim):
        label = wrapped(names[row], room, int(room / LINE_INCHES))
        axes.text(row + inside / 2, inside / 2 - row, label, ha="center", va="center")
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


def heatmap_labels(names: Sequence, most_named: int = NAMED_COLUMNS) -> list[str]:
    """Return the names on one line each, or none if there are more than `most_named`."""
    return [wrapped(name, NAME_INCHES, 1) for name in names] if len(names) <= most_named else []


def heatmap(
    axes: Axes, values: np.ndarray, labels: list[str], most_numbered: int = NUMBERED_COLUMNS
) -> AxesImage:
    """Draw a square matrix of values in [-1, 1] without its diagonal, and return the image.

    The values are also printed if there are at most `most_numbered` columns.
    """
    values = np.where(np.eye(len(values), dtype=bool), np.nan, values)
    # Under a fixed aspect, the layout would leave too little room for long labels.
    image = axes.imshow(
        values, cmap="RdBu", vmin=-1, vmax=1, interpolation="nearest", aspect="auto"
    )
    axes.set_xticks(range(len(labels)), labels, rotation=90)
    axes.set_yticks(range(len(labels)), labels)
    if len(values) <= most_numbered:
        for row, column in itertools.permutations(range(len(values)), 2):
            value = values[row, column]
            colour = "white" if abs(value) > 0.6 else DATA
            axes.text(column, row, f"{value:z.2f}", ha="center", va="center", c=colour, size=8)
    return image


def frailty_panel(
    axes: Axes, model: FrailtyCurve, reference: FrailtyCurve | None, rival: str | None = None
) -> None:
    """Draw the model's cdf of log M, and any `reference`: the truth's, unless it is a `rival`'s."""
    ends = []
    for curve, name, colour, style in (
        (model, "model", MODEL, "-"),
        (reference, rival or "true", RIVAL if rival else TRUTH, "--"),
    ):
        if curve is not None:
            axes.plot(curve.log_frailties, curve.cdf, style, c=colour, label=name)
            ends += list(np.interp([0.005, 0.995], curve.cdf, curve.log_frailties))
    axes.set(xlabel=model.axis, ylabel="distribution function")
    axes.set_xlim(min(ends) - 0.5, max(ends) + 0.5)
