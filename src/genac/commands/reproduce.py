"""`genac reproduce`: the paper's experiments, one sweep after another, into one folder."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from genac.commands.overrides import FOLDER_KEYS, unquoted
from genac.errors import check_choice
from genac.paper.reporting import SECTIONS

SETS = {
    "tables": [name for name, section in SECTIONS.items() if section.is_table],
    "figures": [name for name, section in SECTIONS.items() if not section.is_table],
    "all": list(SECTIONS),
}
# These run one job at a time, so that no job slows another.
TIMED = ("density_time", "sampling_time")


def reproduce(arguments: list[str], launch: Callable[[list[str]], object]) -> Path:
    """Every argument but `experiment` and the folder is passed on to each sweep."""
    given = dict(argument.partition("=")[::2] for argument in arguments)
    passed = [
        item for item in arguments if item.partition("=")[0] not in ("experiment", *FOLDER_KEYS)
    ]
    named = next((unquoted(given[key]) for key in FOLDER_KEYS if key in given), None)
    folder = Path(named or f"outputs/{datetime.now():%Y-%m-%d_%H-%M-%S_%f}").expanduser()
    choices = given.get("experiment", "tables").split(",")
    for choice in choices:
        check_choice("experiment", choice, [*SETS, *SECTIONS])
    for name in dict.fromkeys(name for choice in choices for name in SETS.get(choice, [choice])):
        own = ["-m", f"experiment={name}", f"hydra.sweep.dir={folder / name}"]
        if "hydra/launcher" in given:
            launch([*own, *passed])
        elif name in TIMED:
            launch([*own, *(item for item in passed if not item.startswith("hydra.launcher."))])
        else:
            launch([*own, "hydra/launcher=joblib", *passed])
    return folder
