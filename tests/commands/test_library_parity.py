"""Each command gives the model or the answer that the library gives."""

import contextlib
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from support import STOCK_PRICES, STOCK_RETURNS, fit_briefly

import genac
from genac.cli import main

LATER = STOCK_RETURNS[290:324]  # Nine rows that the model with dynamics has seen, and 25 new ones.


@pytest.fixture
def ask(cli, stock_models):
    """Runs a question beside the two saved models, and returns its JSON or its CSV."""
    stock_models[0].save("static.json"), stock_models[1].save("moving.json")
    (
        STOCK_PRICES[290:325].to_csv("prices.csv", index=False),
        STOCK_RETURNS[150:300].to_csv("r.csv", index=False),
    )

    def run(command):
        status, out, err = cli(*command.split())
        assert status == 0, err
        return json.loads(out) if "--json" in command else pd.read_csv(io.StringIO(out))

    return run


def test_sample_and_score(ask, stock_models):
    static, moving = stock_models
    drawn = static.sample(5, seed=1, given={"DAX": (0.01, None)})
    assert np.allclose(ask("sample static.json -n 5 --seed 1 --given DAX>0.01"), drawn)
    scores = ask("score moving.json prices.csv --no-joint-probabilities")
    assert np.allclose(scores.iloc[:, 1:], moving.score(LATER, False))


def test_probability_and_contour(ask, stock_models):
    model, event = stock_models[0], {"DAX": (0.01, None), "SMI": (0.01, None)}
    found = ask("probability static.json DAX>0.01 SMI>0.01 --any --per-year 250 --json")
    assert found["probability"] == model.probability(event, how="any")
    assert found["return_period_years"] == pytest.approx(1 / 250 / found["probability"])
    assert found["interval"] == [*model.interval(lambda m: m.probability(event, how="any"))]
    curve = ask("contour static.json DAX SMI --period 2 --per-year 25")
    assert np.allclose(curve.astype(float), model.contour("DAX", "SMI", 0.02).astype(float))


def test_risk_and_backtest(ask, stock_models):
    static, moving = stock_models
    found, risk = ask("risk static.json --data r.csv --level 0.9 --json"), static.risk(level=0.9)
    assert found["expected_shortfall"] == risk.expected_shortfall
    assert (
        found["data"]["exceedances"] == static.table_risk(STOCK_RETURNS[150:300], risk).exceedances
    )
    found = ask("risk moving.json --after prices.csv --json")
    assert found["value_at_risk"] == pytest.approx(moving.after(LATER).risk().value_at_risk)
    found = ask("backtest moving.json prices.csv --json")
    with pytest.warns(genac.GenacWarning, match="9 of the 34 rows lie among the training"):
        tested = moving.backtest(LATER)
    assert found["days"] == 25 and found["value_at_risk"] == pytest.approx([*tested.value_at_risk])


def test_a_run_and_genac_fit_save_the_same_model(cli):
    STOCK_PRICES[:60].to_csv("t.csv", index=False)
    keys = "data.transform=differences model=ac resamples=2 plots=false data.holdout=none"
    assert cli("fit", "t.csv", *keys.split(), "protocol.epochs=5", "hydra.run.dir=run")[0] == 0
    choices = {"transform": "differences", "tails": "pareto", "resamples": 2}
    fit_briefly(STOCK_PRICES[:60], 5, margins="ranks", flips="auto", **choices).save("m.json")
    assert Path("m.json").read_text() == Path("run/model.json").read_text()


def test_a_question_keeps_to_one_thread_and_writes_to_any_stdout(ask, monkeypatch):
    counts, blocks = [], genac.Model.sample_blocks
    monkeypatch.setattr(
        genac.Model,
        "sample_blocks",
        lambda *a: counts.append(torch.get_num_threads()) or blocks(*a),
    )
    torch.set_num_threads(2)
    try:
        with contextlib.redirect_stdout(io.StringIO()) as text:
            assert main(["sample", "static.json", "-n", "3"]) == 0
        assert (counts, torch.get_num_threads()) == ([1], 2)
    finally:
        torch.set_num_threads(1)
    assert len(text.getvalue().splitlines()) == 4
