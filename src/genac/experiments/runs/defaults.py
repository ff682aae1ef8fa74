"""The keys of a run and their defaults, as the bundled configs give them."""

from functools import cache
from typing import Any

from omegaconf import OmegaConf

from genac.files import bundled

# The bundled config groups.
GROUPS = (
    "preset",
    "copula",
    "data",
    "model",
    "loss",
    "protocol",
    "method",
    "architecture",
    "experiment",
)


@cache
def default_settings(protocol: str) -> Any:
    """Return the default settings under `protocol` as nested dicts. Cached: do not modify."""
    names = "train", "protocol/tuned", f"protocol/{protocol}"
    top, *layers = map(bundled_config, names)
    return OmegaConf.to_container(OmegaConf.merge(top, {"protocol": OmegaConf.merge(*layers)}))


def bundled_config(name: str) -> Any:
    """Return one file of configs/, named without its ending, as nested dicts."""
    return OmegaConf.to_container(OmegaConf.load(bundled("configs") / f"{name}.yaml"))


def flattened(values: dict, prefix: str = "") -> dict[str, Any]:
    """Return nested settings as one dict with dotted keys, as overrides name them."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = f"{prefix}{key}"
        flat |= flattened(value, f"{name}.") if isinstance(value, dict) else {name: value}
    return flat
