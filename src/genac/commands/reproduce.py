"""`genac reproduce`, which runs the paper's experiments, and `genac report`, which ends a sweep."""

import sys
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from genac.commands.overrides import FOLDER_KEYS, unquoted
from genac.errors import InputError, check_choice
from genac.experiments.runs.folder import RunFolder, SweepPlan, locked, values_by_key
from genac.experiments.sweeps.reporting import SECTIONS, write_comparison, write_report
from genac.experiments.sweeps.study import Layout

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
    folder = Path(named).expanduser() if named else _new_folder()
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


def report(
    folders: list[Path], output: Path | None, missing_data_fails: bool, **options: Any
) -> int:
    """Write one folder's report, or a comparison of several, and return the exit status.

    That is 1 if a job has no result, else 0. A job whose data could not be fetched counts only if
    `missing_data_fails`. The `options` are those of a `Layout`.
    """
    layout = Layout(**options)
    if len(folders) > 1 or output:
        found = write_comparison(folders, output or _new_folder(), layout)
    else:
        found = write_report(folders[0], layout)
    failed = [job for job in found.jobs if job.has_failed]
    if failed:
        total, never = len(found.jobs), sum(not job.has_started for job in failed)
        note = f"; {never} never started" if never else ""
        print(f"genac: {len(failed)} of {total} runs have no result{note}", file=sys.stderr)
    if found.unstarted:
        print(f"genac: never started: {', '.join(found.unstarted)}", file=sys.stderr)
    has_failed = any(missing_data_fails or not job.manifest.data_unavailable for job in failed)
    return int(has_failed or bool(found.unstarted))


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


def _new_folder() -> Path:
    return Path(f"outputs/{datetime.now():%Y-%m-%d_%H-%M-%S_%f}")
