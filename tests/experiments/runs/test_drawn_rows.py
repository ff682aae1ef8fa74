"""Runs on drawn rows: their sizes, their verdict and their digits."""

from pathlib import Path

import pandas as pd
import pytest
from support import FEW_ATOMS, metrics_of, train_output

import genac
from genac.copula.base import Copula


@pytest.mark.judged_in_full
def test_drawn_rows_are_judged_by_the_truth_and_beside_the_paper(cli):
    text = train_output(cli, "copula=joe", "plots=false", "hydra.run.dir=run")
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
    text = train_output(cli, *keys.split(), "plots=false")
    assert advice in text and "The paper's gap" not in text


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


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("model=mixture dim=501", "columns for model=mixture: 501"),
        ("dim=4 data.train_rows=30000000", "data.train_rows=25000000 or less"),
        ("data.test_rows=60000000", "data.test_rows=50000000 or less"),
    ],
)
def test_a_size_is_refused_before_any_row_is_drawn(cli, monkeypatch, keys, message):
    monkeypatch.setattr(Copula, "sample", lambda *arguments: pytest.fail("Rows were drawn."))
    status, _, err = cli("train", *keys.split())
    assert status == 2 and message in err


def test_a_run_gives_the_tail_dependence_of_its_model_and_of_its_truth(cli):
    out = train_output(cli, "copula=gumbel", "copula.theta=2", "plots=false", "hydra.run.dir=run")
    found, copula = metrics_of("run")["tail_dependence"], genac.load("run").copula
    assert found["truth"] == pytest.approx({"lower": 0, "upper": 2 - 2**0.5})
    assert found["model"] == {tail: copula.tail_dependence(tail)[0, 1] for tail in found["truth"]}
    assert f"{found['model']['upper']:.2f} upper (truly 0.00, 0.59); an extrapolation" in out
