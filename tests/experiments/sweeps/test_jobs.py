"""A sweep's plan and its jobs, when some fail or never start."""

from pathlib import Path

import pandas as pd
from support import TINY

from genac.experiments.runs import run as jobs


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


def test_a_cut_reproduction_lists_what_never_started(cli, monkeypatch):
    run = jobs.train_or_resume

    def only_the_first(folder, *arguments, **named):
        if folder.path.name != "0":
            raise KeyboardInterrupt
        return run(folder, *arguments, **named)

    monkeypatch.setattr(jobs, "train_or_resume", only_the_first)
    fewer = "seed=0", "method=mle", "hydra/launcher=basic"
    status, _, err = cli("reproduce", *TINY, *fewer, "hydra.run.dir=all")
    assert status == 130 and "hydra.run.dir=all\n" in err
    _, out, err = cli("report", "all")
    assert "2 never started" in err and "never started: table2, table3" in err
    for text in (out, Path("all/report.html").read_text(encoding="utf-8")):
        assert "2 of 3 jobs never started" in text and "copula=joe method=mle seed=0" in text
        assert "Table 2: real data" in text
    assert pd.read_csv("all/table1/summary.csv")["status"][1:].tolist() == ["never started"] * 2


def test_another_sweep_is_refused_before_it_adds_a_job(cli):
    cli("train", "-m", "dim=2", *TINY, "hydra.run.dir=sweep")
    plan = Path("sweep/plan.json").read_bytes()
    status, _, err = cli("train", "-m", "dim=3,4", *TINY, "hydra.run.dir=sweep")
    assert status == 2 and "dim=2 in place of 3" in err
    assert Path("sweep/plan.json").read_bytes() == plan and not Path("sweep/1").exists()


def test_names_stay_text_in_a_sweeps_page(cli):
    assert cli("train", "-m", "data.path=<img src=x>,=1+1", "hydra.run.dir=sweep")[0] == 1
    page = Path("sweep/report.html").read_text(encoding="utf-8")
    assert "&lt;img src=x&gt;" in page and "<img" not in page and "<script" not in page
