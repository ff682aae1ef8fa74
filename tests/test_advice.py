"""Each kind of advice can be pasted into a shell, whatever the columns are called."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import genac
from genac.advice import as_key, as_words
from genac.commands.overrides import override_values

AWKWARD = ["cost $USD", "b `echo HI`", "Hs, m", "it's", 'say "hi"', "a[1]", "x:y", "${oc.env:HOME}",
           "a;b", "null", "{a}", "#1", "a=b", "5*", "!!"]  # fmt: skip
pytestmark = pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")


def pasted(text):
    """The words that bash makes of the text."""
    out = subprocess.run(["bash", "-c", f"printf '%s\\0' {text}"], capture_output=True, text=True)
    return out.stdout.split("\0")[:-1]


@pytest.mark.parametrize("name", AWKWARD)
def test_a_key_reaches_genac_as_it_was_meant(name):
    keys = {"data.columns": [name, "z"], "data.censored": {name: name}, "data.path": name}
    assert override_values(pasted(" ".join(as_key(*item) for item in keys.items()))) == keys
    assert override_values(pasted(as_key("data.events.peaks", name))) == {
        "data.events.peaks": [name]
    }
    assert pasted(as_words("--pivot", name)) == ["--pivot", name]


def series(first, second):
    z = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(2000, 2)), 0)
    return pd.DataFrame(z, pd.date_range("2001", periods=2000, name="day"), [first, second])


@pytest.mark.filterwarnings("ignore::genac.GenacWarning")
@pytest.mark.parametrize("names", [AWKWARD[:2], AWKWARD[2:4]], ids=str)
def test_each_kind_of_advice_works_as_pasted(cli, names):
    def follow(pattern, message, path):
        assert cli("inspect", path, *pasted(re.search(pattern, message)[1]))[0] == 0

    table = series(*names)
    table.to_csv("wide.csv")
    follow(r"fit with (.*)\.$", genac.fit(table, "gaussian").caveats("probability")[-1], "wide.csv")
    table.assign(copy=2 * table[names[0]]).to_csv("copied.csv")
    follow(r"out: (.*) \(in Python", cli("fit", "copied.csv")[2], "copied.csv")
    long = table.set_axis(["a", "b"], axis=1).melt(
        var_name=names[0], value_name=names[1], ignore_index=False
    )
    long.to_csv("long.csv")
    follow(r"set (.*) \(as a flag", cli("fit", "long.csv")[2], "long.csv")


def test_no_advice_to_pivot_dates_that_do_not_repeat(cli):
    series("wave", "x")[["wave"]].assign(flag=["Y", "N"] * 1000).to_csv("t.csv")
    status, _, err = cli("fit", "t.csv")
    assert status == 2 and "at least 2 columns" in err and "pivot" not in err


@pytest.mark.filterwarnings("ignore:Column .* no Pareto tail")
def test_no_advice_to_ask_for_tails_that_were_asked_for(tmp_path):
    table = series("gust", "rain")[:90].assign(gust=np.arange(90) % 5)
    genac.fit(table, "gaussian", tails="pareto").save(tmp_path / "model.json")
    with pytest.warns(genac.GenacWarning, match="even with data.tails=pareto"):
        genac.load(tmp_path / "model.json").probability({"gust": (9, None)})
