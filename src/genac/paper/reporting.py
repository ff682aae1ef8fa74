"""`genac report`: rebuilding the tables, figures and page of a sweep or a reproduction."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from genac.data.named import Unavailable
from genac.errors import InputError
from genac.files import write_text
from genac.paper import figures, tables
from genac.report.tables import plain_markdown, terminal
from genac.runs.sweep import Job, jobs_in, summarise


@dataclass(frozen=True)
class Section:
    title: str
    build: Callable[[Path, list[Job]], str]
    is_table: bool = False  # a table shows its failed cells too


SECTIONS = {
    "table1": Section("Table 1: known copulas", tables.known_copulas, is_table=True),
    "table2": Section("Table 2: real data", tables.real_data, is_table=True),
    "table3": Section("Table 3: many dimensions", tables.known_copulas, is_table=True),
    "samples_known": Section("Samples: known copulas", figures.sample_grid),
    "samples_real": Section("Samples: real data", figures.sample_grid),
    "latent": Section("The learned latent variable", figures.latent),
    "density_time": Section("Time for the density", figures.density_time),
    "sampling_time": Section("Time for sampling", figures.sampling_time),
    "nested_clayton": Section("Nested Claytons", figures.nested),
    "nested_hetero": Section("Nested mixed families", figures.nested),
    "gan_progress": Section("Our GAN and a vanilla one", figures.gan_progress),
}


def write_report(folder: Path) -> list[Job]:
    """Prints and writes the report of a sweep, or of a folder of sweeps. Returns all their jobs."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder.")
    places = [folder] if jobs_in(folder) else [folder / name for name in SECTIONS]
    sweeps = {place: jobs for place in places if (jobs := jobs_in(place))}
    if not sweeps:
        raise InputError(f"{folder} holds no sweep. Name a folder that `genac train -m` wrote.")
    page = []
    for place, jobs in sweeps.items():
        table = summarise(place, jobs)
        if section := SECTIONS.get(jobs[0].manifest.experiment or ""):
            text = _write(section, place, jobs)
            page.append(text if place == folder else text.replace("![](", f"![]({place.name}/"))
        else:
            print(terminal(table), end="\n\n")
    if page:
        write_text(folder / "report.md", "\n\n".join(["# The paper, reproduced", *page]) + "\n")
        print(*page, sep="\n\n", end="\n\n")
    print(f"Folder: {folder}")
    return [job for jobs in sweeps.values() for job in jobs]


def _write(section: Section, folder: Path, jobs: list[Job]) -> str:
    usable = [job for job in jobs if section.is_table or not job.has_failed]
    protocol = plain_markdown(jobs[0].setting("protocol.name"))
    reasons = dict.fromkeys(job.status for job in jobs if job.status != "ok")
    notes = "\n".join(f"- {plain_markdown(reason)}" for reason in reasons)
    try:
        body = section.build(folder, usable) if usable else ""
    except Unavailable as error:
        body = f"Missing: {plain_markdown(error)}"
    return "\n\n".join(filter(None, [f"## {section.title} (protocol={protocol})", body, notes]))
