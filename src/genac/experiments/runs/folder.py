"""The folders of runs and sweeps: their lock, and the records of what they hold.

run.json says which run a folder belongs to. plan.json lists what a sweep or a reproduction set out
to run, so that its report can name the jobs that never started.
"""

import errno
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import filelock
from pydantic import Field

from genac.advice import as_key
from genac.errors import InputError, warn
from genac.files import write_text, writing_to
from genac.schema import Record

FORMAT_VERSION = 1  # of metrics.json
MANIFEST_VERSION = 3  # of run.json
PLAN_VERSION = 1  # of plan.json
PLOTS = (
    "samples", "latent", "training", "tails", "taus", "tree", "progress", "margins", "units",
    "classes", "generator", "events",
)  # fmt: skip
# What a run may write besides run.json, and so what it could overwrite.
FILES = (
    "config.yaml", "train.log", "model.json", "history.csv", "metrics.json", "checkpoint.pt",
    "test_nll.csv", "network.pt", "report.html", *(f"{plot}.png" for plot in PLOTS),
)  # fmt: skip
# Keys that change nothing in a run's result.
INCIDENTAL = ("threads", "checkpoint_seconds")
# How a file system without locks answers, such as Lustre mounted without flock.
NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)


class FolderTaken(InputError):
    """A folder holds something that the run would overwrite."""


class DamagedModel(InputError):
    """A run finished, but its model.json no longer loads."""


class Manifest(Record):
    """run.json: which run the folder belongs to."""

    format_version: int = MANIFEST_VERSION
    genac: str | None = None  # the release that started the run; 0.1.0 did not say
    experiment: str | None
    overrides: list[str]
    settings: dict[str, Any]
    data_digest: str | None = None
    table_digest: str | None = None  # None for drawn rows, and before version 3
    error: str | None = None
    data_unavailable: bool = False

    def has_rows_of(self, held: "Manifest") -> bool:
        """Return whether the rows are those of the run `held`, as far as both are known yet."""
        # The table comes first, since a filter's residuals differ between versions of SciPy.
        if self.table_digest and held.table_digest:
            return self.table_digest == held.table_digest
        return self.data_digest in (None, held.data_digest)


@dataclass(frozen=True)
class RunFolder:
    """The folder of one run, which need not exist yet."""

    path: Path

    def manifest(self) -> Manifest | None:
        """Return the content of run.json, or None if there is no such file."""
        stored = self.versioned("run.json", MANIFEST_VERSION)
        return None if stored is None else Manifest.parse(stored, f"{self.path / 'run.json'}: ")

    def versioned(self, name: str, newest: int) -> dict[str, Any] | None:
        """Return a JSON file's content less its format version, or None if it is absent.

        Raises InputError unless that version is from 1 to `newest`.
        """
        stored = self._json(name)
        if stored is not None and stored.pop("format_version", None) not in range(1, newest + 1):
            raise InputError(f"{self.path} is from a newer genac. Upgrade genac to open it.")
        return stored

    def metrics(self) -> dict[str, Any] | None:
        """Return the content of metrics.json, or None. Only a finished run has this file."""
        return self._json("metrics.json")

    def result(self) -> dict[str, Any] | None:
        """Return `metrics`, or raise DamagedModel if the run finished and its model is unusable."""
        # Imported here, so that help and mistakes in the arguments need not wait for torch.
        from genac.model import file

        if (metrics := self.metrics()) is not None:
            try:
                file.read(self.path / "model.json")
            except InputError as error:
                raise DamagedModel(
                    f"The run finished, but its model does not load. {error} Restore that file, "
                    f"or delete metrics.json beside it and repeat the command to train again."
                ) from None
        return metrics

    def write(self, name: str, content: dict[str, Any]) -> None:
        """Write `content` as JSON to the file `name`, atomically."""
        write_text(self.path / name, json.dumps(content, indent=2, ensure_ascii=False) + "\n")

    def check_is_free_for(self, wanted: Manifest) -> None:
        """Raise FolderTaken if the folder holds a run on other rows, or files of no run."""
        held = self.manifest()
        if held is None:
            if found := [name for name in (*FILES, "plan.json") if (self.path / name).exists()]:
                raise self.taken(f"already holds a {found[0]}")
        elif self.has_work() and not wanted.has_rows_of(held):
            cause = "" if held.genac else ": the table has changed, or genac 0.1.0 misread it"
            raise self.taken(f"holds a run on other rows{cause}")

    def taken(self, reason: str) -> FolderTaken:
        """Return the error that refuses this folder for `reason`, for the caller to raise."""
        return FolderTaken(f"{self.path} {reason}. Choose another folder, or delete this one.")

    def has_work(self) -> bool:
        """Whether the folder holds a model or a checkpoint."""
        return any((self.path / name).exists() for name in ("model.json", "checkpoint.pt"))

    def _json(self, name: str) -> dict[str, Any] | None:
        path = self.path / name
        if not path.is_file():
            return None
        try:
            content = json.loads(path.read_bytes())
        except ValueError:
            content = None
        if not isinstance(content, dict):
            raise InputError(f"{path} is damaged. Delete its folder to run it again.")
        return content


class SweepPlan(Record):
    """plan.json: the jobs of a sweep, or the experiments of a reproduction."""

    format_version: int = PLAN_VERSION
    experiment: str | None = None
    jobs: list[list[str]] = Field(default_factory=list)  # of a sweep: each job's overrides
    sweeps: list[str] = Field(default_factory=list)  # of a reproduction: its experiments

    @classmethod
    def read(cls, folder: Path) -> "SweepPlan":
        """Return the folder's plan, or an empty one if it has none, as under 0.1.0."""
        stored = RunFolder(folder).versioned("plan.json", PLAN_VERSION)
        return cls.parse(stored or {}, f"{folder / 'plan.json'}: ")

    def write(self, folder: Path) -> None:
        """Write this plan to the folder's plan.json."""
        RunFolder(folder).write("plan.json", self.model_dump())


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder and hold its lock, or raise FolderTaken if another process holds it.

    The operating system frees the lock if the process dies. A folder that is left empty is removed,
    so that a refused command leaves no trace. A file system without locks gets a warning.
    """
    file = folder / ".lock"
    # A soft lock could outlive a crash, and then nobody could resume.
    lock = filelock.FileLock(file, timeout=0, fallback_to_soft=False)
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise FolderTaken(
                f"Another genac is writing to {folder}. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise
            warn("This file system has no locks, so never let two commands write to one folder.")
    try:
        yield
    finally:
        with suppress(OSError):
            file.unlink()
        lock.release()
        if folder.resolve() != Path.cwd():
            with suppress(OSError):
                folder.rmdir()


def values_by_key(overrides: list[str]) -> dict[str, str]:
    """Return the text of each override's value under its key, without a + before that key."""
    parts = (override.lstrip("+").partition("=") for override in overrides)
    return {key: value for key, _, value in parts}


def command_of(overrides: list[str]) -> dict[str, str]:
    """Return the overrides that affect a run's result, by key, so that their order is ignored."""
    return {key: value for key, value in values_by_key(overrides).items() if key not in INCIDENTAL}


def uninterpolated(value: Any) -> Any:
    """Return nested containers with every `${` escaped, so that OmegaConf does not expand it."""
    if isinstance(value, dict):
        return {key: uninterpolated(item) for key, item in value.items()}
    if isinstance(value, list):
        return [uninterpolated(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def new_folder() -> Path:
    """Return a folder in outputs/ that is named for this moment."""
    return Path(f"outputs/{datetime.now():%Y-%m-%d_%H-%M-%S_%f}")


def resume_hint(sweep: Path) -> str:
    """Return the sentence that says how to resume a sweep, or the reproduction that it is in."""
    folder = sweep.parent if SweepPlan.read(sweep.parent).sweeps else sweep
    return f"To resume, repeat the command with {as_key('hydra.run.dir', folder)}"
