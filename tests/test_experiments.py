"""Sweeps, the reproduction, and runs that are cut off."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from conftest import TINY

from genac.files import bundled
from genac.paper.reporting import SECTIONS
from genac.training.checkpoint import Checkpoint

FIXTURES = Path(__file__).parent / "fixtures"
SMALL = [item for item in TINY if item != "plots=false"]


def test_every_experiment_has_its_section():
    assert {path.stem for path in (bundled("configs") / "experiment").iterdir()} == set(SECTIONS)


# Each runs its own sweep, with fewer values of the keys that only repeat it.
@pytest.mark.parametrize(
    ("name", "fewer", "made"),
    [
        ("table1", "seed=0,1 copula=joe", "table1.tex"),
        ("table2", "data.split=142857 method=acnet,gan", "table2.csv"),
        ("table3", "seed=0 copula=clayton", "table3.md"),
        ("samples_known", "copula=frank", "samples_known.png"),
        ("samples_real", "method=cvm", "samples_real.png"),
        ("latent", "", "latent.png"),
        ("density_time", "dim=2,4", "density_time.png"),
        ("sampling_time", "seed=0", "sampling_time.csv"),
        ("nested_clayton", "protocol=paper", "0/tree.png"),
        ("nested_hetero", "", "0/samples.png"),
        ("gan_progress", "", "0/progress.png"),
    ],
)
def test_experiments(cli, name, fewer, made):
    options = f"experiment={name}", "hydra/launcher=basic", "hydra.run.dir=all", *fewer.split()
    assert cli("reproduce", *options, *SMALL)[0] == 0
    assert Path("all", name, made).stat().st_size > 0
    assert SECTIONS[name].title in Path("all/report.md").read_text(encoding="utf-8")


def test_table_cells_come_from_runs_and_missing_data_is_marked(cli):
    options = "experiment=table2", "method=mle", "data.split=142857,1", "hydra/launcher=basic"
    status, out, _ = cli("reproduce", *options, *TINY, "hydra.run.dir=all")
    table = pd.read_csv("all/table2/table2.csv").set_index(["data", "method"])
    runs = [Path(f"all/table2/{number}/metrics.json") for number in (0, 1)]
    nll = [json.loads(run.read_text())["nll"]["test"] for run in runs]
    boston = table.loc["Boston", "MLE"]
    assert [boston["authors_split_nll"], boston["nll_mean"]] == pytest.approx(
        [nll[0], sum(nll) / 2]
    )
    assert table.loc["GOOG-FB", "MLE"]["note"] == "2 of 2 missing"
    assert status == 0 and "GENAC_DATA_DIR" in out

    written = [run.stat().st_mtime_ns for run in runs]
    cli("reproduce", *options, *TINY, "hydra.run.dir=all")
    assert [run.stat().st_mtime_ns for run in runs] == written


@pytest.mark.parametrize("launcher", ["basic", "joblib", "submitit_local"])
def test_a_sweep_under_each_launcher(cli, launcher):
    options = "dim=2,3", "-m", f"hydra/launcher={launcher}", "hydra.sweep.dir=sweep"
    status, out, _ = cli("train", *options, *TINY)
    summary = pd.read_csv("sweep/summary.csv")
    assert status == 0 and "gap to truth" in out
    assert summary["dim"].tolist() == [2, 3] and summary["test NLL"].notna().all()


def test_one_failed_job_loses_no_other(cli):
    status, out, _ = cli("train", "-m", "dim=2,1,3", *TINY, "hydra.sweep.dir=sweep")
    summary = pd.read_csv("sweep/summary.csv")
    assert status == 1 and "failed: dim should be" in out
    assert summary["test NLL"].notna().tolist() == [True, False, True]
    for name in ("summary.csv", "summary.png"):
        Path("sweep", name).unlink()
    assert cli("report", "sweep")[1] == out
    assert pd.read_csv("sweep/summary.csv").equals(summary) and Path("sweep/summary.png").exists()


def test_a_finished_run_does_not_stand_in_for_a_failed_job(cli):
    assert cli("train", "-m", "dim=2", *TINY, "hydra.sweep.dir=sweep")[0] == 0
    before = Path("sweep/0/run.json").read_bytes()
    status, _, err = cli("train", "-m", "dim=1", *TINY, "hydra.sweep.dir=sweep")
    assert status == 2 and "holds a finished run" in err and "dim should be" in err
    assert Path("sweep/0/run.json").read_bytes() == before


def assert_same_results(first, second):
    for name in ("model.json", "history.csv"):
        assert Path(first, name).read_bytes() == Path(second, name).read_bytes()


def test_a_killed_run_resumes_to_the_same_result(cli):
    options = "train", "loss=gan", "protocol.epochs=150", "plots=false", "checkpoint_seconds=0.1"
    command = [sys.executable, "-m", "genac", *options, "hydra.run.dir=killed"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while not Path("killed/checkpoint.pt").exists() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    assert not Path("killed/model.json").exists()
    assert "Resuming" in cli(*options, "hydra.run.dir=killed")[2]
    cli(*options, "hydra.run.dir=whole")
    assert_same_results("killed", "whole")


@pytest.mark.parametrize("protocol", ["tuned", "paper"])
def test_an_interrupted_hierarchy_resumes_to_the_same_result(cli, monkeypatch, protocol):
    options = "train", "copula=hac_clayton", "model.tree=[[u1,u2],[u3,u4]]", f"protocol={protocol}"
    options += (*TINY, "protocol.epochs=6", "checkpoint_seconds=0")
    cli(*options, "hydra.run.dir=whole")
    keep, kept = Checkpoint.keep, []

    def counted(self, stage, state):
        keep(self, stage, state)
        kept.append(stage)
        if kept.count("group 2") == 3 and len(kept) < 18:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "keep", counted)
    status, _, err = cli(*options, "hydra.run.dir=cut")
    assert status == 130 and "hydra.run.dir=cut" in err
    assert cli(*options, "hydra.run.dir=cut")[0] == 0
    assert_same_results("cut", "whole")
    assert "root" not in kept[17:] or protocol == "paper"


@pytest.mark.parametrize("loss", ["mle", "gan"])
def test_a_checkpoint_of_format_1_still_resumes(cli, loss):
    shutil.copytree(FIXTURES / "v1", ".", dirs_exist_ok=True)
    overrides = json.loads(Path(f"cut_{loss}/run.json").read_text())["overrides"]
    status, _, err = cli("train", *overrides, f"hydra.run.dir=cut_{loss}")
    assert status == 0 and "Resuming" in err
    assert len(pd.read_csv(f"cut_{loss}/history.csv")) == 6


def test_a_run_folder_of_format_1_is_still_reported(cli):
    shutil.copytree(FIXTURES / "v1" / "finished", "sweep/0")
    assert cli("report", "sweep")[0] == 0
    stored = json.loads(Path("sweep/0/metrics.json").read_text())["nll"]["test"]
    assert pd.read_csv("sweep/summary.csv")["test NLL"][0] == pytest.approx(stored)


def test_a_damaged_checkpoint_is_named(cli):
    shutil.copytree(FIXTURES / "v1", ".", dirs_exist_ok=True)
    Path("cut_mle/checkpoint.pt").write_bytes(b"PK cut short")
    overrides = json.loads(Path("cut_mle/run.json").read_text())["overrides"]
    status, _, err = cli("train", *overrides, "hydra.run.dir=cut_mle")
    assert status == 2 and "checkpoint.pt is damaged" in err
