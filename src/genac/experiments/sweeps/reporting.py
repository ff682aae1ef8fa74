"""`genac report`: rebuilding the tables, figures and page of a sweep or a reproduction."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import pandas as pd

from genac import __version__
from genac.errors import InputError
from genac.experiments.paper import architecture, figures, tables
from genac.experiments.report.page import (
    Block,
    Image,
    Section,
    markdown,
    plain_markdown,
    terminal,
    write_page,
)
from genac.experiments.runs.folder import SweepPlan
from genac.experiments.sweeps.comparison import compare
from genac.experiments.sweeps.jobs import Job, jobs_in, run_in
from genac.experiments.sweeps.study import Layout, Study
from genac.files import write_text
from genac.tables.named import Unavailable

TITLE = "The paper, reproduced"
SUBTITLE = (
    "NLL is the mean negative log-likelihood of a row, in nats, "
    "on rows held out from training: lower is better. A gap is one NLL minus another, on the same "
    "rows."
)


@dataclass(frozen=True)
class Experiment:
    """An experiment's part of the report: its title, and the function that builds its blocks."""

    title: str
    build: Callable[[Path, list[Job]], list[Block]]
    # A table is built from the failed jobs too, and marks them. An extra is not in the paper, so
    # `genac reproduce` runs it only by name.
    kind: Literal["table", "figure", "extra"] = "figure"


@dataclass(frozen=True)
class Found:
    """What a report found in its folder: all jobs, and the experiments that never started."""

    jobs: list[Job]
    unstarted: list[str]  # a reproduction's experiments that never got as far as a plan


SECTIONS = {
    "table1": Experiment("Table 1: known copulas", tables.known_copulas, "table"),
    "table2": Experiment("Table 2: real data", tables.real_data, "table"),
    "table3": Experiment("Table 3: many dimensions", tables.known_copulas, "table"),
    "samples_known": Experiment("Samples: known copulas", figures.sample_grid),
    "samples_real": Experiment("Samples: real data", figures.sample_grid),
    "latent": Experiment("The learned frailty M", figures.latent),
    "density_time": Experiment("Time for the density", figures.density_time),
    "sampling_time": Experiment("Time for sampling", figures.sampling_time),
    "nested_clayton": Experiment("Nested Claytons", figures.nested),
    "nested_hetero": Experiment("Nested mixed families", figures.nested),
    "gan_progress": Experiment("Our GAN and a vanilla one", figures.gan_progress),
    "architecture": Experiment("Choosing an architecture", architecture.compare, "extra"),
}


def write_report(folder: Path, layout: Layout) -> Found:
    """Print and write the report of a sweep, or of a folder of sweeps, and return what it found.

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
    is_laid_out = layout != Layout()
    if is_laid_out and folder not in sweeps:
        raise InputError(
            f"{folder} holds a reproduction, and --x, --lines, --panels, --log and --format are "
            f"for one sweep. Name its folder, such as {[*sweeps, folder / 'table1'][0]}."
        )
    parts = []
    for place, jobs in sweeps.items():
        compared = compare(place, Study(jobs, [job.folder.name for job in jobs], layout))
        experiment = SECTIONS.get(jobs[0].manifest.experiment or "")
        if experiment and not is_laid_out:
            parts.append(_section(experiment, place, jobs))
        else:
            _show(place, f"A sweep of {len(jobs)} runs", jobs, compared)
    if unstarted:
        titles = [SECTIONS[name].title if name in SECTIONS else name for name in unstarted]
        parts.append(Section("Never started", [titles]))
    if parts:
        texts = [_as_markdown(part, folder) for part in parts]
        write_text(folder / "report.md", "\n\n".join([f"# {TITLE}", *texts]) + "\n")
        write_page(folder / "report.html", TITLE, parts, SUBTITLE)
        print(*texts, sep="\n\n", end="\n\n")
    print(f"Folder: {folder}")
    return Found([job for jobs in sweeps.values() for job in jobs], unstarted)


def write_comparison(folders: list[Path], output: Path, layout: Layout) -> Found:
    """Print one report of the runs and sweeps in `folders`, and write it into `output`."""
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
    print(f"Folder: {output}")
    return Found(jobs, [])


def _section(experiment: Experiment, folder: Path, jobs: list[Job]) -> Section:
    """Build an experiment's section, with notes on its warnings and its jobs without a result."""
    started = [job for job in jobs if job.has_started]
    usable = [job for job in started if experiment.kind == "table" or not job.has_failed]
    try:
        blocks = experiment.build(folder, usable) if usable else []
    except Unavailable as error:
        blocks = [f"Missing: {error}"]
    reasons = [job.status if job.has_failed else " ".join(job.warnings) for job in started]
    if notes := [*dict.fromkeys(filter(None, reasons)), *_mixed_releases(jobs)]:
        blocks.append(notes)
    if never := [" ".join(job.manifest.overrides) for job in jobs if not job.has_started]:
        warning = f"Incomplete: {len(never)} of {len(jobs)} jobs never started."
        blocks = [warning, *blocks, "Never started:", never]
    protocol = f" (protocol={started[0].setting('protocol.name')})" if started else ""
    return Section(experiment.title + protocol, blocks)


def _mixed_releases(jobs: list[Job]) -> list[str]:
    """Return a note if an older release started some of the finished runs, but not all."""
    finished = [job for job in jobs if not job.has_failed]
    older = sum(job.manifest.genac != __version__ for job in finished)
    note = f"An older genac started {older} of the {len(finished)} runs, under its own defaults."
    return [note] if 0 < older < len(finished) else []


def _show(folder: Path, title: str, jobs: list[Job], compared: list[Section]) -> None:
    """Print the sections that `compare` gave, and write them as report.html with the runs last."""
    notes = _mixed_releases(jobs)
    if len({job.metrics["run"]["data"] for job in jobs if job.metrics}) > 1:
        notes.append("The runs have different data, so compare their gaps and not their NLLs.")
    for block in [*(block for section in compared for block in section.blocks), *notes]:
        if isinstance(block, pd.DataFrame):
            print(terminal(block), end="\n\n")
        else:
            print(block.caption if isinstance(block, Image) else block, end="\n\n")
    runs, *results = compared
    sections = [*results, Section(runs.title, [*runs.blocks, *notes])]
    write_page(folder / "report.html", title, sections, SUBTITLE)


def _as_markdown(part: Section, folder: Path) -> str:
    def formatted(block: Block) -> str:
        if isinstance(block, Image):
            address = block.path.relative_to(folder).as_posix()
            return f"![]({address})\n\n{plain_markdown(block.caption)}"
        if isinstance(block, list):
            return "\n".join(f"- {plain_markdown(item)}" for item in block)
        return markdown(block) if isinstance(block, pd.DataFrame) else plain_markdown(block)

    return "\n\n".join([f"## {plain_markdown(part.title)}", *map(formatted, part.blocks)])
