"""The docs' commands and examples run as they are printed."""

import importlib
import io
import re
import shlex
import shutil
import sys
import tomllib
from contextlib import redirect_stdout
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, TINY

import genac
from genac.archimedean import equations
from genac.model import options

SOURCE = ROOT / "src" / "genac"
PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(name):
    return (ROOT / name).read_text("utf-8")


RESEARCHERS_GUIDE, ANALYSTS_GUIDE = text_of("docs/guide.md").split("## A joint")
# The plots have tests of their own, and the other worker has the other core.
QUICK = ["plots=false", "threads=1"]


@pytest.fixture
def cli(cli):
    """Runs `genac` in a folder that has a copy of the bundled tables."""
    shutil.copytree(ROOT / "data", "data")
    return cli


def run_page(cli, text, smaller=lambda arguments: [], names=None):
    """Runs a page's commands, each with the keys that `smaller` adds, and its examples, whose
    variables go into `names`. Returns what each of them printed."""
    names, printed = {} if names is None else names, []
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            with redirect_stdout(io.StringIO()) as out:
                exec(block, names)
            printed.append(out.getvalue())
        for line in re.findall(r"^genac (.*)", block, re.MULTILINE) if language == "sh" else []:
            arguments = shlex.split(line, comments=True)
            status, out, err = cli(*arguments, *smaller(arguments))
            assert status == 0, err
            printed.append(out)
    return printed


def test_the_researchers_guide_and_what_it_says_of_its_results(cli, monkeypatch):
    def one_seed(arguments):
        keys = ["plots=false", "seed=0"] if arguments[0] == "train" else []
        is_long = "hydra/launcher=joblib" in arguments
        return [*keys, "hydra/launcher=basic", "protocol.epochs=20"] if is_long else keys

    names = {}
    Path("mine.py").write_text(
        re.search(r"`mine.py`:\n\n```python\n(.*?)```", RESEARCHERS_GUIDE, re.S)[1]
    )
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    assert len(run_page(cli, RESEARCHERS_GUIDE, one_seed, names)) == 9
    errors = pd.read_csv("outputs/tails/pivot.csv")["loss = mle"]
    upper = genac.load("outputs/tails/2").copula.tail_dependence()[0, 1]
    assert errors.iloc[-1] == pytest.approx(abs(upper - (2 - 2**0.5)))
    assert genac.load("trained.json").copula.kendall_tau() == pytest.approx(0.5, abs=0.05)
    assert Path("outputs/study/summary.pdf").read_bytes().startswith(b"%PDF")
    table = Path("outputs/study/pivot.tex").read_text()
    gaps, errors = np.array(re.findall(r"\$([+-][\d.]+)\$.*?\\pm ([\d.]+)", table), float).T
    printed = np.array(re.findall(r"\+([\d.]+) ±", RESEARCHERS_GUIDE), float)
    assert (abs(gaps - printed) < 3 * errors).all()
    tails = [names["model"].copula.tail_concentration(0.01, t)[0, 1] for t in ("lower", "upper")]
    assert tails == pytest.approx([0.23, 0.31], abs=0.02)
    learned, true = (
        phi(names["t"] * phi.inverse(0.5)) for phi in map(names.get, ("learned", "true"))
    )
    assert learned == pytest.approx(true, abs=0.015)


def run_guide(cli, first_heading, next_heading, *keys):
    """Runs those sections of the analyst's guide and fits with `keys`."""

    def smaller(arguments):
        return [*QUICK, *keys] if arguments[0] in ("fit", "train") else []

    text = ANALYSTS_GUIDE[ANALYSTS_GUIDE.index(first_heading) :]
    return run_page(cli, text[: text.index(next_heading)] if next_heading else text, smaller)


# `genac fit` saves a model of all rows, so this only spares it the verdict.
ALL_ROWS = "data.holdout=none"
FEW_COMPONENTS = "protocol.mixture.max_components=4"
WEIGHTS = {"DAX": 0.4, "SMI": 0.2, "CAC": 0.2, "FTSE": 0.2}


def test_the_guides_return_period(cli):
    _, answer, _ = run_guide(cli, " return period", "## Tomorrow", "resamples=20")
    sea = genac.load("outputs/sea")
    period = sea.return_period(["wave>9", "surge>0.5"]).return_period
    assert sea.events["count"] == 56 and period == pytest.approx(1424, 0.1)
    assert "1 of 56" in answer and "within noise" in answer
    contour = pd.read_csv("contour.csv").query("design_event")
    assert contour[["wave", "surge"]].to_numpy()[0] == pytest.approx([8.68, 0.49], rel=0.08)
    assert Path("contour.png").exists() and Path("outputs/sea/report.html").exists()


def test_the_guides_value_at_risk(cli):
    assert len(run_guide(cli, "## Tomorrow", "## Its backtest", ALL_ROWS)) == 4
    risk = genac.load("outputs/indices").risk(WEIGHTS)
    assert [risk.value_at_risk, risk.expected_shortfall] == pytest.approx([0.039, 0.054], abs=0.002)
    stressed = pd.read_csv("stressed.csv")
    assert stressed["DAX"].max() <= -0.03
    assert (stressed["FTSE"] <= -0.02).mean() == pytest.approx(0.61, abs=0.05)


def test_the_guides_backtest(cli):
    _, answer = run_guide(cli, "## Its backtest", "## The risk of a day")
    assert re.search(r"days +744 +744\n", answer) and Path("backtest.png").exists()
    model, historical = map(int, re.search(r"exceedances +(\d+) +(\d+)", answer).groups())
    assert abs(model - 7) <= 2 and historical == 16
    assert "The value at risk passes the backtest" in answer and "7.4 expected" in answer


def test_the_guides_long_run_risk_and_unusual_days(cli):
    (prices,) = re.findall(r"```csv\n(.*?)```", ANALYSTS_GUIDE, re.S)
    Path("new_days.csv").write_text(prices)
    assert (
        len(
            run_guide(
                cli, "## The risk of a day", "## Categories", "model=mixture", "model.classes=1"
            )
        )
        == 3
    )
    risk = genac.load("outputs/static").risk(WEIGHTS)
    assert risk.value_at_risk == pytest.approx(0.024, abs=0.002)
    scores = pd.read_csv("scores.csv", index_col="day")
    assert scores["log_density"].idxmin() == scores["p_given_others:CAC"].idxmin() == "1998-09-10"
    assert scores["log_joint_density"].idxmin() != "1998-09-08"  # the calm day
    assert scores.loc["1998-09-09", "p_all_below"] < 0.01


def test_the_guides_penguins(cli):
    birds = pd.read_csv("data/penguins.csv")
    birds[["species", "sex", "bill_length_mm", "body_mass_g"]].to_csv(
        "data/penguins.csv", index=False
    )
    assert len(run_guide(cli, "## Categories", None, ALL_ROWS, "resamples=2", FEW_COMPONENTS)) == 4
    heavy = genac.load("outputs/birds").probability(["body_mass_g>5000"], ["species=Gentoo"])
    assert heavy == pytest.approx(0.5, abs=0.08) and pd.read_csv("filled.csv").count().min() == 1720


@pytest.mark.filterwarnings("ignore:Training did not converge", "ignore:2 resamples are too few")
@pytest.mark.parametrize("name", ["README.md", "docs/api.md", "docs/configuration.md"])
def test_examples(cli, monkeypatch, name):
    monkeypatch.setattr(options, "USUAL_RESAMPLES", 2)

    def smaller(arguments):
        # The guide's tests run the same fits with model=auto.
        keys = {
            "train": [*TINY, ALL_ROWS, "seed=0", "protocol.nested.pair_rows=200"],
            "fit": [*QUICK, ALL_ROWS, "model=gaussian"],
        }
        return keys.get(arguments[0], [])

    pd.read_csv("data/eustocks.csv").head(260).to_csv("data/eustocks.csv", index=False)
    pd.read_csv("data/wavesurge.csv")[::3].to_csv("data/wavesurge.csv", index=False)
    text = re.sub(r"resamples=\d+\)", "resamples=2, settings={'epochs': 3})", text_of(name))
    assert len(run_page(cli, text, smaller)) >= 2


@pytest.mark.parametrize("kind, keys", [("any", []), ("prices", ["data.transform=log_returns"])])
def test_the_calls_that_give_the_commands_defaults(cli, monkeypatch, kind, keys):
    (call,) = re.findall(rf"^\| {kind} \| `(.*)` \|$", text_of("docs/api.md"), re.MULTILINE)
    call = call.replace(f"resamples={options.USUAL_RESAMPLES}", "resamples=2")
    monkeypatch.setattr(options, "USUAL_RESAMPLES", 2)
    rows = 260 if kind == "prices" else 20
    table = pd.read_csv("data/eustocks.csv")[["DAX", "FTSE"]].head(rows)
    table.to_csv("table.csv", index=False)
    assert cli("fit", "table.csv", *keys, *QUICK, "data.holdout=none", "hydra.run.dir=run")[0] == 0
    eval(call, {"genac": genac, "table": table}).save("model.json")
    assert Path("model.json").read_text() == Path("run/model.json").read_text()


@pytest.mark.parametrize("name", ["README.md", "docs/guide.md"])
def test_the_tables_are_copied_from_where_the_wheel_has_them(name):
    wheel = tomllib.loads(text_of("pyproject.toml"))["tool"]["hatch"]["build"]["targets"]["wheel"]
    (folder,) = re.findall(r'print\(genac.__path__\[0\]\)\'\)(\S+)" \.', text_of(name))
    assert "genac" + folder == wheel["force-include"]["data"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_map_of_the_paper_names_every_equation_and_twins_that_exist():
    text = text_of("docs/method.md")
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
    text = text_of("docs/architecture.md")
    paths = re.findall(r"(?<!\[)`([\w/]+(?:\.py|/))`", text)
    assert paths
    assert not [
        path for path in paths if not (SOURCE / path).exists() and not (ROOT / path).exists()
    ]
