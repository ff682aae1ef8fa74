"""Whether a command is the one that started a folder's run, and the settings to go on under."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import combinations
from pathlib import Path
from typing import Any

from genac import __version__
from genac.errors import InputError
from genac.reading.formats import Request, open_table
from genac.reading.labels import DATES, IDS, ROW_NUMBERS
from genac.runs.dataset import load_dataset
from genac.runs.defaults import default_settings, flattened
from genac.runs.folder import INCIDENTAL, Manifest, RunFolder, command_of
from genac.runs.settings import Settings
from genac.table.table import Name

# The columns of a run that 0.1.0 started, which fitted some that now count as labels.

# Every choice among them is read and compared.
MOST_LABELS = 5


def older_columns(settings: Settings, digest: str | None) -> list[Name] | None:
    """Those that give the rows of `digest`, if that takes labels."""
    data = settings.data
    if data.path is None or data.columns is not None:
        return None
    with _quiet(), suppress(InputError):
        columns = open_table(Path(data.path).expanduser(), Request(None, data)).columns
        labels = [
            c for c in columns if c.values is not None and c.aside in (DATES, IDS, ROW_NUMBERS)
        ]
        for count in range(1, MOST_LABELS + 1):
            for back in combinations(labels[:MOST_LABELS], count):
                names = [column.name for column in columns if not column.aside or column in back]
                trial = settings.model_copy(
                    update={"data": data.model_copy(update={"columns": names})}
                )
                with suppress(InputError):
                    if load_dataset(trial).digest() == digest:
                        return names
    return None


@contextmanager
def _quiet() -> Iterator[None]:
    before = logging.root.manager.disable
    logging.disable(logging.INFO)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)


log = logging.getLogger(__name__)


def continued(folder: RunFolder, wanted: Manifest) -> Manifest:
    """The run to carry out in `folder`. Refuses a command that would mix two runs there.

    A default may have changed since an older release started the run. The command that started it
    then still means the stored settings.
    """
    held = folder.manifest()
    if held is None or not folder.has_work():
        return wanted
    stored, asked = _resolved(folder, held), Settings.parse(wanted.settings).resolved()
    stored |= {key: asked[key] for key in INCIDENTAL}
    if held.genac is None and (columns := older_columns(Settings.parse(stored), held.data_digest)):
        stored["data"]["columns"] = columns
    old, new = flattened(stored), flattened(asked)
    changes = {
        key: f"{key}={old.get(key)} in place of {new.get(key)}"
        for key in old | new
        if old.get(key) != new.get(key)
    }
    is_same_command = command_of(held.overrides) == command_of(wanted.overrides)
    is_inherited = is_same_command and held.genac != __version__
    if own := [key for key in changes if not _is_default(key, new.get(key))]:
        raise folder.taken(f"holds another run, with {changes[own[0]]}")
    if changes:
        listed = ", ".join(changes.values())
        if not is_inherited:
            raise folder.taken(f"holds another run, with {listed}")
        log.info(f"An older genac started this run, which keeps its settings: {listed}.")
    return held.model_copy(update={"settings": stored, "error": None, "data_unavailable": False})


def _resolved(folder: RunFolder, held: Manifest) -> dict[str, Any]:
    """Parsing gives each key that is newer than the run the value under which it was trained."""
    return Settings.parse(held.settings, f"{folder.path / 'run.json'}: ").resolved()


def _is_default(key: str, value: Any) -> bool:
    """Any other value comes from a config file of the user's, which has then been changed."""
    defaults = (flattened(default_settings(protocol)) for protocol in ("tuned", "paper"))
    return any(key in known and known[key] == value for known in defaults)
