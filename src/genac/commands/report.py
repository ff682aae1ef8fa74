"""`genac report`, which also ends every sweep and reproduction."""

import sys
from pathlib import Path
from typing import Any

from genac.errors import InputError
from genac.experiments.paper.reproduction import SECTIONS, write_reproduction
from genac.experiments.runs.folder import SweepPlan, new_folder
from genac.experiments.sweeps.jobs import Job, jobs_in
from genac.experiments.sweeps.reporting import write_comparison, write_sweep
from genac.experiments.sweeps.study import Layout


def report(
    folders: list[Path], output: Path | None, missing_data_fails: bool, **options: Any
) -> int:
    """Write one folder's report, or a comparison of several, and return the exit status.

    That is 1 if a job has no result, else 0. A job whose data could not be fetched counts only if
    `missing_data_fails`. The `options` are those of a `Layout`.
    """
    layout = Layout(**options)
    unstarted: list[str] = []
    if len(folders) > 1 or output:
        output = output or new_folder()
        jobs = write_comparison(folders, output, layout)
    else:
        jobs, unstarted = _report_folder(folders[0], layout)
    print(f"Folder: {output or folders[0]}")
    failed = [job for job in jobs if job.has_failed]
    if failed:
        never = sum(not job.has_started for job in failed)
        note = f"; {never} never started" if never else ""
        print(f"genac: {len(failed)} of {len(jobs)} runs have no result{note}", file=sys.stderr)
    if unstarted:
        print(f"genac: never started: {', '.join(unstarted)}", file=sys.stderr)
    has_failed = any(missing_data_fails or not job.manifest.data_unavailable for job in failed)
    return int(has_failed or bool(unstarted))


def _report_folder(folder: Path, layout: Layout) -> tuple[list[Job], list[str]]:
    """Report a sweep or a reproduction. Returns its jobs, and any experiments that never started.

    Under a layout of the user's own, one of the paper's experiments is a sweep like any other.
    """
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder.")
    if jobs := jobs_in(folder):
        sweeps = {folder: jobs}
    else:
        sweeps = {folder / name: jobs for name in SECTIONS if (jobs := jobs_in(folder / name))}
    unstarted = [name for name in SweepPlan.read(folder).sweeps if folder / name not in sweeps]
    if not sweeps and not unstarted:
        raise InputError(f"{folder} holds no sweep. Name a folder that `genac train -m` wrote.")
    if layout == Layout():
        write_reproduction(folder, sweeps, unstarted)
    elif folder in sweeps:
        write_sweep(folder, sweeps[folder], layout)
    else:
        raise InputError(
            f"{folder} holds a reproduction, and --x and the other flags of a figure are "
            f"for one sweep. Name its folder, such as {[*sweeps, folder / 'table1'][0]}."
        )
    return [job for jobs in sweeps.values() for job in jobs], unstarted
