"""`genac reproduce`, which runs the paper's experiments."""

from collections.abc import Callable
from pathlib import Path

from genac.commands.overrides import FOLDER_KEYS, unquoted
from genac.errors import InputError, check_choice
from genac.experiments.paper.reproduction import SECTIONS
from genac.experiments.runs.folder import RunFolder, SweepPlan, locked, new_folder, values_by_key

SETS = {
    "tables": [name for name, section in SECTIONS.items() if section.kind == "table"],
    "figures": [name for name, section in SECTIONS.items() if section.kind == "figure"],
    "all": [name for name, section in SECTIONS.items() if section.kind != "extra"],
}


def reproduce(arguments: list[str], launch: Callable[[list[str]], object]) -> Path:
    """Run the chosen experiments as one sweep each, through `launch`, and return their folder.

    Every argument but `experiment` and the folder is passed on to each sweep.
    """
    given = values_by_key(arguments)
    passed = [item for item in arguments if _key(item) not in ("experiment", *FOLDER_KEYS)]
    named = next((unquoted(given[key]) for key in FOLDER_KEYS if key in given), None)
    folder = Path(named).expanduser() if named else new_folder()
    names = _experiments(arguments)
    launcher = [] if "hydra/launcher" in given else ["hydra/launcher=joblib"]
    with locked(folder):
        earlier = SweepPlan.read(folder)
        if earlier.jobs or RunFolder(folder).manifest():
            raise RunFolder(folder).taken("holds a run or a sweep, and no reproduction")
        SweepPlan(sweeps=list(dict.fromkeys([*earlier.sweeps, *names]))).write(folder)
        for name in names:
            sweep = ["-m", f"experiment={name}", f"hydra.sweep.dir={folder / name}"]
            try:
                launch([*sweep, *launcher, *passed])
            except InputError:
                # A command that is refused at once has planned nothing.
                if name == names[0] and earlier.sweeps:
                    earlier.write(folder)
                elif name == names[0]:
                    (folder / "plan.json").unlink()
                raise
    return folder


def _experiments(arguments: list[str]) -> list[str]:
    """Return the experiments that the arguments choose, each once; by default the tables.

    Every `experiment=` counts, since bash turns experiment={a,b} into experiment=a experiment=b.
    """
    values = [item.partition("=")[2] for item in arguments if _key(item) == "experiment"]
    choices = ",".join(values or ["tables"]).split(",")
    for choice in choices:
        check_choice("experiment", choice, [*SETS, *SECTIONS])
    return list(dict.fromkeys(name for choice in choices for name in SETS.get(choice, [choice])))


def _key(override: str) -> str:
    return override.lstrip("+").partition("=")[0]
