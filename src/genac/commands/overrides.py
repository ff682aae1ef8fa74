"""Preparing the arguments of `genac train` for Hydra, and rewording Hydra's errors.

Paths and column names are quoted here, since Hydra's grammar would reject them or take them for
numbers. What the shell did to an override without quotes is undone, or else reported.
"""

import difflib
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from genac.advice import as_key
from genac.errors import InputError, check_choice, warn
from genac.experiments.runs.defaults import GROUPS, default_settings, flattened
from genac.experiments.runs.folder import uninterpolated

# The keys whose value is one piece of text, which may hold any character.
TEXT_KEYS = ("copula.path", "data.path", "data.sheet", "data.missing", "data.separator")
# The keys whose value is a list of column names.
LIST_KEYS = ("data.columns", "data.events.peaks", "data.flips", "data.pivot", "model.tree")
# The keys that map column names to text, each with what that text is, and an example.
MAPPING_KEYS = {
    "data.censored": ("FLAG", "{loss:capped}"),
    "data.distributions": ("DISTRIBUTION", "{rain:genextreme}"),
}
# One entry of such a mapping, as in data.censored.loss=capped.
MAPPING_ENTRY = re.compile(rf"\+*({'|'.join(map(re.escape, MAPPING_KEYS))})\.(.+?)=(.+)")
FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir")
# Text in single or double quotes, inside which a backslash escapes that quote.
IN_QUOTES = r"""\s*(?:'((?:\\'|[^'])*)'|"((?:\\"|[^"])*)")\s*"""
# The same as a whole item of a list.
QUOTED = re.compile(IN_QUOTES + r"(?=[,\]]|$)")
# NAME:FLAG, either of which may be in quotes. A name without them may hold a colon.
PAIR = re.compile(rf"(?P<name>{IN_QUOTES}|[^,]+):(?P<flag>{IN_QUOTES}|[^,:]+)(?:,|$)")

OPTIONAL_GROUPS = ("preset", "model", "method", "architecture", "experiment")
# Hydra's own flags that take a value.
VALUE_FLAGS = (
    "--cfg", "-c", "--package", "-p", "--config-dir", "-cd", "--config-name", "-cn",
    "--config-path", "-cp", "--experimental-rerun",
)  # fmt: skip
# With one of these, Hydra prints something and runs nothing.
PRINTING_FLAGS = ("--cfg", "-c", "--info", "--help", "-h", "--hydra-help")


def prepared(arguments: list[str]) -> list[str]:
    """Return the arguments as Hydra needs them: flags first, then the quoted overrides."""
    _refuse_keys_as_flags(arguments)
    flags, overrides = _separated(arguments)
    _refuse_strays([item for item in overrides if not item.startswith("~")], takes_path=True)
    unset = [f"{group}=null" for group in OPTIONAL_GROUPS]
    overrides = [_as_names(item) for item in overrides if item not in unset]
    given = dict(item.partition("=")[::2] for item in overrides)
    is_sweep = (
        bool({"-m", "--multirun"} & {*flags})
        or "experiment" in given
        or given.get("hydra.mode") == "MULTIRUN"
    )
    launcher = given.get("hydra/launcher", "basic")
    if launcher != "basic" and not is_sweep and not only_prints(flags):
        raise InputError(
            f"A launcher starts the jobs of a sweep: add -m to use hydra/launcher={launcher}, "
            f"even for one job."
        )
    if is_sweep and "hydra.sweep.dir" not in given:
        overrides = [re.sub(r"^hydra\.run\.dir=", "hydra.sweep.dir=", item) for item in overrides]
    return [*flags, *_quoted_overrides(overrides, is_sweep)]


def override_values(overrides: list[str]) -> dict[str, Any]:
    """Return the value of each KEY=VALUE as `genac train` reads it, without composing a config."""
    _refuse_strays(overrides, takes_path=False)
    try:
        quoted = _quoted_overrides(overrides, is_sweep=False)
        parsed = OverridesParser.create().parse_overrides(quoted)
        if several := [item.input_line for item in parsed if item.is_sweep_override()]:
            raise InputError(f"{several[0]} holds several values. Give one.")
        config = OmegaConf.create({item.key_or_group: item.value() for item in parsed})
        values: Any = OmegaConf.to_container(config, resolve=True)
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(explained(error)) from None
    for key in MAPPING_KEYS:
        if isinstance(pairs := values.get(key), list) and all(len(pair) == 2 for pair in pairs):
            values[key] = dict(pairs)
    return values


def only_prints(arguments: list[str]) -> bool:
    """Whether a flag such as --help or --cfg makes Hydra print something and run nothing."""
    return any(argument.partition("=")[0] in PRINTING_FLAGS for argument in arguments)


def explained(error: Exception) -> str:
    """Return a one-line message for an error of Hydra's, with a remedy where one is known.

    For an unknown option of a config group, it raises the InputError that lists the choices.
    """
    text = str(error)
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, option = error.missing_cfg_file.rpartition("/")
        if group == "hydra/launcher" and option in ("submitit_slurm", "submitit_local"):
            return f"{group}={option} needs the extra `slurm`: pip install '.[slurm]'"
        check_choice(group, option, error.options)
    if unknown := re.search(r"Could not override '([^']+)'", text):
        return f"Unknown key {unknown[1]!r}. {_hint(unknown[1])}"
    if ambiguous := re.search(r"Ambiguous value for argument '(.+)'", text):
        return f"{ambiguous[1]} holds several values. To sweep over them, add -m."
    where = f"Cannot read {override!r}: " if (override := getattr(error, "override", None)) else ""
    return where + " ".join(text.split("\nSee https")[0].split("\nConfig search path")[0].split())


def _separated(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Split the arguments into Hydra's flags, with their values, and the overrides."""
    overrides: list[str] = []
    flags, rest = [], list(arguments)
    while rest:
        argument = rest.pop(0)
        if argument in ("--info", "-i"):
            has_topic = rest and re.fullmatch(r"[a-z][a-z-]*", rest[0])
            flags.append(f"--info={rest.pop(0) if has_topic else 'all'}")
        elif argument in VALUE_FLAGS:
            flags += [argument, rest.pop(0) if rest else ""]
        else:
            (flags if argument.startswith("-") else overrides).append(argument)
    return flags, overrides


def _refuse_strays(overrides: list[str], takes_path: bool) -> None:
    """Raise an InputError for a word that is no KEY=VALUE, as when the shell splits at a space."""
    for previous, word in zip(["", *overrides], overrides, strict=False):
        if "=" in word:
            continue
        is_cut = len(re.findall(r"[\[{]", previous)) > len(re.findall(r"[\]}]", previous))
        hint = ""
        if takes_path and Path(word).suffix and not is_cut:
            hint = f" For a table, write {as_key('data.path', word)}"
        elif previous:
            hint = f" If it belongs to {previous!r}, put that whole KEY=VALUE in quotes."
        raise InputError(f"Expected KEY=VALUE, got {word!r}.{hint}")


def _as_names(override: str) -> str:
    """Quote a config group's option where Hydra would take it for null or a number."""
    key, _, value = override.partition("=")
    if key.lstrip("+") not in (*GROUPS, "hydra/launcher"):
        return override
    typed = r"(?i)(?<![^,])(null|true|false|inf|nan|[-+.\de]+|\{.*\})(?![^,])"
    return f"{key}=" + re.sub(typed, r"'\1'", value)


def _hint(key: str) -> str:
    if key.startswith("hydra.launcher."):
        return "Choose a launcher that has it, as in -m hydra/launcher=submitit_slurm."
    close = _keys_ending_in(key) or difflib.get_close_matches(key, _keys(), n=1, cutoff=0.5)
    if not close:
        return "`genac train --cfg job` lists the keys."
    return f"Did you mean {' or '.join(map(repr, close))}?"


def _keys() -> list[str]:
    return list(dict.fromkeys([*flattened(default_settings("tuned")), *GROUPS]))


def _keys_ending_in(name: str) -> list[str]:
    """Return the key `name`, or else those whose last parts it is, as theta is of copula.theta."""
    return [name] if name in _keys() else [key for key in _keys() if key.endswith(f".{name}")]


def _refuse_keys_as_flags(arguments: list[str]) -> None:
    """Raise an InputError that shows dim=5 to one who wrote --dim 5 or --dim=5."""
    for argument, following in zip(arguments, [*arguments[1:], ""], strict=False):
        flag, _, value = argument.partition("=")
        if flag.startswith("--") and (keys := _keys_ending_in(flag[2:].replace("-", "_"))):
            is_value = following and not following.startswith("--") and "=" not in following
            value = value or (following if is_value else "VALUE")
            written = " or ".join(f"{key}={value}" for key in keys)
            raise InputError(f"{flag} is a key here, not a flag. Write {written}")


def _quoted_overrides(overrides: list[str], is_sweep: bool) -> list[str]:
    """Return the overrides with their paths and column names quoted for Hydra.

    In a sweep, commas still separate the swept values. The parts of a mapping are gathered into
    one list of pairs, whether the shell split its braces or each is data.censored.NAME=FLAG.
    """
    quoted, pairs = [], defaultdict(list)
    overrides = _with_mappings_joined(overrides, is_sweep)
    _warn_of_repeats(overrides)
    for override in overrides:
        if single := MAPPING_ENTRY.fullmatch(override):
            pairs[single[1]].append([unquoted(single[2]), unquoted(single[3])])
        else:
            quoted.append(_quote(override, is_sweep))
    for key in pairs:
        if any(item.lstrip("+").startswith(f"{key}=") for item in quoted):
            what = MAPPING_KEYS[key][0]
            raise InputError(f'Give "{key}={{NAME:{what}}}" or {key}.NAME={what}, not both.')
    return [*quoted, *(f"{key}={_spell(entries)}" for key, entries in pairs.items())]


def _with_mappings_joined(overrides: list[str], is_sweep: bool) -> list[str]:
    """Return the overrides with one for each mapping. Bash makes KEY=a:x KEY=b:y of its braces."""
    for key in MAPPING_KEYS:
        parts = [item for item in overrides if item.lstrip("+").startswith(f"{key}=")]
        values = list(dict.fromkeys(part.partition("=")[2] for part in parts))
        if len(values) < 2 or any(value == "null" or value.startswith("[[") for value in values):
            continue
        entries = [_without_braces(value) for value in values]
        # The shell multiplies out the mappings of a sweep, and which was which is lost.
        if is_sweep and any(len(_split(entry)) > 1 for entry in entries):
            raise InputError(
                f"{key} is given {len(parts)} times, as when the shell expands braces. "
                "To sweep over mappings, put the whole KEY=VALUE in quotes."
            )
        joined = f"{key}={{{','.join(filter(None, entries))}}}"
        overrides = [*(item for item in overrides if item not in parts), joined]
    return overrides


def _warn_of_repeats(overrides: list[str]) -> None:
    """Warn of each key that is given several values, of which Hydra keeps only the last."""
    given = defaultdict(list)
    for override in overrides:
        key, _, value = override.partition("=")
        # Hydra keeps every option that is appended to a config group.
        if not (key.startswith("~") or (key.startswith("+") and key[1:] in GROUPS)):
            given[key.lstrip("+")].append(value)
    for key, values in given.items():
        if len(set(values)) > 1:
            warn(
                f"{key} is given {len(values)} times, as when the shell expands braces, and only "
                f"the last is used: {values[-1]!r}. For a list or a sweep, join them with commas."
            )


def _quote(override: str, is_sweep: bool) -> str:
    key, equals, value = override.partition("=")
    name = key.lstrip("+")
    if not equals or value == "null":
        return override
    if name in FOLDER_KEYS:
        return f"{key}={_in_quotes(str(Path(unquoted(value)).expanduser()))}"
    if name in MAPPING_KEYS and not value.startswith("[["):
        choices = re.split(r"(?<=}),(?={|null$)|(?<=^null),", value) if is_sweep else [value]
        return f"{key}={','.join(_pairs(name, choice) for choice in choices)}"
    if name == "data.missing" and value.startswith("[") and value.endswith("]"):
        return _lists(key, value, is_sweep)
    if name in TEXT_KEYS:
        is_several = is_sweep and value != "," and not Path(value).expanduser().exists()
        texts = _items(value, nested=False) if is_several else [unquoted(value)]
        return f"{key}={','.join(map(_spell, texts))}"
    return _lists(key, value, is_sweep) if name in LIST_KEYS else override


def unquoted(text: str) -> str:
    """Return the text without its enclosing quotes, if it has any."""
    if match := QUOTED.fullmatch(text):
        return (match[1] or "").replace("\\'", "'") + (match[2] or "").replace('\\"', '"')
    return text


def _without_braces(text: str) -> str:
    return text[1:-1] if text.startswith("{") and text.endswith("}") else text


def _pairs(key: str, text: str) -> str:
    """Rewrite {NAME:FLAG,...} as a list of quoted pairs, since Hydra cannot quote a key."""
    if text == "null":
        return text
    inside = _without_braces(text)
    if PAIR.sub("", inside).strip():
        what, example = MAPPING_KEYS[key]
        raise InputError(f'Expected "{key}={{NAME:{what}}}", as in {example}, got {text}.')
    found = [pair.group("name", "flag") for pair in PAIR.finditer(inside)]
    mapping: dict[str, str] = {}
    for name, value in ([unquoted(part.strip()) for part in pair] for pair in found):
        if mapping.setdefault(name, value) != value:
            raise InputError(
                f"{key} gives {name!r} both {mapping[name]!r} and {value!r}. Give one, or sweep "
                f'with -m "{key}={{{name}:{mapping[name]}}},{{{name}:{value}}}".'
            )
    return _spell([list(pair) for pair in mapping.items()])


def _lists(key: str, value: str, is_sweep: bool) -> str:
    """Return an override whose value is a list of names, or in a sweep several, quoted."""
    choices = _split(value) if is_sweep else [value]
    return f"{key}={','.join(_names(key.lstrip('+'), choice) for choice in choices)}"


def _names(key: str, text: str) -> str:
    """Return one list of names in Hydra's syntax. Keywords such as null are left alone."""
    if text == "null" or (key == "data.flips" and text in ("auto", "none")):
        return text
    is_bracketed = text.startswith("[") and text.endswith("]") and len(_split(text)) == 1
    return _spell(_items(text[1:-1] if is_bracketed else text, nested=key == "model.tree"))


def _items(text: str, nested: bool) -> list:
    """Parse comma-separated names into a list, and brackets into sublists if `nested`."""
    parts = [part.strip() for part in _split(text)] if text.strip() else []
    return [
        _items(part[1:-1], nested) if nested and part[:1] + part[-1:] == "[]" else unquoted(part)
        for part in parts
    ]


def _split(text: str) -> list[str]:
    """Split the text at the commas that stand outside quotes and brackets."""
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
    """Write a string, or nested lists of strings, in Hydra's syntax."""
    if isinstance(item, list):
        return f"[{','.join(map(_spell, item))}]"
    return _in_quotes(uninterpolated(item))


def _in_quotes(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()
