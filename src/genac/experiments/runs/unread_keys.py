"""Naming the keys that a command set and its run never read, and that so had no effect."""

from typing import Any, TypeVar

from genac.errors import warn
from genac.experiments.runs.defaults import flattened
from genac.experiments.runs.folder import Manifest, values_by_key
from genac.experiments.runs.settings import CopulaSettings, Extensible, LossSettings
from genac.schema import Record

Watched = TypeVar("Watched", bound=Record)


def watched(record: Watched, read: set[str], prefix: str = "") -> Watched:
    """Return a copy of nested settings that adds each dotted key to `read` when it is looked at."""
    fields = type(record).model_fields

    class Watching(type(record)):  # type: ignore[misc]
        def __getattribute__(self, name: str) -> Any:
            if name in fields:
                read.add(prefix + name)
            return super().__getattribute__(name)

    values = {
        name: watched(value, read, f"{prefix}{name}.") if isinstance(value, Record) else value
        for name, value in record
    }
    return Watching.model_construct(**values)


def warn_of_unread_keys(manifest: Manifest, read: set[str]) -> None:
    """Warn of each key, or group of keys, that the overrides set and that is not in `read`."""
    # These go to the user's own code, whose reading of them cannot be watched.
    records: dict[str, type[Record]] = {
        "copula": CopulaSettings,
        "loss": LossSettings,
        "metric": Extensible,
    }
    user_keys = {
        f"{group}.{key}"
        for group, record in records.items()
        for key in manifest.settings.get(group, ())
        if key not in record.model_fields
    }
    known = {*manifest.settings, *flattened(manifest.settings)} - user_keys
    typed = values_by_key(manifest.overrides)
    # The entries of a mapping, such as model.network, are read as one.
    keys = [key for key in typed if key in known and not key.startswith("model.network.")]
    if unread := [key for key in keys if key not in read]:
        verb, them = ("has", "it") if len(unread) == 1 else ("have", "them")
        warn(f"{', '.join(unread)} {verb} no effect: this run never uses {them}.")
