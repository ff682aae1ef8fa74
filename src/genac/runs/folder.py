"""A run's folder: claiming it, and reading back what became of the run."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from genac.errors import InputError
from genac.files import write_text
from genac.schema import Record

FORMAT_VERSION = 1
PLOTS = ("samples", "latent", "training", "tails", "taus", "tree", "progress")
FILES = (
    "config.yaml", "train.log", "model.json", "history.csv", "metrics.json", "checkpoint.pt",
    *(f"{plot}.png" for plot in PLOTS),
)  # fmt: skip
# Keys that change nothing in a run's result.
INCIDENTAL = ("threads", "checkpoint_seconds")


class FolderTaken(InputError):
    """A folder holds something that the run would overwrite."""


class Manifest(Record):
    """run.json: which run the folder belongs to."""

    format_version: int = FORMAT_VERSION
    experiment: str | None
    overrides: list[str]
    settings: dict[str, Any]
    data_digest: str | None = None
    error: str | None = None
    data_unavailable: bool = False


@dataclass(frozen=True)
class RunFolder:
    path: Path

    def manifest(self) -> Manifest | None:
        stored = self._json("run.json")
        if stored is not None and stored.get("format_version") != FORMAT_VERSION:
            raise InputError(f"{self.path} is from a newer genac. Upgrade genac to open it.")
        return None if stored is None else Manifest.parse(stored, f"{self.path / 'run.json'}: ")

    def metrics(self) -> dict[str, Any] | None:
        """Written last, so that a run has finished if and only if it has them."""
        return self._json("metrics.json")

    def write(self, name: str, content: dict[str, Any]) -> None:
        write_text(self.path / name, json.dumps(content, indent=2, ensure_ascii=False) + "\n")

    def check_is_free_for(self, wanted: Manifest) -> None:
        """Refuses to overwrite the work of another run, or files that no run wrote."""
        held, remedy = self.manifest(), "Choose another folder, or delete this one."
        if held is None:
            if taken := [name for name in FILES if (self.path / name).exists()]:
                raise FolderTaken(f"{self.path} already holds a {taken[0]}. {remedy}")
        elif self.has_work():
            if change := _first_change(held.settings, wanted.settings, ""):
                raise FolderTaken(f"{self.path} holds another run, with {change}. {remedy}")
            if wanted.data_digest not in (None, held.data_digest):
                raise FolderTaken(f"{self.path} holds a run on other rows. {remedy}")

    def has_work(self) -> bool:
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


def _first_change(held: dict[str, Any], wanted: dict[str, Any], prefix: str) -> str | None:
    """Only the stored keys count, so that a folder outlives the addition of new ones."""
    for key, value in held.items():
        if isinstance(value, dict) and isinstance(wanted.get(key), dict):
            if change := _first_change(value, wanted[key], f"{prefix}{key}."):
                return change
        elif value != wanted.get(key) and key not in INCIDENTAL:
            return f"{prefix}{key}={value} in place of {wanted.get(key)}"
    return None


def uninterpolated(value: Any) -> Any:
    """Escapes every `${` in nested containers, so that OmegaConf takes text as text."""
    if isinstance(value, dict):
        return {key: uninterpolated(item) for key, item in value.items()}
    if isinstance(value, list):
        return [uninterpolated(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value
