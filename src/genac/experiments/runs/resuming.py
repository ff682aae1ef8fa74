"""Whether a command is the one that started a folder's run, and the settings to go on under."""

import logging
from pathlib import Path
from typing import Any

from genac import __version__
from genac.compat.runs import is_same_fit_command, older_columns
from genac.errors import warn
from genac.experiments.runs.dataset import load_dataset
from genac.experiments.runs.defaults import default_settings, flattened
from genac.experiments.runs.folder import INCIDENTAL, Manifest, RunFolder, command_of
from genac.experiments.runs.settings import Settings
from genac.tables.reading.formats import Request, open_table
from genac.tables.reading.labels import DATES, IDS, ROW_NUMBERS
from genac.tables.table import Name

log = logging.getLogger(__name__)


def continued(folder: RunFolder, wanted: Manifest) -> Manifest:
    """Return the manifest to run in `folder`, or raise FolderTaken if it holds a different run.

    A default may have changed since an older release started the run. The command that started it
    then still means the stored settings.
    """
    held = folder.manifest()
    if held is None or not folder.has_work():
        return wanted
    stored, asked = _resolved(folder, held), Settings.parse(wanted.settings).resolved()
    stored |= {key: asked[key] for key in INCIDENTAL}
    if held.genac is None:  # Only 0.1.0 did not record its version.
        columns = _columns_of_first_release(Settings.parse(stored), held.data_digest)
        if columns:
            stored["data"]["columns"] = columns
    old, new = flattened(stored), flattened(asked)
    changes = {
        key: f"{key}={old.get(key)} in place of {new.get(key)}"
        for key in old | new
        if old.get(key) != new.get(key)
    }
    commands = command_of(held.overrides), command_of(wanted.overrides)
    is_same_command = commands[0] == commands[1] or is_same_fit_command(*commands, changes)
    is_inherited = is_same_command and held.genac != __version__
    if chosen := [key for key in changes if not _is_default(key, new.get(key))]:
        raise folder.taken(f"holds another run, with {changes[chosen[0]]}")
    if changes:
        listed = ", ".join(changes.values())
        if not is_inherited:
            raise folder.taken(f"holds another run, with {listed}")
        log.info(f"An older genac started this run, which keeps its settings: {listed}.")
    return held.model_copy(update={"settings": stored, "error": None, "data_unavailable": False})


def set_aside_doubtful_checkpoint(folder: RunFolder, wanted: Manifest) -> None:
    """Rename an older run's checkpoint, with a warning, if its rows cannot be confirmed.

    Before 0.5.0 a run with dynamics stored only a hash of its residuals. These differ between
    processors, so a mismatch need not mean another table. Training anew is right in either case.
    """
    held, checkpoint = folder.manifest(), folder.path / "checkpoint.pt"
    if held is None or held.table_digest or wanted.settings["model"]["dynamics"] == "none":
        return
    is_in_training = checkpoint.exists() and not (folder.path / "model.json").exists()
    if is_in_training and not wanted.has_rows_of(held):
        kept = checkpoint.replace(checkpoint.with_suffix(".old.pt"))
        warn(
            "The residuals are not those that this run started on: the processor, SciPy, arch or "
            f"the table has changed. So training starts again, and {kept.name} keeps the old state."
        )


def _resolved(folder: RunFolder, held: Manifest) -> dict[str, Any]:
    """Return the stored settings, with each newer key at the value that the run trained under."""
    return Settings.parse(held.settings, f"{folder.path / 'run.json'}: ").resolved()


def _is_default(key: str, value: Any) -> bool:
    """Whether `value` is the key's default under either protocol, and so may be a new default."""
    defaults = (flattened(default_settings(protocol)) for protocol in ("tuned", "paper"))
    return any(key in known and known[key] == value for known in defaults)


def _columns_of_first_release(settings: Settings, digest: str | None) -> list[Name] | None:
    """Return the columns that 0.1.0 fitted, if they include some that are now labels."""
    data = settings.data
    if data.path is None or data.columns is not None:
        return None
    path = Path(data.path).expanduser()

    def candidates() -> list[tuple[Name, bool]]:
        return [
            (c.name, bool(c.aside))
            for c in open_table(path, Request(None, data)).columns
            if not c.aside or (c.values is not None and c.aside in (DATES, IDS, ROW_NUMBERS))
        ]

    def gives_stored_rows(names: list[Name]) -> bool:
        trial = settings.model_copy(update={"data": data.model_copy(update={"columns": names})})
        return load_dataset(trial, trial.options()).digest() == digest

    return older_columns(candidates, gives_stored_rows)
