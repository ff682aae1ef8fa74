"""Sweeps, and the reproduction."""

import json
from pathlib import Path

import pandas as pd
import pytest
from conftest import TINY

from genac.commands.reproduce import SETS
from genac.files import bundled
from genac.paper.reporting import SECTIONS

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
        ("architecture", "copula=joe seed=0 architecture=default,perceptron", "architecture.png"),
    ],
)
def test_experiments(cli, name, fewer, made):
    options = f"experiment={name}", "hydra/launcher=basic", "hydra.run.dir=all", *fewer.split()
    assert cli("reproduce", *options, *SMALL)[0] == 0
    assert Path("all", name, made).stat().st_size > 0
    assert SECTIONS[name].title in Path("all/report.md").read_text(encoding="utf-8")
    page = Path("all/report.html").read_text(encoding="utf-8")
    assert SECTIONS[name].title in page and ("<table" in page or "data:image/png" in page)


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


def test_the_architectures_are_in_no_set_of_the_reproduction():
    assert not any("architecture" in names for names in SETS.values())
    assert sorted(SETS["all"]) == sorted(SETS["tables"] + SETS["figures"])


def test_a_report_never_imports_a_stored_target(cli):
    options = "experiment=latent", "copula.theta=2", "hydra.run.dir=sweep"
    assert cli("train", *options, *TINY)[0] == 0
    Path("planted.py").write_text("open('ran', 'w')")
    stored = json.loads(Path("sweep/0/run.json").read_text())
    stored["settings"]["model"]["network"] = {"_target_": "planted.Network"}
    Path("sweep/0/run.json").write_text(json.dumps(stored))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(".")
        assert cli("report", "sweep")[0] == 0
        assert "holds another run" in cli("train", *options, *TINY)[2]
    assert not Path("ran").exists()
