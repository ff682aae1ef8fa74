"""The plot of a series with its events marked."""

from pathlib import Path

import numpy as np

from genac.experiments.report.figures import FAINT, MODEL, RIVAL, figure, part_of, wrapped
from genac.experiments.report.page import Image
from genac.tables.events import Events, Peaks

# More columns than this would leave each panel too low.
PANELS = 5
# A long series is drawn as the least and the greatest value in each of this many stretches.
STRETCHES = 1500


def plot_events(path: Path, found: Events) -> Image:
    """Plot each column over time, with the values that its events took, and any threshold."""
    series, rule, names = found.series, found.rule, found.series.values.columns.tolist()
    thresholds = (
        dict(zip(rule.columns, rule.thresholds, strict=True)) if isinstance(rule, Peaks) else {}
    )
    shown = list(dict.fromkeys([*thresholds, *names]))[:PANELS]
    times = series.calendar.times if series.calendar else np.arange(1, len(series.values) + 1)
    # The stretches are equal in time and not in rows, so that an outage shows as a gap.
    ticks = times.astype(np.int64)
    stretch = (ticks - ticks.min()) * (STRETCHES - 1) // max(np.ptp(ticks), 1)
    starts = np.flatnonzero(np.diff(stretch, prepend=-1))
    with figure(path, 8.0, 1.0 + 1.6 * len(shown)) as made:
        panels = made.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
        for axes, name in zip(panels, shown, strict=True):
            x, j = series.values[name].to_numpy(), names.index(name)
            if len(x) > 2 * STRETCHES:
                ends = np.fmin.reduceat(x, starts), np.fmax.reduceat(x, starts)
                axes.vlines(times[starts], *ends, color=FAINT, lw=0.6, label="series")
            else:
                axes.plot(times, x, c=FAINT, lw=0.5, label="series")
            marks = times[found.places[:, j]], found.table.values[name].to_numpy()
            axes.plot(*marks, "o", c=MODEL, ms=3, label="event")
            if name in thresholds:
                axes.axhline(thresholds[name], c=RIVAL, lw=0.8, ls="--", label="threshold")
            axes.set_title(wrapped(name, 7.0, 2), loc="left", size=9, y=1)
        panels[-1].set_xlabel("" if series.calendar else "row")
        made.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        count = f"{rule.count:,}"
        what = f"Peaks over threshold: {count} storms" if thresholds else f"{count} block maxima"
        made.suptitle(what + part_of(len(shown), len(names), "columns"))
    caption = f"The series, with the values that the model was fitted to. {rule.description}"
    if thresholds:
        caption += " If one storm has several dots, lengthen data.events.gap."
    return Image(path, caption)
