"""The docs' commands and examples run as they are printed."""

import importlib
import re
import shlex
import shutil
from operator import attrgetter
from pathlib import Path

import pandas as pd
import pytest
from conftest import TINY

import genac
from genac.archimedean import equations

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src" / "genac"
PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


RESEARCHERS_GUIDE, ANALYSTS_GUIDE = (ROOT / "docs/guide.md").read_text("utf-8").split("## A joint")


def run_page(cli, text, smaller=None, names=None):
    """Returns how many commands and examples ran. The examples' variables go into `names`."""
    names, count = {} if names is None else names, 0
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(block, names)
            count += 1
        for line in re.findall(r"^genac (.*)", block, re.MULTILINE) if language == "sh" else []:
            arguments = shlex.split(line, comments=True)
            status, _, err = cli(*arguments, *(smaller or {}).get(arguments[0], []))
            assert status == 0, err
            count += 1
    return count


def test_the_researchers_guide_and_what_it_says_of_its_results(cli):
    names = {}
    assert run_page(cli, RESEARCHERS_GUIDE, {"train": ["plots=false"]}, names) == 5
    assert Path("outputs/study/summary.pdf").read_bytes().startswith(b"%PDF")
    gaps = re.findall(r"\$\+([\d.]+)\$", Path("outputs/study/pivot.tex").read_text())
    printed = re.findall(r"\+([\d.]+) ±", RESEARCHERS_GUIDE)
    assert [*map(float, gaps)] == pytest.approx([*map(float, printed)], rel=0.1, abs=0.003)
    tails = [names["model"].copula.tail_concentration(0.01, t)[0, 1] for t in ("lower", "upper")]
    assert tails == pytest.approx([0.24, 0.31], abs=0.02)
    learned, true = (
        phi(names["t"] * phi.inverse(0.5)) for phi in map(names.get, ("learned", "true"))
    )
    assert learned == pytest.approx(true, abs=0.015)


def test_the_guide_and_what_it_says_of_its_results(cli):
    shutil.copytree(ROOT / "data", "data")
    (prices,) = re.findall(r"```csv\n(.*?)```", (ROOT / "docs/guide.md").read_text("utf-8"), re.S)
    Path("new_days.csv").write_text(prices)
    assert run_page(cli, ANALYSTS_GUIDE) == 16
    scores = pd.read_csv("scores.csv", index_col="day")
    assert scores["log_density"].idxmin() == scores["p_given_others:CAC"].idxmin() == "1998-09-10"
    assert scores["log_joint_density"].idxmin() != "1998-09-08"  # the calm day
    assert scores.loc["1998-09-09", "p_all_below"] < 0.01
    stressed = pd.read_csv("stressed.csv")
    assert stressed["DAX"].max() <= -0.03
    assert (stressed["FTSE"] <= -0.02).mean() == pytest.approx(0.61, abs=0.05)
    sea = genac.load("outputs/sea")
    period = sea.return_period(["wave>9", "surge>0.5"]).return_period
    assert sea.events["count"] == 56 and period == pytest.approx(1424, 0.1)
    contour = pd.read_csv("contour.csv").query("design_event")
    assert contour[["wave", "surge"]].to_numpy()[0] == pytest.approx([8.68, 0.49], rel=0.08)
    weights = {"DAX": 0.4, "SMI": 0.2, "CAC": 0.2, "FTSE": 0.2}
    risks = [
        genac.load(f"outputs/{run}").risk(weights).value_at_risk for run in ("indices", "static")
    ]
    assert risks == pytest.approx([0.039, 0.024], abs=0.002)
    heavy = genac.load("outputs/birds").probability(["body_mass_g>5000"], ["species=Gentoo"])
    assert heavy == pytest.approx(0.5, abs=0.08) and pd.read_csv("filled.csv").count().min() == 1720
    assert Path("outputs/sea/margins.png").exists() and Path("outputs/indices/report.html").exists()


@pytest.mark.parametrize("name", ["README.md", "docs/api.md", "docs/configuration.md"])
def test_examples(cli, name):
    prices = pd.read_csv(ROOT / "data" / "eustocks.csv")
    prices.pct_change().dropna().head(300).to_csv("returns.csv", index=False)
    prices.head(300).to_csv("prices.csv", index=False)
    pd.read_csv(ROOT / "data" / "wavesurge.csv")[::60].to_csv("floods.csv", index=False)
    assert (
        run_page(cli, (ROOT / name).read_text("utf-8"), {"train": TINY, "fit": ["plots=false"]})
        >= 2
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_map_of_the_paper_names_every_equation_and_twins_that_exist():
    text = (ROOT / "docs/method.md").read_text("utf-8")
    rows = re.findall(r"^\| (?:equation|section|Algorithm).*?\|(.*?)\|(.*)", text, re.MULTILINE)
    named = {name for plain, _ in rows for name in re.findall(r"`(\w+)`", plain)}
    assert named == set(
        re.findall(r"^def (\w+)", Path(equations.__file__).read_text("utf-8"), re.M)
    )
    for _, twins in rows:
        found = re.findall(r"`(\S+)\.py: (\S+)`", twins)
        assert found
        for file, name in found:
            parts = (SOURCE / "archimedean" / file).resolve().relative_to(SOURCE.resolve()).parts
            assert callable(attrgetter(name)(importlib.import_module(".".join(["genac", *parts]))))


def test_the_architecture_names_files_that_exist():
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    paths = re.findall(r"(?<!\[)`([\w/]+(?:\.py|/))`", text)
    assert paths
    assert not [
        path for path in paths if not (SOURCE / path).exists() and not (ROOT / path).exists()
    ]
