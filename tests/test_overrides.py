"""What is typed after `genac train`, and Hydra's own flags."""

import pytest


@pytest.fixture
def settings_of(cli, monkeypatch):
    """The `data` settings that each job of a command receives."""

    def run(*arguments):
        seen = []
        for name in ("run_alone", "run_in_sweep"):
            monkeypatch.setattr(f"genac.runs.jobs.{name}", lambda _, run, __: seen.append(run))
        cli("train", *arguments)
        return [manifest.settings["data"] for manifest in seen]

    return run


@pytest.mark.parametrize(
    ("typed", "key", "values"),
    [
        (["data.censored={loss:censored}"], "censored", [{"loss": "censored"}]),
        (
            ["data.censored={Zürich [m]: ${x}, a:b:2020,'c,d':'e:f'}"],
            "censored",
            [{"Zürich [m]": "${x}", "a:b": "2020", "c,d": "e:f"}],
        ),
        (["data.censored.a.b=x", "+data.censored.é=1"], "censored", [{"a.b": "x", "é": "1"}]),
        (["-m", "data.censored=null,{a:b,c:d}"], "censored", [None, {"a": "b", "c": "d"}]),
        (["data.pivot=[ticker,Adj Close ($)]"], "pivot", [["ticker", "Adj Close ($)"]]),
        (["data.missing=[99,999.0,n/a]"], "missing", [["99", "999.0", "n/a"]]),
        (["data.missing=-999"], "missing", ["-999"]),
        (["data.missing='[x]'"], "missing", ["[x]"]),
        (["-m", "data.missing=99,MM"], "missing", ["99", "MM"]),
        (["-m", "data.missing=[9,99],[MM]"], "missing", [["9", "99"], ["MM"]]),
    ],
)
def test_names_arrive_as_typed(settings_of, typed, key, values):
    assert [data[key] for data in settings_of(*typed)] == values


def test_a_censored_column_needs_its_flag(cli):
    status, _, err = cli("train", "data.censored=loss")
    assert status == 2 and "{NAME:FLAG}" in err
