"""What the docs and the help tell a user to type reaches genac unchanged, in bash and in zsh."""

import re

import pytest
from support import ROOT

from genac.commands.arguments import QUESTIONS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
# A command, a flag with its value, or an override. Python's keywords hold no dot.
TYPED = re.compile(r"(genac|pip|python|make) |--?[a-z][\w-]* |[+~]*\w+[./][\w./]+=")
# Brackets, braces, wildcards and parentheses, and a comparison that would redirect.
EXPANDED = re.compile(r"[][{}*?()]|\w[<>]")
PROTECTED = re.compile(r"""'[^']*'|"[^"]*"|\\.|(?<!\S)#.*|\$\([^)]*\)|\$\{\w+\}|\b2>""")
# What a usage line marks as optional.
OPTIONAL = re.compile(r"(?<!\S)\[(-|[A-Z])[^]]*\]")


def is_expanded(command):
    return bool(EXPANDED.search(OPTIONAL.sub("", PROTECTED.sub("x", command))))


def commands(page):
    for language, block in FENCED.findall(page):
        if language in ("sh", "bash"):
            yield from block.splitlines()
    spans = re.findall(r"`([^`]+)`", FENCED.sub("", page))
    yield from (" ".join(span.split()) for span in spans if TYPED.match(span))


@pytest.mark.parametrize(
    ("page", "is_unsafe"),
    [
        ("`data.columns=[a,b]`", True),
        ("`--given wave>9`", True),
        ("```sh\npip install .[slurm]\n```", True),
        ("`genac fit t.csv\ndata.censored={a:b,c:d}`", True),
        ('`"data.columns=[a,b]"` and `given={0: 1}`', False),
        ('```sh\ngenac sample run --given "a>1" > rows.csv  # (a note)\n```', False),
    ],
)
def test_an_expansion_is_found(page, is_unsafe):
    assert any(map(is_expanded, commands(page))) == is_unsafe


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_docs_quote_what_a_shell_would_expand(page):
    assert not list(filter(is_expanded, commands(page.read_text(encoding="utf-8"))))


@pytest.mark.parametrize("command", ["", "fit", "inspect", "report", "reproduce", *QUESTIONS])
def test_the_help_quotes_what_a_shell_would_expand(cli, capfd, command):
    with pytest.raises(SystemExit):
        cli(*command.split(), "--help")
    text = capfd.readouterr().out
    examples = re.findall(r"^  genac .*|\S*\w\.\w+=\S+", text, re.MULTILINE)
    assert "usage" in text and not list(filter(is_expanded, examples))
