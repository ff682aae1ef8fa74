"""The commands that `genac fit` suggests at its end, with the table's own names and values."""

from pathlib import Path

import numpy as np

from genac.advice import as_words
from genac.experiments.runs.folder import Manifest
from genac.files import encodable
from genac.model.answers.risk.backtest import FEWEST_DAYS
from genac.model.joint.distribution import Joint
from genac.model.state import ModelState

# The suggested event lies beyond this quantile of each column.
EVENT_LEVEL = 0.9
# The return period of the suggested contour.
PERIOD = 100


def next_commands(state: ModelState, folder: Path, manifest: Manifest) -> str:
    """Return lines with commands that question the model in `folder`, to paste into a shell."""
    joint = state.joint
    numeric = [j for j, name in enumerate(joint.columns) if name not in joint.types]
    # A question about storms must name a column that defines them.
    pair = [j for j in dict.fromkeys([*joint.thresholds, *numeric]) if j not in joint.totals][:2]
    # A name that starts with a minus would be taken for a flag.
    names = [str(joint.columns[j]) for j in pair if not str(joint.columns[j]).startswith("-")]
    commands = [["sample", "-n", "1000", "-o", "scenarios.csv"], ["risk"]]
    if len(names) == 2:
        commands.insert(1, ["probability", *(_condition(joint, j) for j in pair)])
    if len(names) == 2 and not joint.transform.takes_changes:
        commands.append(["contour", *names, "--period", str(PERIOD), "--plot", "contour.png"])
    if path := manifest.settings["data"]["path"]:
        commands.append(["score", path, "-o", "scores.csv"])
        # A backtest on the training rows would flatter the model.
        if state.process.name != "none" and state.provenance.held_out >= FEWEST_DAYS:
            commands.append(["backtest", path, "--plot", "backtest.png"])
    lines = [f"  {as_words('genac', name, folder, *rest)}" for name, *rest in commands]
    return encodable("\n".join([f"Next, open {folder / 'report.html'}, or ask the model:", *lines]))


def _condition(joint: Joint, column: int) -> str:
    """Return a rare range of a column: a low one for returns and changes, and else a high one."""
    is_low = joint.transform.takes_changes
    u = np.array([1 - EVENT_LEVEL if is_low else EVENT_LEVEL])
    value, middle = joint.margins[column].from_uniform(np.append(u, 0.5))
    # The bound is rounded to two significant digits of its distance from the median.
    digits = 1 - int(np.floor(np.log10(abs(value - middle)))) if value != middle else 6
    return f"{joint.columns[column]}{'<=' if is_low else '>='}{round(value, digits):.12g}"
