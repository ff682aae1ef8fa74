"""The report of a reproduction: a section for each of the paper's experiments that was run."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import pandas as pd

from genac.experiments.paper import architecture, figures, tables
from genac.experiments.report.page import (
    Block,
    Image,
    Section,
    markdown,
    plain_markdown,
    write_page,
)
from genac.experiments.sweeps.jobs import Job
from genac.experiments.sweeps.reporting import SUBTITLE, compare_sweep, mixed_releases, write_sweep
from genac.experiments.sweeps.study import Layout
from genac.files import write_text
from genac.tables.named import Unavailable

TITLE = "The paper, reproduced"


@dataclass(frozen=True)
class Experiment:
    """An experiment's part of the report: its title, and the function that builds its blocks."""

    title: str
    build: Callable[[Path, list[Job]], list[Block]]
    # A table is built from the failed jobs too, and marks them. An extra is not in the paper, so
    # `genac reproduce` runs it only by name.
    kind: Literal["table", "figure", "extra"] = "figure"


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


def write_reproduction(folder: Path, sweeps: dict[Path, list[Job]], unstarted: list[str]) -> None:
    """Print and write the report of these sweeps, and name the experiments that never started.

    A sweep that is none of the paper's experiments gets the report of any sweep.
    """
    parts = []
    for place, jobs in sweeps.items():
        if experiment := SECTIONS.get(jobs[0].manifest.experiment or ""):
            compare_sweep(place, jobs, Layout())
            parts.append(_section(experiment, place, jobs))
        else:
            write_sweep(place, jobs, Layout())
    if unstarted:
        titles = [SECTIONS[name].title if name in SECTIONS else name for name in unstarted]
        parts.append(Section("Never started", [titles]))
    if parts:
        texts = [_as_markdown(part, folder) for part in parts]
        write_text(folder / "report.md", "\n\n".join([f"# {TITLE}", *texts]) + "\n")
        write_page(folder / "report.html", TITLE, parts, SUBTITLE)
        print(*texts, sep="\n\n", end="\n\n")


def _section(experiment: Experiment, folder: Path, jobs: list[Job]) -> Section:
    """Build an experiment's section, with notes on its warnings and its jobs without a result."""
    started = [job for job in jobs if job.has_started]
    usable = [job for job in started if experiment.kind == "table" or not job.has_failed]
    try:
        blocks = experiment.build(folder, usable) if usable else []
    except Unavailable as error:
        blocks = [f"Missing: {error}"]
    reasons = [job.status if job.has_failed else " ".join(job.warnings) for job in started]
    if notes := [*dict.fromkeys(filter(None, reasons)), *mixed_releases(jobs)]:
        blocks.append(notes)
    if never := [" ".join(job.manifest.overrides) for job in jobs if not job.has_started]:
        warning = f"Incomplete: {len(never)} of {len(jobs)} jobs never started."
        blocks = [warning, *blocks, "Never started:", never]
    protocol = f" (protocol={started[0].setting('protocol.name')})" if started else ""
    return Section(experiment.title + protocol, blocks)


def _as_markdown(part: Section, folder: Path) -> str:
    def formatted(block: Block) -> str:
        if isinstance(block, Image):
            address = block.path.relative_to(folder).as_posix()
            return f"![]({address})\n\n{plain_markdown(block.caption)}"
        if isinstance(block, list):
            return "\n".join(f"- {plain_markdown(item)}" for item in block)
        return markdown(block) if isinstance(block, pd.DataFrame) else plain_markdown(block)

    return "\n\n".join([f"## {plain_markdown(part.title)}", *map(formatted, part.blocks)])
