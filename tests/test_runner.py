"""What a researcher sees: the verdict on drawn rows, unused keys, sweeps' noise, help, the GAN."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import FEW_ATOMS, TINY, fit_briefly, metrics_of

import genac
from genac.archimedean.training import adversarial
from genac.experiments.runs.defaults import default_settings, flattened

QUICK = ["data.train_rows=100", "data.test_rows=50", "plots=false"]


def said(cli, *arguments):
    status, out, err = cli("train", *arguments)
    assert status == 0, err
    return " ".join(out.split())


@pytest.mark.judged_in_full
def test_drawn_rows_are_judged_by_the_truth_and_beside_the_paper(cli):
    text = said(cli, "copula=joe", "plots=false", "hydra.run.dir=run")
    gap = metrics_of("run")["difference"]["ground_truth"]
    assert f"true copula is {gap['mean']:+.4f} ± {gap['standard_error']:.4f}" in text
    assert "The paper's gap in this case is +0.03 (its Table 1)" in text
    assert "loses" not in text and "model=" not in text.partition("On held-out")[2]


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ("protocol=paper protocol.epochs=2 copula.theta=4", "protocol=tuned comes closer"),
        ("model=gaussian", "The default model"),
        ("copula=hac_clayton model=ac data.train_rows=500", "try model=hac"),
    ],
)
@pytest.mark.judged_in_full
def test_advice_names_the_cause_of_a_wide_gap(cli, keys, advice):
    text = said(cli, *keys.split(), "plots=false")
    assert advice in text and "The paper's gap" not in text


@pytest.mark.parametrize(
    ("keys", "unused"),
    [
        ("protocol.mle.learning_rate=0.1 protocol.mle.penalty=2", "protocol.mle.learning_rate"),
        ("protocol.mle.learning_rate=1e-4 protocol.mle.optimizer=sgd protocol.epochs=2", None),
        ("protocol.gan.width=8 data.split=3 seed=1", "protocol.gan.width, data.split"),
        (
            "data=boston copula=frank data.test_share=0.5 model=clayton",
            "copula, data.train_rows, data.test_rows",
        ),
        (
            "model=mixture model.classes=1 protocol.mixture.skew_prior=3 threads=2 "
            "checkpoint_seconds=5",
            None,
        ),
    ],
)
def test_a_key_without_effect_is_named(cli, keys, unused):
    found = re.findall(r"Warning: ([\w., ]+) ha\w+ no effect", said(cli, *keys.split(), *QUICK))
    assert found == ([unused] if unused else [])


def test_a_sweep_marks_unused_keys_and_its_runs_are_indeed_the_same(cli):
    said(cli, "-m", "protocol.mle.learning_rate=1e-5,0.1", *QUICK, "hydra.sweep.dir=sweep")
    table = pd.read_csv("sweep/summary.csv")
    assert table["status"].str.contains("learning_rate has no effect").all()
    assert table["test NLL"].nunique() == 1


def test_a_sweep_averages_its_seeds_with_standard_errors(cli):
    text = said(cli, "-m", "dim=2,3", "seed=0,1", *TINY, "hydra.sweep.dir=sweep")
    gaps = [metrics_of(f"sweep/{job}")["difference"]["ground_truth"] for job in range(4)]
    values = np.reshape([gap["mean"] for gap in gaps], (2, 2))
    means, runs = pd.read_csv("sweep/means.csv"), pd.read_csv("sweep/summary.csv")
    errors = values.std(1, ddof=1) / 2**0.5
    assert np.allclose(means[["gap to truth", "gap to truth error"]].T, [values.mean(1), errors])
    assert np.allclose(runs["gap to truth error"], [gap["standard_error"] for gap in gaps])
    assert f"{values[0].mean():+.4f} ± {errors[0]:.4f}" in text


def test_a_report_compares_runs_and_sweeps_of_different_folders(cli):
    said(cli, *TINY, "hydra.run.dir=a")
    said(cli, "-m", "loss=cvm", "seed=0,1", *TINY, "hydra.sweep.dir=b")
    assert cli("report", "a", "b", "-o", "both")[0] == 0
    runs, means = pd.read_csv("both/summary.csv"), pd.read_csv("both/means.csv")
    assert runs["loss"].tolist() == ["mle", "cvm", "cvm"] and means["runs"].tolist() == [1, 2]
    error = metrics_of("a")["difference"]["ground_truth"]["standard_error"]
    assert means["gap to truth error"][0] == pytest.approx(error)
    assert "would overwrite" in cli("report", "a", "b", "-o", "b")[2]
    assert "holds no run" in cli("report", "a", "both")[2]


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


def test_a_gan_records_the_nll_of_its_training_rows(cli):
    said(cli, "loss=gan", "protocol.epochs=70", "data.train_rows=300", "hydra.run.dir=run")
    history = pd.read_csv("run/history.csv").dropna()
    assert history["epoch"].tolist() == [10, 40, 70]
    assert history["train_nll"].iloc[-1] == pytest.approx(
        metrics_of("run")["nll"]["train"], abs=5e-3
    )


def test_a_gan_that_ends_far_worse_than_it_stood_says_so(monkeypatch):
    draw, steps = adversarial._draw_fake, iter(range(1, 1000))

    def spoiling(network, *rest):
        if next(steps) == 60:
            network.network.log_scale.data -= 2
        return draw(network, *rest)

    monkeypatch.setattr(adversarial, "_draw_fake", spoiling)
    with pytest.warns(genac.GenacWarning, match="far worse.* at epoch 30"):
        fit_briefly(genac.Clayton(5).sample(500, seed=0), epochs=60, loss="gan")


def test_the_number_of_threads_changes_no_digit(cli, monkeypatch):
    monkeypatch.setattr("genac.mixture.likelihood.SHARE_CELLS", 120)
    monkeypatch.setattr("genac.model.resampling.THREADED_CELLS", 0)
    monkeypatch.setattr("genac.optimise.lbfgs.BLOCK_CELLS", 2**9)
    table = pd.DataFrame(genac.Gumbel(2, 3).sample(160, seed=0)).add_prefix("x")
    table.to_csv("t.csv", index=False)
    keys = "protocol.mixture.max_components=2 protocol.epochs=6 model.fallback=false resamples=3"
    for model in "mixture", "ac":
        command = "fit", "t.csv", f"model={model}", *keys.split(), FEW_ATOMS, "plots=false"
        for count in 1, 3:
            assert cli(*command, f"threads={count}", f"hydra.run.dir={model}{count}")[0] == 0
        assert len({Path(f"{model}{count}/model.json").read_text() for count in (1, 3)}) == 1
