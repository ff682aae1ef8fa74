"""model.json of versions 1 and 2, as version 3."""

from typing import Any


def upgraded(content: dict[str, Any]) -> dict[str, Any]:
    """Return the content in version 3, which names the kind of model that the keys implied."""
    if content.get("format_version") not in (1, 2):
        return content
    kind = "mixture" if "mixture" in content else "hac" if content.get("groups") else "ac"
    return content | {"format_version": 3, "model": kind}
