"""`genac reproduce`: the paper's experiments, one sweep after another, into one folder."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from genac.commands.overrides import FOLDER_KEYS, unquoted
from genac.errors import InputError, check_choice
from genac.paper.reporting import SECTIONS
from genac.runs.folder import RunFolder, locked
from genac.runs.planned import Planned

SETS = {
    "tables": [name for name, section in SECTIONS.items() if section.kind == "table"],
    "figures": [name for name, section in SECTIONS.items() if section.kind == "figure"],
    "all": [name for name, section in SECTIONS.items() if section.kind != "extra"],
}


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
    names = list(dict.fromkeys(name for choice in choices for name in SETS.get(choice, [choice])))
    launcher = [] if "hydra/launcher" in given else ["hydra/launcher=joblib"]
    with locked(folder):
        earlier = Planned.read(folder)
        if earlier.jobs or RunFolder(folder).manifest():
            raise RunFolder(folder).taken("holds a run or a sweep, and no reproduction")
        Planned(sweeps=list(dict.fromkeys([*earlier.sweeps, *names]))).write(folder)
        for name in names:
            own = ["-m", f"experiment={name}", f"hydra.sweep.dir={folder / name}"]
            try:
                launch([*own, *launcher, *passed])
            except InputError:
                # A command that is refused at once has planned nothing.
                if name == names[0] and earlier.sweeps:
                    earlier.write(folder)
                elif name == names[0]:
                    (folder / "plan.json").unlink()
                raise
    return folder
