"""Quoting paths and column names, which Hydra's grammar would reject or retype."""

import re
from pathlib import Path

from hydra.core.override_parser.types import Quote, QuotedString

from genac.errors import InputError
from genac.runs.folder import uninterpolated

TEXT_KEYS = ("data.path", "data.sheet", "data.missing", "data.separator")
LIST_KEYS = ("data.columns", "data.flips", "data.pivot", "model.tree")
CENSORED = "data.censored"
FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir")
IN_QUOTES = r"""\s*(?:'((?:\\'|[^'])*)'|"((?:\\"|[^"])*)")\s*"""
QUOTED = re.compile(IN_QUOTES + r"(?=[,\]]|$)")
# NAME:FLAG, either of which may be in quotes. A name without them may hold a colon.
PAIR = re.compile(rf"(?P<name>{IN_QUOTES}|[^,]+):(?P<flag>{IN_QUOTES}|[^,:]+)(?:,|$)")


def quote_overrides(overrides: list[str], is_sweep: bool) -> list[str]:
    quoted, pairs = [], []
    for override in overrides:
        if single := re.fullmatch(rf"\+*{re.escape(CENSORED)}\.(.+?)=(.+)", override):
            pairs.append([unquoted(single[1]), unquoted(single[2])])
        else:
            quoted.append(_quote(override, is_sweep))
    if pairs and any(item.lstrip("+").startswith(f"{CENSORED}=") for item in quoted):
        raise InputError(f"Give {CENSORED}={{NAME:FLAG}} or {CENSORED}.NAME=FLAG, not both.")
    return [*quoted, f"{CENSORED}={_spell(pairs)}"] if pairs else quoted


def _quote(override: str, is_sweep: bool) -> str:
    key, equals, value = override.partition("=")
    name = key.lstrip("+")
    if not equals or value == "null":
        return override
    if name in FOLDER_KEYS:
        return f"{key}={_in_quotes(str(Path(unquoted(value)).expanduser()))}"
    if name == CENSORED and not value.startswith("[["):
        choices = re.split(r"(?<=}),(?={|null$)|(?<=^null),", value) if is_sweep else [value]
        return f"{key}={','.join(map(_pairs, choices))}"
    if name == "data.missing" and value.startswith("[") and value.endswith("]"):
        return _lists(key, value, is_sweep)
    if name in TEXT_KEYS:
        is_several = is_sweep and value != "," and not Path(value).expanduser().exists()
        texts = _items(value, nested=False) if is_several else [unquoted(value)]
        return f"{key}={','.join(map(_spell, texts))}"
    return _lists(key, value, is_sweep) if name in LIST_KEYS else override


def unquoted(text: str) -> str:
    if match := QUOTED.fullmatch(text):
        return (match[1] or "").replace("\\'", "'") + (match[2] or "").replace('\\"', '"')
    return text


def _pairs(text: str) -> str:
    if text == "null":
        return text
    inside = text[1:-1] if text.startswith("{") and text.endswith("}") else text
    if PAIR.sub("", inside).strip():
        raise InputError(f"Expected {CENSORED}={{NAME:FLAG}}, as in {{loss:capped}}, got {text}.")
    found = [pair.group("name", "flag") for pair in PAIR.finditer(inside)]
    return _spell([[unquoted(part.strip()) for part in pair] for pair in found])


def _lists(key: str, value: str, is_sweep: bool) -> str:
    choices = _split(value) if is_sweep else [value]
    return f"{key}={','.join(_names(key.lstrip('+'), choice) for choice in choices)}"


def _names(key: str, text: str) -> str:
    if text == "null" or (key == "data.flips" and text in ("auto", "none")):
        return text
    is_bracketed = text.startswith("[") and text.endswith("]") and len(_split(text)) == 1
    return _spell(_items(text[1:-1] if is_bracketed else text, nested=key == "model.tree"))


def _items(text: str, nested: bool) -> list:
    parts = [part.strip() for part in _split(text)] if text.strip() else []
    return [
        _items(part[1:-1], nested) if nested and part[:1] + part[-1:] == "[]" else unquoted(part)
        for part in parts
    ]


def _split(text: str) -> list[str]:
    """At the commas that stand outside quotes and brackets."""
    parts, start, depth, at = [], 0, 0, 0
    while at < len(text):
        if (at == 0 or text[at - 1] in ",[") and (quoted := QUOTED.match(text, at)):
            at = quoted.end()
            continue
        depth += (text[at] == "[") - (text[at] == "]")
        if text[at] == "," and depth == 0:
            parts.append(text[start:at])
            start = at + 1
        at += 1
    if depth:
        raise InputError(f"The brackets of {text} do not pair up. Put such a name in quotes.")
    return [*parts, text[start:]]


def _spell(item: str | list) -> str:
    if isinstance(item, list):
        return f"[{','.join(map(_spell, item))}]"
    return _in_quotes(uninterpolated(item))


def _in_quotes(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()
