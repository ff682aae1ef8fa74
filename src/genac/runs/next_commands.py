"""The commands that `genac fit` suggests at its end, with the table's own names and values."""

import shlex
from pathlib import Path

import numpy as np

from genac.files import encodable
from genac.model.state import ModelState
from genac.runs.folder import Manifest

# The suggested event lies this far out in each column, and the contour at this return period.
EVENT_LEVEL, PERIOD = 0.9, 100


def next_commands(state: ModelState, folder: Path, manifest: Manifest) -> str:
    """Return a few lines that can be pasted into a shell."""
    numeric = [j for j, name in enumerate(state.columns) if name not in state.types]
    pair = [j for j in numeric if j not in state.totals][:2]
    names = [str(state.columns[j]) for j in pair if not str(state.columns[j]).startswith("-")]
    commands = [["sample", "-n", "1000", "-o", "scenarios.csv"], ["risk"]]
    if len(names) == 2:
        commands.insert(1, ["probability", *(_condition(state, j) for j in pair)])
    if len(names) == 2 and not state.transform.takes_changes:
        commands.append(["contour", *names, "--period", str(PERIOD), "--plot", "contour.png"])
    if path := manifest.settings["data"]["path"]:
        commands.append(["score", path, "-o", "scores.csv"])
        commands += [["backtest", path, "--plot", "backtest.png"]] * bool(state.dynamics)
    lines = [f"  genac {name} {shlex.join([str(folder), *rest])}" for name, *rest in commands]
    return encodable("\n".join([f"Next, open {folder / 'report.html'}, or ask the model:", *lines]))


def _condition(state: ModelState, column: int) -> str:
    """Return a rare range of a column: a low one for returns and changes, and else a high one."""
    is_low = state.transform.takes_changes
    u = np.array([1 - EVENT_LEVEL if is_low else EVENT_LEVEL])
    if state.margins is None:
        return f"{state.columns[column]}>={u[0]:g}"
    value, middle = state.margins[column].from_uniform(np.append(u, 0.5))
    # Two digits of its distance from the median.
    digits = 1 - int(np.floor(np.log10(abs(value - middle)))) if value != middle else 6
    return f"{state.columns[column]}{'<=' if is_low else '>='}{round(value, digits):.12g}"
