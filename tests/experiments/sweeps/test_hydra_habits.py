"""What a user of Hydra expects of a sweep, and of the page that ends it."""

import json
import math
import re
from pathlib import Path

import matplotlib as mpl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import TINY, metrics_of, raising

from genac import train
from genac.errors import FitError
from genac.experiments.report.figures import figure

QUICK = [*TINY, "model=frank"]


def test_jobs_two_folders_deep_are_found_linked_and_averaged_on_any_number(cli, monkeypatch):
    subdir = "hydra.sweep.subdir=dim${dim}/${model.name}/${seed}_${data.train_rows}"
    swept = "dim=2,3", "model=frank,clayton", "seed=0,1", "data.train_rows=50,80"
    keys = [key for key in TINY if "train_rows" not in key]
    assert cli("train", "-m", *swept, *keys, "hydra.sweep.dir=out", subdir)[0] == 0
    page = Path("out/report.html").read_text()
    links = re.findall(r'<a href="(.*?)">', page)
    assert len(links) == 16 and all(Path("out", link).is_file() for link in links)
    assert re.search(r'<td class="figure">[^<]* ± ', page)

    colours, saved = {}, Figure.savefig

    def spy(made, path, **options):
        legend = made.legends[0]
        for text, line in zip(legend.texts, legend.legend_handles, strict=True):
            colours.setdefault(text.get_text().split(",")[0], set()).add(line.get_color())
        saved(made, path, **options)

    monkeypatch.setattr(Figure, "savefig", spy)
    assert cli("report", "out", "--x", "dim", "--lines", "model", "--y", "best_fit.theta")[0] == 0
    assert colours == {"model = frank": {"C0"}, "model = clayton": {"C1"}}
    thetas = [metrics_of(f"out/dim2/frank/{seed}_50")["best_fit"]["theta"] for seed in (0, 1)]
    first = pd.read_csv("out/pivot.csv").iloc[0]
    assert first["model = frank"] == pytest.approx(sum(thetas) / 2)
    assert first["model = frank error"] == pytest.approx(abs(thetas[0] - thetas[1]) / 2)


def test_a_sweep_over_sweeps_is_refused_and_one_over_plain_configs_runs(cli):
    Path("mine/experiment").mkdir(parents=True)
    sweep = {"hydra": {"mode": "MULTIRUN", "sweeper": {"params": {"dim": "3,4"}}}}
    for name, content in {"sweep": sweep, "one": {"dim": 3}, "two": {"dim": 4}}.items():
        text = f"# @package _global_\n{json.dumps(content)}"
        Path(f"mine/experiment/{name}.yaml").write_text(text)
    start = "train", "--config-dir", "mine", "-m"
    status, _, err = cli(*start, "experiment=one,sweep", *QUICK, "hydra.sweep.dir=out")
    assert status == 2 and "genac reproduce" in err and not list(Path().rglob("run.json"))
    assert cli(*start, "experiment=one,two", *QUICK, "hydra.sweep.dir=out")[0] == 0
    assert [len(metrics_of(f"out/{job}")["columns"]) for job in (0, 1)] == [3, 4]


def test_a_failed_job_gives_a_sweeper_the_worst_score(cli, monkeypatch):
    scores, job = [], train.job
    monkeypatch.setattr(train, "job", lambda config: scores.append(job(config)))
    monkeypatch.setattr("genac.experiments.runs.run.fit_model", raising(FitError("diverged")))
    assert cli("train", "-m", "seed=0", *QUICK)[0] == 1 and scores == [math.inf]


def test_the_best_setting_is_chosen_on_the_validation_rows(cli):
    keys = "model=frank,clayton", "data.validation_share=0.3", *TINY, "hydra.sweep.dir=out"
    assert cli("train", "-m", *keys)[0] == 0
    assert metrics_of("out/1")["nll"]["test"] < metrics_of("out/0")["nll"]["test"]
    changed = metrics_of("out/0")
    changed["nll"]["validation"] = -9.0
    Path("out/0/metrics.json").write_text(json.dumps(changed))
    assert "The best on the validation rows is model=frank" in cli("report", "out")[1]
    assert pd.read_csv("out/paired.csv")["is best"].tolist() == [True, False]


def test_a_users_mathtext_does_not_reach_the_ticks(tmp_path):
    with mpl.rc_context({"axes.formatter.use_mathtext": True}):
        with figure(tmp_path / "plot.png", 3, 2) as made:
            (axes := made.subplots()).plot([0, 2], [0, 2])
        assert not any("$" in label.get_text() for label in axes.get_xticklabels())
