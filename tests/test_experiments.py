"""Sweeps, and the reproduction."""

import json
from pathlib import Path

import pandas as pd
import pytest
from support import TINY, metrics_of

from genac.commands.reproduce import SETS
from genac.experiments.paper.reproduction import SECTIONS
from genac.files import bundled

SMALL = [item for item in TINY if item != "plots=false"]
FEW_DRAWS = "protocol.network.train_draws=20 protocol.network.final_draws=50"


def test_every_experiment_has_its_section():
    assert {path.stem for path in (bundled("configs") / "experiment").iterdir()} == set(SECTIONS)


# Each runs its own sweep, with fewer values of the keys that only repeat it.
@pytest.mark.parametrize(
    ("name", "fewer", "made"),
    [
        ("table1", "seed=0,1 copula=joe method=mle", "table1.tex"),
        ("table2", "data.split=142857 data=boston method=acnet,gan", "table2.csv"),
        ("table3", "seed=0 copula=clayton dim=10,50", "table3.md"),
        ("samples_known", "copula=frank method=acnet,gan", "samples_known.png"),
        ("samples_real", "method=cvm data=boston,intc_msft", "samples_real.png"),
        ("latent", "copula.theta=1,5", "latent.png"),
        ("density_time", "dim=2,3", "density_time.png"),
        ("sampling_time", "seed=0", "sampling_time.csv"),
        ("nested_clayton", f"protocol=paper {FEW_DRAWS}", "0/tree.png"),
        ("nested_hetero", "", "0/samples.png"),
        ("gan_progress", "plots=false", "0/progress.png"),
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
    options += ("data=boston,goog_fb",)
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


@pytest.mark.parametrize(
    "typed", ["experiment=latent,table3", "experiment=latent experiment=table3"]
)
def test_every_experiment_that_is_named_is_run(cli, typed):
    # The second spelling is what bash makes of experiment={latent,table3}. Each sweep is one job,
    # which fails at once on its single column.
    one_job = "dim=1", "copula=clayton", "copula.theta=2", "seed=0", "hydra/launcher=basic"
    err = cli("reproduce", *typed.split(), *one_job, "hydra.run.dir=all")[2]
    assert {run.parts[1] for run in Path("all").glob("*/0/run.json")} == {"latent", "table3"}
    assert "2 of 2 runs have no result" in err


# One job, since each worker that gets one takes seconds to import torch. With n_jobs=1, as on one
# core, joblib has no worker and reloads Hydra's plugins in this process.
@pytest.mark.parametrize(
    "launcher",
    ["joblib hydra.launcher.n_jobs=2", "joblib hydra.launcher.n_jobs=1", "submitit_local"],
)
def test_a_sweep_under_each_launcher(cli, launcher):
    options = f"-m dim=3 model=clayton hydra/launcher={launcher} hydra.sweep.dir=sweep".split()
    status, out, _ = cli("train", *options, *TINY)
    assert status == 0 and "gap to truth" in out
    metrics, summary = metrics_of("sweep/0"), pd.read_csv("sweep/summary.csv")
    assert len(metrics["columns"]) == 3
    assert summary["test NLL"].tolist() == pytest.approx([metrics["nll"]["test"]])


def test_one_failed_job_loses_no_other_and_no_finished_run_stands_in_for_it(cli):
    status, out, _ = cli("train", "-m", "dim=2,1,3", *TINY, "hydra.sweep.dir=sweep")
    summary = pd.read_csv("sweep/summary.csv")
    assert status == 1 and "failed: dim should be" in out
    assert summary["dim"].tolist() == [2, 1, 3] and "gap to truth" in out
    assert summary["test NLL"].notna().tolist() == [True, False, True]
    for name in ("summary.csv", "summary.png"):
        Path("sweep", name).unlink()
    assert cli("report", "sweep")[1] == out
    assert pd.read_csv("sweep/summary.csv").equals(summary) and Path("sweep/summary.png").exists()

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
