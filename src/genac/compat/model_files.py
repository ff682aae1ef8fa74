"""model.json of older versions, as today's."""

import struct
import zlib
from typing import Any

# Version 3 kept only the last row of a series, so how often its rows repeat must be assumed.
# The assumed probability that another row equals it, if its values have many decimals.
CHANCE_OF_A_ROW = 1e-9
# The same probability if its values are round, as ticks and counts are.
CHANCE_OF_A_ROUND_ROW = 0.05


def upgraded(content: dict[str, Any]) -> dict[str, Any]:
    """Return the content in version 5, whose new keys all have defaults."""
    content = _in_version_4(content)
    return content | {"format_version": 5} if content.get("format_version") == 4 else content


def _in_version_4(content: dict[str, Any]) -> dict[str, Any]:
    if content.get("format_version") in (1, 2):
        # Version 3 names the kind of model that the keys implied.
        kind = "mixture" if "mixture" in content else "hac" if content.get("groups") else "ac"
        content = content | {"format_version": 3, "model": kind}
    if content.get("format_version") != 3:
        return content
    try:
        return content | {"format_version": 4} | _rows_seen(content)
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError):
        return content | {"format_version": 4}  # Its damage is named when it is parsed.


def _rows_seen(content: dict[str, Any]) -> dict[str, Any]:
    """Return the keys in which version 4 says what a model has seen."""
    provenance = dict(content.get("provenance", {}))
    last, fingerprints = provenance.pop("last_date", None), provenance.pop("fingerprints", [])
    seen = {"ending": _ending(last, None), "fingerprints": fingerprints}
    keys = {"provenance": provenance, "seen": seen}
    if dynamics := content.get("dynamics"):
        snapshots = [dict(snapshot) for snapshot in dynamics["snapshots"]]
        for snapshot in snapshots:
            snapshot["ending"] = _ending(snapshot.pop("date"), snapshot.pop("row"))
        keys["dynamics"] = dynamics | {"snapshots": snapshots}
        seen["ending"] = snapshots[1]["ending"]  # The second snapshot follows the training rows.
    return keys


def _ending(date: str | None, row: list[float | None] | None) -> dict[str, Any] | None:
    """Return the stored form of a `tables.seen.Ending`, from version 3's last date and last row."""
    if date is None and row is None:
        return None
    values = [(value or 0.0) for value in row or []]
    is_round = all(abs(value - round(value, 4)) < 1e-10 for value in values)
    # Version 3 turned an ISO time with an offset to UTC, and could take the year 96 for 2096.
    return {
        "moment": date and {"time": date, "utc_offset": 0, "is_century_known": False},
        "hashes": [zlib.crc32(struct.pack(f"<{len(values)}f", *values))] if values else [],
        "chance": CHANCE_OF_A_ROUND_ROW if is_round else CHANCE_OF_A_ROW,
    }
