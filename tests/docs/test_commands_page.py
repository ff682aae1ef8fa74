"""docs/commands.md has every command and flag of the parser, with its defaults, and no other."""

import re

import pytest
from hydra._internal.utils import get_args_parser
from support import ROOT

from genac.commands.arguments import QUESTIONS, parser

PAGE, NEW_ROWS = (ROOT / "docs/commands.md").read_text("utf-8").split("## New rows")
# Each command's arguments, as its heading gives them, and the text below that heading.
SECTIONS = {
    name: (arguments, text)
    for name, arguments, text in re.findall(
        r"### `genac (\w+) ?(.*?)`\n(.*?)(?=\n##|\Z)", PAGE, re.S
    )
}
(COMMANDS,) = (action.choices for action in parser()._actions if action.dest == "command")


def documented(text):
    """The rows of a section's table, by the flags in their first cell."""
    rows = [line.strip("|").split("|") for line in text.splitlines() if line.startswith("| `")]
    return {tuple(re.findall(r"`(-[\w-]+)", flags)): cells for flags, *cells in rows}


def test_every_command_has_a_section():
    assert set(SECTIONS) == set(COMMANDS)


@pytest.mark.parametrize("name", [name for name in COMMANDS if name != "train"])
def test_flags_defaults_and_choices_are_the_parsers(name):
    rows = documented(SECTIONS[name][1] + (NEW_ROWS if name in QUESTIONS else ""))
    actions = [a for a in COMMANDS[name]._actions if a.option_strings and a.dest != "help"]
    assert set(rows) == {tuple(action.option_strings) for action in actions}
    for action in actions:
        default, meaning = rows[tuple(action.option_strings)]
        stated = [(action.type or str)(value) for value in re.findall(r"`(.*?)`", default)]
        is_unset = action.default is None or action.default is False or action.default == []
        assert stated == ([] if is_unset else [action.default]), action.dest
        assert all(f"`{choice}`" in default + meaning for choice in action.choices or [])


@pytest.mark.parametrize("name", COMMANDS)
def test_a_heading_gives_the_arguments_in_order(name):
    forms = {None: "{0}", 2: "{0} {0}", "+": "{0} ...", "*": "[{0} ...]"}
    arguments = [
        forms[action.nargs].format(action.metavar or action.dest.upper())
        for action in COMMANDS[name]._actions
        if not action.option_strings
    ]
    assert SECTIONS[name][0] == " ".join(arguments)


def test_the_flags_of_train_are_hydras():
    listed = {flag for flags in documented(SECTIONS["train"][1]) for flag in flags}
    assert listed and listed <= set(get_args_parser()._option_string_actions)
