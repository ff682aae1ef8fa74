"""The runs and sweeps of each older release resume, and are still reported."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support import FIXTURES, metrics_of

import genac
from genac.optimise.stages import Checkpoint

CUT_BY_0_3_0 = json.loads((FIXTURES / "v3" / "cut_runs.json").read_text())
CUT_BY_0_4_0 = json.loads((FIXTURES / "v4" / "cut_runs.json").read_text())


def test_an_older_run_keeps_a_column_that_now_counts_as_a_label(cli):
    shutil.copytree(FIXTURES / "v1", ".", dirs_exist_ok=True)
    command = "train", *stored_run("cut_years")["overrides"], "hydra.run.dir=cut_years"
    table = Path("years.csv").read_text()
    Path("years.csv").write_text(table[: table.rindex("\n", 0, -1)])
    assert "other rows" in cli(*command)[2]
    Path("years.csv").write_text(table)
    assert "Resuming" in cli(*command)[2]
    assert genac.load("cut_years").columns == ["a", "year", "b", "c"]


@pytest.mark.parametrize("loss", ["mle", "gan"])
def test_a_checkpoint_of_format_1_still_resumes(cli, loss):
    shutil.copytree(FIXTURES / "v1", ".", dirs_exist_ok=True)
    overrides = json.loads(Path(f"cut_{loss}/run.json").read_text())["overrides"]
    status, _, err = cli("train", *overrides, f"hydra.run.dir=cut_{loss}")
    assert status == 0 and "Resuming" in err
    assert len(pd.read_csv(f"cut_{loss}/history.csv")) == 6


@pytest.mark.parametrize("version", ["v1", "v2", "v3", "v4", "v5"])
def test_a_run_folder_of_each_format_is_still_reported(cli, version):
    shutil.copytree(FIXTURES / version / "finished", "sweep/0")
    assert cli("report", "sweep")[0] == 0
    stored = metrics_of("sweep/0")["nll"]["test"]
    assert pd.read_csv("sweep/summary.csv")["test NLL"][0] == pytest.approx(stored)


def stored_run(folder):
    return json.loads(Path(folder, "run.json").read_text())


def test_an_older_run_keeps_its_settings_however_often_it_is_cut(cli, monkeypatch):
    shutil.copytree(FIXTURES / "v1", ".", dirs_exist_ok=True)
    command = "train", *stored_run("cut_gan")["overrides"][::-1], "hydra.run.dir=cut_gan"

    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "keep", interrupt)
        assert cli(*command)[0] == 130
    status, _, err = cli(*command, "threads=1")
    assert status == 0 and "data.ties=average in place of intervals" in err
    assert stored_run("cut_gan")["settings"]["data"]["ties"] == "average"


@pytest.mark.parametrize(
    ("more", "change"),
    [
        ("seed=1", "seed=0 in place of 1"),
        ("data.ties=intervals", "data.ties=average in place of intervals"),
        ("data.tails=pareto", "data.tails=empirical in place of pareto"),
        ("--config-dir mine", "protocol.mle.penalty=1.0 in place of 2.0"),
    ],
)
def test_an_older_run_refuses_another_command(cli, more, change):
    shutil.copytree(FIXTURES / "v1", ".", dirs_exist_ok=True)
    stored = stored_run("finished")
    if "mine" in more:
        # The same command, with a file of the user's that has changed since.
        Path("mine/protocol").mkdir(parents=True)
        Path("mine/protocol/own.yaml").write_text("defaults: [tuned, _self_]\nmle: {penalty: 2}")
        stored["overrides"].append("protocol=own")
        Path("finished/run.json").write_text(json.dumps(stored))
    status, _, err = cli("train", *stored["overrides"], *more.split(), "hydra.run.dir=finished")
    assert status == 2 and change in err


def test_an_older_sweep_goes_on_and_says_that_it_is_mixed(cli):
    shutil.copytree(FIXTURES / "v1" / "cut_mle", "sweep/0")
    shutil.copy(FIXTURES / "v1" / "table.csv", ".")
    # As a sweep spells it.
    (path := Path("sweep/0/run.json")).write_text(path.read_text().replace("=false", "=False"))
    overrides = stored_run("sweep/0")["overrides"]
    overrides = [item.replace("epochs=6", "epochs=6,2") for item in overrides]
    status, out, err = cli("train", "-m", *overrides, "hydra.run.dir=sweep")
    assert status == 0 and "Resuming" in err and "older genac started 1 of the 2 runs" in out


def test_a_sweep_of_format_2_is_still_reported(cli):
    shutil.copytree(FIXTURES / "v2" / "cut_sweep", "sweep")
    assert cli("report", "sweep")[0] == 0
    assert pd.read_csv("sweep/summary.csv")["status"].tolist() == ["unfinished", "never started"]


def test_an_unfinished_auto_run_of_0_2_0_resumes(cli):
    shutil.copytree(FIXTURES / "v2", ".", dirs_exist_ok=True)
    status, out, err = cli("train", *stored_run("cut_auto")["overrides"], "hydra.run.dir=cut_auto")
    assert status == 0 and "Resuming" in err and "chose hac" in out
    # As 0.2.0 ends this run.
    nll = metrics_of("cut_auto")["nll"]["test"]
    assert nll == pytest.approx(-0.557, abs=0.02)


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("data.tails=empirical", "data.tails=pareto in place of empirical"),
        ("resamples=0", "resamples=auto in place of 0"),
        ("data.refit=false", "data.refit=True in place of False"),
    ],
)
def test_a_fit_of_0_3_0_refuses_a_command_that_undoes_its_preset(cli, key, change):
    shutil.copytree(FIXTURES / "v3", ".", dirs_exist_ok=True)
    status, _, err = cli(*CUT_BY_0_3_0["cut_fit"]["command"], key, "hydra.run.dir=cut_fit")
    assert status == 2 and change in err


@pytest.mark.parametrize("name", sorted(CUT_BY_0_3_0.keys() - {"cut_returns"}))
def test_an_unfinished_run_of_0_3_0_resumes_by_the_command_that_started_it(cli, monkeypatch, name):
    # The fixtures that leave their resamples to "auto" were cut before the first of them.
    monkeypatch.setattr("genac.model.options.USUAL_RESAMPLES", 2)
    shutil.copytree(FIXTURES / "v3", ".", dirs_exist_ok=True)
    status, _, err = cli(*CUT_BY_0_3_0[name]["command"], f"hydra.run.dir={name}")
    assert status == 0 and "Resuming" in err
    nll = metrics_of(name)["nll"]["test"]
    assert nll == pytest.approx(CUT_BY_0_3_0[name]["test_nll"], abs=0.03)


def test_an_older_run_with_dynamics_resumes_on_its_residuals_and_starts_again_on_others(cli):
    shutil.copytree(FIXTURES / "v3", ".", dirs_exist_ok=True)
    cut, checkpoint = CUT_BY_0_3_0["cut_returns"], Path("cut_returns/checkpoint.pt").read_bytes()

    def finished(name, digest):
        # The fixture's own digest holds only on processors like the one that made it.
        shutil.copytree("cut_returns", name)
        Path(name, "run.json").write_text(json.dumps(stored_run(name) | {"data_digest": digest}))
        status, _, err = cli(*cut["command"], f"hydra.run.dir={name}")
        assert status == 0
        assert metrics_of(name)["nll"]["test"] == pytest.approx(cut["test_nll"], abs=0.03)
        return err

    err = finished("elsewhere", "0" * 64)
    assert "training starts again" in err and "Resuming" not in err
    assert Path("elsewhere/checkpoint.old.pt").read_bytes() == checkpoint
    err = finished("here", stored_run("elsewhere")["data_digest"])
    assert "Resuming" in err and "starts again" not in err
    older = stored_run("here") | {"data_digest": "0" * 64, "table_digest": None}
    Path("here/run.json").write_text(json.dumps(older))
    status, _, err = cli(*cut["command"], "hydra.run.dir=here")
    assert status == 2 and "holds a run on other rows" in err


@pytest.mark.parametrize("name", CUT_BY_0_4_0)
def test_an_unfinished_run_of_0_4_0_ends_as_that_release_ends_it(cli, name):
    shutil.copytree(FIXTURES / "v4", ".", dirs_exist_ok=True)
    status, _, err = cli(*CUT_BY_0_4_0[name]["command"], f"hydra.run.dir={name}")
    assert status == 0 and "Resuming" in err
    nll = metrics_of(name)["nll"]["test"]
    assert nll == pytest.approx(CUT_BY_0_4_0[name]["test_nll"], abs=1e-4)
