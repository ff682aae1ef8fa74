"""Keys and commands for messages, quoted so that they can be pasted into a shell as they are."""

import re
import shlex
from collections.abc import Mapping

# A name needs quotes of its own if it holds what parts a list or a mapping, or could lose an end.
SPECIAL = re.compile(r"""[][{},:'"]|^\s|\s$|^null$|^$""")


def as_key(key: str, value: object) -> str:
    """Return KEY=VALUE for a text, a list of names or a mapping of them, as one word of a shell."""
    if isinstance(value, Mapping):
        text = f"{{{','.join(f'{_name(k)}:{_name(v)}' for k, v in value.items())}}}"
    elif isinstance(value, list):
        text = f"[{','.join(map(_name, value))}]"
    else:
        text = _name(value)
    return shlex.quote(f"{key}={text}")


def as_words(*words: object) -> str:
    """Return the words of a command, or of a flag with its values, each quoted for a shell."""
    return shlex.join(map(str, words))


def _name(name: object) -> str:
    text = str(name)
    return '"' + text.replace('"', '\\"') + '"' if SPECIAL.search(text) else text
