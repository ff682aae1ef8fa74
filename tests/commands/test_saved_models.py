"""The commands that use a saved model."""

import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from known_models import NORMAL, even, known, model_of, simulate, with_resamples
from pyarrow import csv
from scipy import stats

import genac
from genac.model.answers.intervals import interval
from genac.tables.writing import csv_bytes

ODD = ["<img src=x>", "=1+1", "a<", "a", "red\x1b[31m"]


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    simulate(monkeypatch, 4000)


@pytest.fixture
def normal(cli):
    """model.json: two independent standard normal columns."""
    table = pd.DataFrame(stats.norm.ppf(even(2000)), columns=["x", "y"])
    model_of(genac.Gumbel(1), table).save("model.json")


def answer(cli, *arguments):
    status, out, err = cli(*arguments, "--json")
    assert status == 0, err
    return json.loads(out)


def test_each_sign_means_what_it_says_at_a_tie(cli):
    counts = (even(1000) * 4).astype(int)
    model_of(genac.Gumbel(1), pd.DataFrame(counts, columns=["n", "m"])).save("model.json")
    cases = {"n=1": 1, "n<1": 1, "n<=1": 2, "n>1": 2, "n >= 1": 3, "n>=1|n<3": 2, "n>0|n>2": 1}
    for conditions, quarters in cases.items():
        found = answer(cli, "probability", "model.json", *conditions.split("|"))
        assert found["probability"] == pytest.approx(quarters / 4, abs=1e-3), conditions
        assert found["return_period"] == 1 / found["probability"]
    drawn = cli("sample", "model.json", "--given", "n>=1", "n<3", "m=0")[1]
    assert set(drawn.splitlines()) == {"n,m", "1,0", "2,0"}
    assert "once in 16 rows" in cli("probability", "model.json", "n=1", "m>2")[1]


def test_odd_names_are_plain_text(cli):
    table = pd.DataFrame(genac.Gumbel(2, 5).sample(200, seed=0), columns=ODD)
    model_of(genac.Gumbel(2, 5), table).save("model.json")
    given = "--given", "a<=0.25", "<img src=x>>0.5", "=1+1<=0.75"
    drawn = pd.read_csv(io.StringIO(cli("sample", "model.json", *given)[1]))
    assert drawn.columns.tolist() == [ODD[0], "'=1+1", *ODD[2:]]
    assert (drawn["a<"] == 0.25).all() and drawn["a"].nunique() > 900
    assert drawn[ODD[0]].min() > 0.5 and drawn["'=1+1"].max() <= 0.75
    weights = "--weights", *(f"{name}=1" for name in ODD)
    for arguments in (["probability", "=1+1>0.5", f"{ODD[4]}>0.5"], ["risk", *weights]):
        out = cli(arguments[0], "model.json", *arguments[1:])[1]
        assert "'=1+1" in out and r"red\x1b[31m" in out and "\x1b" not in out
    assert list(answer(cli, "risk", "model.json")["contributions"]) == ODD


@pytest.mark.parametrize(
    ("spread", "verdict"),
    [
        (1, "within noise."),
        (1.5, "too many: the model understates the risk"),
        (0.7, "too few: the model overstates the risk"),
    ],
)
def test_a_tables_own_risk_tells_misfit_from_noise(cli, normal, monkeypatch, spread, verdict):
    simulate(monkeypatch, 10_000)
    monkeypatch.setattr("genac.model.answers.risk.table_risk.BOOTSTRAPS", 200)
    # Each x comes with both signs of y, so the rows that meet the condition are evenly spread too.
    x = stats.norm.ppf(even(1500)[:, 1], 0, spread)
    table = pd.DataFrame({"x": np.repeat(x, 2), "y": np.tile([-0.5, 0.5], 1500)})
    table.to_csv("table.csv", index=False)
    arguments = "risk", "model.json", "--weights", "x=2", "--given", "y>0", "--data", "table.csv"
    found, losses = answer(cli, *arguments), -2 * table["x"][table["y"] > 0]
    own, z = found["data"], stats.norm.ppf(0.99)
    assert (own["rows"], own["exceedances"]) == (len(losses), sum(losses > found["value_at_risk"]))
    assert own["value_at_risk"] == pytest.approx(np.quantile(losses, 0.99, method="inverted_cdf"))
    for key, truth in [("value_at_risk", z), ("expected_shortfall", stats.norm.pdf(z) / 0.01)]:
        low, high = own[f"{key}_interval"]
        assert 0.75 * high < low < 2 * spread * truth < high
    out = cli(*arguments)[1]
    assert f"That is {verdict}" in out and "Took the lower tail" in out


@pytest.mark.parametrize(
    ("count", "verdict"),
    [
        (39, "too few: the model makes the event too common"),
        (40, "within noise"),
        (60, "within noise"),
        (61, "too many: the model makes the event too rare"),
    ],
)
def test_a_tables_count_is_judged_by_the_binomial_range(cli, normal, count, verdict):
    x = np.linspace(0.1, 2, 100) * np.where(np.arange(100) < count, 1, -1)
    pd.DataFrame({"x": x, "y": x[::-1]}).to_csv("table.csv", index=False)
    out = cli("probability", "model.json", "x>0", "--data", "table.csv")[1]
    assert f"{count} of 100" in out and f"50.0, and 40 to 60 by chance. That is {verdict}." in out


def test_an_interval_leaves_out_a_twentieth_of_the_resamples_at_each_end(cli):
    hundredths = np.random.default_rng(0).permutation(np.arange(1, 100)).tolist()
    assert interval(hundredths, float) == (5, 95) and interval(hundredths, float, 0.5) == (25, 75)
    # The answers of 19 resamples cut the line into 20 equally likely parts.
    means = np.linspace(-1.8, 1.8, 19)
    resamples = [known(genac.Gumbel(1), ("norm", mean, 1), NORMAL) for mean in means]
    model = with_resamples(known(genac.Gumbel(1), NORMAL, NORMAL), *resamples)
    ends = stats.norm.cdf([-1.8, 1.8])
    assert model.interval(lambda m: m.probability(["a>0"])) == pytest.approx(ends)
    model.save("m.json")
    found = answer(cli, "probability", "m.json", "a>0")
    assert found["interval"] == pytest.approx(ends)
    assert found["return_period_interval"] == pytest.approx(1 / ends[::-1])
    risk = answer(cli, "risk", "m.json", "--weights", "a=1", "--tail", "upper")
    for figure in "value_at_risk", "expected_shortfall":
        assert risk[f"{figure}_interval"] == pytest.approx(risk[figure] + np.array([-1.8, 1.8]))


def test_score_takes_flags_and_shows_a_bar_only_on_a_terminal(cli, normal, monkeypatch):
    pd.DataFrame({"x": [1.0, 1.0], "y": 0.0, "capped": [0, 1]}).to_csv("table.csv", index=False)
    arguments = "score", "model.json", "table.csv", "--censored", "x=capped"
    _, out, err = cli(*arguments)
    below = pd.read_csv(io.StringIO(out))["p_all_below"]
    assert below.tolist() == pytest.approx([stats.norm.cdf(1) / 2, 0.5], abs=1e-3)
    assert "row/s" not in err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "row/s" in cli(*arguments)[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("probability model.json x", "Put quotes round a range"),
        ("probability model.json z>=1", "names 'z'"),
        ("probability model.json x>2 x<1", "is empty"),
        ("probability model.json x=inf", "finite number"),
        ("probability model.json x>1 x>nan", "NAME=NUMBER"),
        ("sample model.json --given x=1 x>0", "names a column twice"),
        ("risk model.json --weights x=1 x=2", "twice"),
        ("risk model.json --weights x>1", "NAME=NUMBER"),
    ],
)
def test_mistakes_are_named(cli, normal, arguments, message):
    status, _, err = cli(*arguments.split())
    assert status == 2 and message in err


def test_written_numbers_come_back_as_they_were():
    floats = [1.0, -2.0, 0.1 + 0.2, 1e22, 5e-324, np.nan, np.inf, 123456789012345.0]
    frame = pd.DataFrame({"a,b": floats, "whole": 3.0, "count": np.arange(8) * 2**53})
    read = csv.read_csv(io.BytesIO(csv_bytes(frame))).to_pandas()
    pd.testing.assert_frame_equal(read, frame, check_exact=True)


def test_a_question_imports_little_and_loses_no_output_in_its_quick_exit(normal):
    arguments = "-X", "importtime", "-m", "genac", "probability", "model.json", "x>0", "y>0"
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.endswith("for an interval.\n")
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "torch" in imported and not {"scipy", "hydra", "matplotlib"} & imported
