"""A study's figure: its NLL gap and its training time against one key, in lines and panels."""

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

from genac.report.figures import DATA, FAINT, figure, log_axis, short
from genac.runs.study import RIVALS, Study, error_of, in_order, is_numeric

# Each line has its own marker, for print in grey. Seven and the ten colours repeat only after 70.
MARKERS = "os^Dv<>"
# More panels than this go on in a new row.
PANELS_ACROSS = 4
# The x axis is logarithmic, unasked, if its values span more than this factor.
WIDE_SPAN = 8
# Neighbouring lines stand this many inches apart, so that one's bars do not hide another's.
LINE_SHIFT = 3 / 72
# A value in a legend or a title is cut to this many characters.
LABEL_LENGTH = 40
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
        """Follow the study's layout. An x that it leaves open is a numeric key if there is one.

        Every other key joins the lines, so that only seeds and splits are averaged.
        """
        named = study.layout.named
        free = [key for key in study.keys if key not in named.values()]
        replicates = [key for key in study.swept.columns[1:] if key not in study.keys]
        numeric = [key for key in free if is_numeric(study.swept[key])]
        x = named.get("x") or [*numeric, *free, *named.values(), *replicates][0]
        if not study.keys:
            free = replicates  # Nothing but seeds and splits was swept, so each run is a point.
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
    panels = in_order(means[parts.panels]) if parts.panels else [""]
    names = list(dict.fromkeys([study.measure, "train seconds"]))
    across = min(len(panels), PANELS_ACROSS) if parts.panels else len(names)
    down = len(names) * -(-len(panels) // across) if parts.panels else 1
    size = max(6.5, 2.2 * across), 0.7 + 2.3 * down
    with mpl.rc_context({"pdf.fonttype": PDF_FONT_TYPE}), figure(path, *size) as made:
        for number, name in enumerate(names):
            first = None
            for place, panel in enumerate(panels):
                row, column = divmod(place, across)
                index = (row * len(names) + number) * across + column if parts.panels else number
                axes = made.add_subplot(down, across, index + 1, sharey=first)
                first = first or axes
                shown = means[means[parts.panels] == panel] if parts.panels else means
                _draw_lines(axes, shown, means, parts.x, name)
                _label_x(axes, means[parts.x], study.layout.log)
                if column == 0:
                    axes.set_ylabel(f"test NLL: {name}" if name in RIVALS else name)
                if parts.panels and number == 0:
                    axes.set_title(f"{parts.panels} = {short(panel, LABEL_LENGTH)}")
            assert first is not None
            _scale_y(first, means[name], means[error_of(name)], study.layout.log)
        if handles := _legend(study, means):
            widest = max(len(str(handle.get_label())) for handle in handles)
            # An entry takes about half an inch, and a fifteenth more for each character.
            columns = max(1, int(size[0] / (0.55 + widest / 15)))
            made.legend(handles=handles, loc="outside lower center", ncols=columns)


def _label(row: pd.Series, keys: list[str]) -> str:
    return ", ".join(f"{key} = {row[key]}" for key in keys)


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
            "color": f"C{number}",
            "marker": MARKERS[number % len(MARKERS)],
            "markersize": 4.5,
            "transform": axes.transData + ScaledTranslation(shift, 0, axes.figure.dpi_scale_trans),
        }
        joined = "-" if is_numeric(means[key]) else "none"
        bars = line[error_of(name)].fillna(0)
        axes.errorbar(line["x"], line[name], bars, ls=joined, lw=1.2, capsize=2, **style)
        if "fitted" in line:
            other = line.dropna(subset="fitted")
            axes.plot(other["x"], other[name], ls="none", mfc="white", zorder=3, **style)
    axes.axhline(0, c=FAINT, lw=0.6)


def _label_x(axes: Axes, values: pd.Series, log: bool) -> None:
    """Give the x axis a tick at each value of its key."""
    labels = pd.Series(in_order(values))
    x = _positions(labels)
    is_log = is_numeric(values) and x.min() > 0 and (log or x.max() > WIDE_SPAN * x.min())
    if is_log:
        axes.set_xscale("log")
    scaled = np.log(x) if is_log else x
    margin = 0.1 * np.ptp(scaled) if is_numeric(values) and np.ptp(scaled) else 0.5
    ends = np.array([scaled.min() - margin, scaled.max() + margin])
    axes.set(xlim=np.exp(ends) if is_log else ends, xlabel=values.name)
    texts = [_with_minus(label) if is_numeric(values) else short(label) for label in labels]
    # About so many characters fit side by side under a panel.
    if sum(map(len, texts)) > 24:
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
        linear = 10 ** np.ceil(np.log10(max(-low.min(), values[values != 0].abs().min())))
        axes.set_yscale("symlog", linthresh=linear)
        axes.set_ylim(-1.1 * linear, max(1.3 * high.max(), 1.1 * linear))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: _with_minus(f"{value:g}")))


def _with_minus(number: str) -> str:
    return number.replace("-", "\N{MINUS SIGN}")


def _legend(study: Study, means: pd.DataFrame) -> list[Line2D]:
    """Return an entry for each line, and for whatever the lines alone would hide."""
    handles = [
        Line2D([], [], color=f"C{number}", marker=MARKERS[number % len(MARKERS)], label=label)
        for number, label in enumerate(short(line, 100) for line in means["line"].unique())
        if label
    ]
    if "fitted" in means:
        label = "hollow: another model was fitted"
        handles.append(Line2D([], [], color=DATA, marker="o", mfc="white", ls="none", label=label))
    if failed := sum(job.has_failed for job in study.jobs):
        label = f"{failed} of {len(study.jobs)} runs have no result"
        handles.append(Line2D([], [], ls="none", label=label))
    return handles
