"""Whether a command is the one that started a folder's run, and the settings to go on under."""

import logging
from typing import Any

from genac import __version__
from genac.runs.defaults import default_settings, flattened
from genac.runs.folder import INCIDENTAL, Manifest, RunFolder, command_of
from genac.runs.older_columns import older_columns
from genac.runs.settings import Settings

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
