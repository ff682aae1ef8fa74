"""What is typed after `genac train`, its help, and Hydra's own flags."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from omegaconf import OmegaConf

from genac.commands.overrides import MAPPING_KEYS
from genac.experiments.runs.defaults import default_settings, flattened
from genac.experiments.runs.settings import DataSettings


@pytest.fixture
def settings_of(cli, monkeypatch):
    """The `data` settings that each job of a command receives."""

    def run(*arguments):
        seen = []
        for name in ("run_alone", "run_in_sweep"):
            monkeypatch.setattr(
                f"genac.experiments.runs.run.{name}", lambda _, run, __: seen.append(run)
            )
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
        (["data.censored=a:b", "seed=1", "data.censored=c:d"], "censored", [{"a": "b", "c": "d"}]),
        (
            ["-m", "data.distributions=a:norm", "data.distributions=b:t", "seed=0,1"],
            "distributions",
            [{"a": "norm", "b": "t"}] * 2,
        ),
        (["data.censored={a:b}", "data.censored={c:d}"], "censored", [{"a": "b", "c": "d"}]),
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


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("copula=null", "Unknown copula 'null'; choose from"),
        ("protocol=3", "Unknown protocol '3'"),
        ("hydra/launcher=submitit_slurm", "add -m"),
        ("-m hydra.launcher.partition=debug", "hydra/launcher=submitit_slurm"),
        ("data.distributions=a:norm data.distributions=a:t", "'a' both 'norm' and 't'"),
        ("-m data.censored=null,a:b data.censored=null,c:d", "whole KEY=VALUE in quotes"),
        ("-m data.censored=a:b,{e:f} data.censored=c:d,{e:f}", "whole KEY=VALUE in quotes"),
        ("data.columns=[Adj Close.1,b]", "belongs to 'data.columns=[Adj'"),
        ("-m --cfg job", "Only one of"),
    ],
)
def test_a_mistake_gets_one_line(cli, arguments, message):
    status, _, err = cli("train", *arguments.split())
    assert status == 2 and message in err and err.count("\n") == 1


def test_an_optional_group_may_be_null(settings_of):
    assert len(settings_of("model=null", "experiment=null")) == 1


@pytest.mark.parametrize("arguments", ["--info defaults copula=joe", "-i copula=joe"])
def test_info_shows_the_defaults(cli, arguments):
    status, out, _ = cli("train", *arguments.split())
    assert status == 0 and "copula/joe" in out


def test_info_into_a_closed_pipe_is_quiet():
    command = [sys.executable, "-m", "genac", "train", "--info"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b"" and process.wait() == 0


@pytest.mark.parametrize(
    ("line", "choices"),
    [
        ("genac train copula=j", ["copula=joe"]),
        ("genac train -m dim=2,3 data.transf", ["data.transform="]),
        ("genac train dim=( da", []),
        ("genac sample da", []),
    ],
)
def test_tab_completion(cli, monkeypatch, line, choices):
    monkeypatch.setenv("COMP_LINE", line)
    status, out, err = cli("train", "-sc", "query=bash")
    assert (status, out.split(), err) == (0, choices, "")


def test_completion_is_installed_for_genac_alone(cli):
    assert cli("train", "-sc", "install=bash")[1].endswith("hydra_bash_completion genac\n")


def test_inspect_joins_what_the_shell_split(cli):
    rows = [f"{i * 7 % 20}.5,{int(i < 5)},{i * 3 % 20}.5,{int(i < 8)}" for i in range(20)]
    Path("t.csv").write_text("\n".join(["a,b,c,d", *rows]))
    status, out, _ = cli("inspect", "t.csv", "data.censored=a:b", "data.censored=c:d")
    flags = [line.split()[0] for line in out.splitlines() if "censoring flag" in line]
    assert status == 0 and flags == ["b", "d"]


def test_a_config_file_of_the_users_is_read_anew_by_each_command(cli):
    Path("mine/copula").mkdir(parents=True)
    for theta in 2, 3:
        Path("mine/copula/mine.yaml").write_text(f"family: joe\ntheta: {theta}")
        out = cli("train", "--cfg", "job", "--config-dir", "mine", "copula=mine")[1]
        assert OmegaConf.create(out).copula.theta == theta


def test_every_mapping_of_columns_is_known_as_one():
    fields = DataSettings.model_fields.items()
    mappings = {f"data.{key}" for key, field in fields if "dict[" in str(field.annotation)}
    assert mappings and mappings <= set(MAPPING_KEYS)


@pytest.mark.parametrize(("second", "warns"), [("seed=2", True), ("seed=1", False)])
def test_a_value_that_is_overridden_gets_a_warning(cli, second, warns):
    status, _, err = cli("train", "--cfg", "job", "seed=1", second)
    assert status == 0 and ("seed is given 2 times" in err) == warns


@pytest.mark.parametrize(
    ("typed", "hint"),
    [
        ("theta=3", "'copula.theta'"),
        ("--dim 5", "Write dim=5"),
        ("--theta=3 seed=1", "Write copula.theta=3"),
        ("--train-rows 50", "Write data.train_rows=50"),
        ("optimizer=sgd", "'protocol.mle.optimizer' or 'protocol.cvm.optimizer'"),
    ],
)
def test_a_misplaced_key_gets_the_way_to_write_it(cli, typed, hint):
    status, _, err = cli("train", *typed.split())
    assert status == 2 and hint in err


def test_help_opens_with_examples_and_a_dozen_real_keys(cli, capfd):
    with pytest.raises(SystemExit):
        cli("train", "--help")
    text = capfd.readouterr().out
    keys = re.findall(r"^ +([\w.]+)=\S+  +\w", text, re.MULTILINE)
    settings = default_settings("tuned")
    assert len(keys) == 12 and text.index("genac train copula=clayton") < text.index("copula=NAME")
    assert set(keys) <= {*flattened(settings), *settings, "loss", "hydra.run.dir"}
