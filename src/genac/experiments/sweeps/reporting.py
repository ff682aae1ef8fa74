"""The report of a sweep, or of several runs and sweeps: its tables, its figure and its page."""

from pathlib import Path

import pandas as pd

from genac import __version__
from genac.errors import InputError
from genac.experiments.report.page import (
    Image,
    Linked,
    Section,
    terminal,
    write_page,
)
from genac.experiments.runs.folder import SweepPlan
from genac.experiments.sweeps.comparison import compare
from genac.experiments.sweeps.jobs import Job, jobs_in, run_in
from genac.experiments.sweeps.study import Layout, Study

SUBTITLE = (
    "NLL is the mean negative log-likelihood of a row, in nats, "
    "on rows held out from training: lower is better. A gap is one NLL minus another, on the same "
    "rows."
)


def compare_sweep(folder: Path, jobs: list[Job], layout: Layout) -> list[Section]:
    """Write a sweep's tables and figure into its folder, and return the sections that show them."""
    names = [job.folder.relative_to(folder).as_posix() for job in jobs]
    return compare(folder, Study(jobs, names, layout))


def write_sweep(folder: Path, jobs: list[Job], layout: Layout) -> None:
    """Print the report of one sweep, and write it into its folder."""
    _show(folder, f"A sweep of {len(jobs)} runs", jobs, compare_sweep(folder, jobs, layout))


def write_comparison(folders: list[Path], output: Path, layout: Layout) -> list[Job]:
    """Print one report of the runs and sweeps in `folders`, write it, and return their jobs."""
    jobs: list[Job] = []
    for folder in dict.fromkeys(folders):
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder.")
        if not (found := run_in(folder) or jobs_in(folder)):
            raise InputError(f"{folder} holds no run or sweep. Name a folder of `genac train`.")
        jobs += found
    if output.exists() and (run_in(output) or jobs_in(output) or SweepPlan.read(output).sweeps):
        raise InputError(f"{output} holds a run or a sweep, whose report this would overwrite.")
    study = Study(jobs, [str(job.folder) for job in jobs], layout)
    output.mkdir(parents=True, exist_ok=True)
    _show(output, f"A comparison of {len(jobs)} runs", jobs, compare(output, study))
    return jobs


def mixed_releases(jobs: list[Job]) -> list[str]:
    """Return a note if an older release started some of the finished runs, but not all."""
    finished = [job for job in jobs if not job.has_failed]
    older = sum(job.manifest.genac != __version__ for job in finished)
    note = f"An older genac started {older} of the {len(finished)} runs, under its own defaults."
    return [note] if 0 < older < len(finished) else []


def _show(folder: Path, title: str, jobs: list[Job], compared: list[Section]) -> None:
    """Print the sections that `compare` gave, and write them as report.html with the runs last."""
    notes = mixed_releases(jobs)
    if len({job.metrics["run"]["data"] for job in jobs if job.metrics}) > 1:
        notes.append("The runs have different data, so compare their gaps and not their NLLs.")
    for block in [*(block for section in compared for block in section.blocks), *notes]:
        if isinstance(block, pd.DataFrame | Linked):
            print(terminal(block.table if isinstance(block, Linked) else block), end="\n\n")
        else:
            print(block.caption if isinstance(block, Image) else block, end="\n\n")
    runs, *results = compared
    sections = [*results, Section(runs.title, [*runs.blocks, *notes])]
    write_page(folder / "report.html", title, sections, SUBTITLE)
