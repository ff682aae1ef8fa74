"""plan.json: what a sweep or a reproduction set out to run, so that its report can miss it."""

from pathlib import Path

from pydantic import Field

from genac.runs.folder import RunFolder
from genac.schema import Record

FORMAT_VERSION = 1


class Planned(Record):
    format_version: int = FORMAT_VERSION
    experiment: str | None = None
    jobs: list[list[str]] = Field(default_factory=list)  # of a sweep: each job's overrides
    sweeps: list[str] = Field(default_factory=list)  # of a reproduction: its experiments

    @classmethod
    def read(cls, folder: Path) -> "Planned":
        """Empty for a folder without one, as those of 0.1.0 are."""
        stored = RunFolder(folder).versioned("plan.json", FORMAT_VERSION)
        return cls.parse(stored or {}, f"{folder / 'plan.json'}: ")

    def write(self, folder: Path) -> None:
        RunFolder(folder).write("plan.json", self.model_dump())


def resume_hint(sweep: Path) -> str:
    is_part = (sweep.parent / "plan.json").exists() and Planned.read(sweep.parent).sweeps
    return f"To resume, repeat the command with hydra.run.dir={sweep.parent if is_part else sweep}"
