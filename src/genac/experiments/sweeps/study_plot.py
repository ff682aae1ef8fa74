"""A study's figure: its NLL gap and its training time against one key, in lines and panels."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter
from matplotlib.transforms import ScaledTranslation

from genac.experiments.report.figures import DATA, FAINT, figure, log_axis, short
from genac.experiments.sweeps.study import GAPS, Study, error_of, in_order, is_numeric

# Each line has a marker, for print in grey. Seven markers and ten colours tell 70 lines apart.
MARKERS = "os^Dv<>"
# Lines of one colour differ in these too.
DASHES = ("-", "--", ":", "-.")
# More panels than this go on in a new row.
PANELS_ACROSS = 4
# The x axis is logarithmic, unasked, if its values span more than this factor.
WIDE_SPAN = 8
# Neighbouring lines stand this many inches apart, so that one's bars do not hide another's.
LINE_SHIFT = 3 / 72
# A label is wrapped to fit its place, and cut only if it is longer than this many characters.
MAX_LABEL_CHARACTERS = 200
# About this many characters of a label fit into an inch.
CHARACTERS_PER_INCH = 14
# The x axis's labels are tilted if they have more characters than this in all, and wrapped at it.
TICK_CHARACTERS = 24
# The inches that tilting them adds under a panel.
TILTED_TICKS_HEIGHT = 0.6
# The inches that a legend's entry takes besides its text.
LEGEND_HANDLE_WIDTH = 0.55
# The inches that one more line of a wrapped label takes.
TEXT_LINE_HEIGHT = 0.16
# TrueType, since many journals refuse a PDF with matplotlib's Type 3 fonts.
PDF_FONT_TYPE = 42


@dataclass(frozen=True)
class Parts:
    """The swept keys along the x axis, of the lines, and of the panels if there are any."""

    x: str
    lines: list[str]
    panels: str | None

    @classmethod
    def of(cls, study: Study) -> "Parts":
        """Return the parts that the study's layout names, and choose the others.

        If no x is named, a numeric key is preferred. Every key that is left joins the lines, so
        that only seeds and splits are averaged.
        """
        named = study.layout.named
        free = [key for key in study.keys if key not in named.values()]
        numeric = [key for key in free if is_numeric(study.swept[key])]
        x = named.get("x") or [*numeric, *free, *named.values(), *study.averaged_keys][0]
        if not study.keys:
            free = study.averaged_keys  # Only seeds and splits were swept, so each run is a point.
        lines = [key for key in [named.get("lines"), *free] if key and key != x]
        return cls(x, lines, named.get("panels"))

    @property
    def keys(self) -> list[str]:
        """All the keys, each once."""
        return list(dict.fromkeys(filter(None, [self.panels, *self.lines, self.x])))


def plot_study(path: Path, study: Study) -> None:
    """Plot the study's measure and its seconds to train, each with bars of one standard error."""
    parts = Parts.of(study)
    means = study.means(parts.keys)
    means["line"] = [_label(row, parts.lines) for _, row in means.iterrows()]
    means["colour"], means["kind"] = _styles(means, parts.lines, "lines" in study.layout.named)
    panels = in_order(means[parts.panels]) if parts.panels else [""]
    measures_time = study.measure == "train seconds" or study.layout.y == "seconds.train"
    names = [study.measure] if measures_time else [study.measure, "train seconds"]
    across = min(len(panels), PANELS_ACROSS) if parts.panels else len(names)
    down = len(names) * math.ceil(len(panels) / across) if parts.panels else 1
    width = max(6.5, 2.2 * across)
    # A quarter of a panel's width goes to the y axis and its labels.
    titles = [_wrapped(f"{parts.panels} = {panel}", 0.75 * width / across) for panel in panels]
    ticks = _tick_labels(means[parts.x])
    handles = _legend(study, means, width)
    labels = [str(handle.get_label()) for handle in handles]
    widest = max((len(line) for label in labels for line in label.splitlines()), default=0)
    legend_columns = max(1, int(width / (LEGEND_HANDLE_WIDTH + widest / CHARACTERS_PER_INCH)))
    # The figure grows with its text, so that the panels keep their height.
    text_lines = down * (_most_breaks(titles) + _most_breaks(ticks))
    text_lines += math.ceil(len(labels) / legend_columns) * (1 + _most_breaks(labels))
    row_height = 2.3 + (TILTED_TICKS_HEIGHT if _are_tilted(ticks) else 0.0)
    height = 0.55 + row_height * down + TEXT_LINE_HEIGHT * text_lines
    with mpl.rc_context({"pdf.fonttype": PDF_FONT_TYPE}), figure(path, width, height) as made:
        for number, name in enumerate(names):
            first = None
            for place, panel in enumerate(panels):
                # Without panels the results stand side by side, and with them one above the other.
                row, column = divmod(place, across)
                index = (row * len(names) + number) * across + column if parts.panels else number
                axes = made.add_subplot(down, across, index + 1, sharey=first)
                first = first or axes
                shown = means[means[parts.panels] == panel] if parts.panels else means
                _draw_lines(axes, shown, means, parts.x, name)
                _label_x(axes, means[parts.x], ticks, study.layout.log)
                if column == 0:
                    axes.set_ylabel(f"test NLL: {name}" if name in GAPS else _wrapped(name, 2.0))
                if parts.panels and number == 0:
                    axes.set_title(titles[place])
            assert first is not None
            _scale_y(first, means[name], means[error_of(name)], study.layout.log)
        if handles:
            made.legend(handles=handles, loc="outside lower center", ncols=legend_columns)


def _wrapped(text: str, inches: float) -> str:
    """Return the text in lines of about `inches` at most, broken after spaces, / and _."""
    most, lines = int(inches * CHARACTERS_PER_INCH), [""]
    for word in re.findall(rf"[^ /_]{{1,{most}}}[ /_]?|.", short(text, MAX_LABEL_CHARACTERS)):
        if lines[-1] and len(lines[-1] + word) > most:
            lines.append("")
        lines[-1] += word
    return "\n".join(line.strip() for line in lines)


def _most_breaks(labels: list[str]) -> int:
    return max((label.count("\n") for label in labels), default=0)


def _label(row: pd.Series, keys: list[str]) -> str:
    return ", ".join(f"{key} = {row[key]}" for key in keys)


def _styles(means: pd.DataFrame, keys: list[str], is_named: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of each row's colour, and that of its marker and dashes.

    If the first of several keys was named, it alone sets the colour, and the others the rest.
    """
    if not is_named or len(keys) < 2:
        numbers = means["line"].factorize()[0]
        return numbers, numbers * len(DASHES)  # so that every line is solid
    others = means.groupby(keys[1:], sort=False).ngroup().to_numpy()
    return means[keys[0]].factorize()[0], others


def _style(row: pd.Series) -> dict[str, Any]:
    return {"color": f"C{row['colour']}", "marker": MARKERS[row["kind"] % len(MARKERS)]}


def _dashes(row: pd.Series) -> Any:
    return DASHES[row["kind"] % len(DASHES)]


def _positions(values: pd.Series) -> pd.Series:
    """Return where a key's values lie along the x axis: at their number, or else at 0, 1, 2..."""
    return values.astype(float) if is_numeric(values) else values.map(in_order(values).index)


def _draw_lines(axes: Axes, shown: pd.DataFrame, means: pd.DataFrame, key: str, name: str) -> None:
    """Draw the rows `shown` of all the `means`, so that a line looks the same in every panel."""
    labels = list(means["line"].unique())
    for label, line in shown.assign(x=_positions(means[key])).groupby("line", sort=False):
        number, line = labels.index(label), line.sort_values("x")
        shift = (number - (len(labels) - 1) / 2) * LINE_SHIFT
        style: dict[str, Any] = {
            **_style(line.iloc[0]),
            "markersize": 4.5,
            "transform": axes.transData + ScaledTranslation(shift, 0, axes.figure.dpi_scale_trans),
        }
        joined = _dashes(line.iloc[0]) if is_numeric(means[key]) else "none"
        bars = line[error_of(name)].fillna(0)
        axes.errorbar(line["x"], line[name], bars, ls=joined, lw=1.2, capsize=2, **style)
        if "fitted" in line:
            other = line.dropna(subset="fitted")
            axes.plot(other["x"], other[name], ls="none", mfc="white", zorder=3, **style)
    axes.axhline(0, c=FAINT, lw=0.6)


def _tick_labels(values: pd.Series) -> list[str]:
    """Return a label for each of a key's distinct values, in their order along the x axis."""
    if is_numeric(values):
        return [_with_minus(value) for value in in_order(values)]
    return [_wrapped(value, TICK_CHARACTERS / CHARACTERS_PER_INCH) for value in in_order(values)]


def _are_tilted(ticks: list[str]) -> bool:
    return sum(map(len, ticks)) > TICK_CHARACTERS


def _label_x(axes: Axes, values: pd.Series, texts: list[str], log: bool) -> None:
    """Scale the x axis, and give it a tick with one of the `texts` at each value of its key."""
    x = _positions(pd.Series(in_order(values)))
    is_log = is_numeric(values) and x.min() > 0 and (log or x.max() > WIDE_SPAN * x.min())
    if is_log:
        axes.set_xscale("log")
    scaled = np.log(x) if is_log else x
    margin = 0.1 * np.ptp(scaled) if is_numeric(values) and np.ptp(scaled) else 0.5
    ends = np.array([scaled.min() - margin, scaled.max() + margin])
    axes.set(xlim=np.exp(ends) if is_log else ends, xlabel=values.name)
    if _are_tilted(texts):
        axes.set_xticks(x, texts, rotation=30, ha="right", rotation_mode="anchor")
    else:
        axes.set_xticks(x, texts)
    axes.set_xticks([], minor=True)


def _scale_y(axes: Axes, values: pd.Series, errors: pd.Series, log: bool) -> None:
    """Fit the y axis to all the bars. A log scale is linear near 0 if a value is not positive."""
    low, high = values - errors.fillna(0), values + errors.fillna(0)
    if not log or not values.abs().max() > 0:
        axes.update_datalim([(1, low.min()), (1, high.max())], updatex=False)
        axes.autoscale(axis="y")
    elif values.min() > 0:
        # A bar that reaches 0 runs off the bottom of the panel.
        axes.set_ylim(low.where(low > 0, values / 2).min() / 1.3, high.max() * 1.3)
        log_axis(axes, "y")
    else:
        # The linear part ends at a power of ten, beyond every negative bar and the smallest value.
        linear = 10 ** np.ceil(np.log10(max(-low.min(), values[values != 0].abs().min())))
        axes.set_yscale("symlog", linthresh=linear)
        axes.set_ylim(-1.1 * linear, max(1.3 * high.max(), 1.1 * linear))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: _with_minus(f"{value:g}")))


def _with_minus(number: str) -> str:
    return number.replace("-", "\N{MINUS SIGN}")


def _legend(study: Study, means: pd.DataFrame, width: float) -> list[Line2D]:
    """Return an entry for each line, for hollow points and for failed runs, to fit `width`."""
    room = width - LEGEND_HANDLE_WIDTH
    handles = [
        Line2D([], [], ls=_dashes(row), label=_wrapped(row["line"], room), **_style(row))
        for _, row in means.drop_duplicates("line").iterrows()
        if row["line"]
    ]
    if "fitted" in means:
        label = "hollow: another model was fitted"
        handles.append(Line2D([], [], color=DATA, marker="o", mfc="white", ls="none", label=label))
    if failed := sum(job.has_failed for job in study.jobs):
        label = f"{failed} of {len(study.jobs)} runs have no result"
        handles.append(Line2D([], [], ls="none", label=label))
    return handles
