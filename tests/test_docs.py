"""The docs' commands and examples run as they are printed."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from conftest import TINY

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_page(cli, name, *smaller):
    """Returns how many commands and examples ran."""
    names, count = {}, 0
    text = (ROOT / name).read_text(encoding="utf-8")
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(block, names)
            count += 1
        for line in re.findall(r"^genac (.*)", block, re.MULTILINE) if language == "sh" else []:
            arguments = shlex.split(line, comments=True)
            status, _, err = cli(*arguments, *(smaller if arguments[0] == "train" else []))
            assert status == 0, err
            count += 1
    return count


def test_the_guide_and_what_it_says_of_its_results(cli):
    assert run_page(cli, "docs/guide.md") == 5
    scores = pd.read_csv("scores.csv", index_col="day")
    assert scores["log_density"].idxmin() == scores["p_given_others:CAC"].idxmin() == "Thu"
    assert scores.loc["Wed", "p_all_below"] < 0.01 and scores.loc["Wed", "p_all_above"] > 0.95
    assert pd.read_csv("stressed.csv")["CAC"].mean() < -0.015
    assert {"tree.png", "taus.png"} <= {file.name for file in Path("outputs/indices").iterdir()}


@pytest.mark.parametrize("name", ["README.md", "docs/api.md", "docs/configuration.md"])
def test_examples(cli, name):
    prices = pd.read_csv(ROOT / "data" / "eustocks.csv")
    prices.pct_change().dropna().head(300).to_csv("returns.csv", index=False)
    assert run_page(cli, name, *TINY) >= 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
