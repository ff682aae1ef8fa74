"""The command line and the library take one way from a table to a model, and to each answer."""

import contextlib
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from support import fit_briefly

import genac
from genac import limits
from genac.cli import main
from genac.experiments.runs import run as jobs
from genac.model import fitting

PRICES = pd.read_csv(Path(__file__).parents[1] / "data" / "eustocks.csv")[["DAX", "SMI"]]
# Without the holidays, whose returns of 0 would be ties, and slow to fit.
PRICES = PRICES[(PRICES.diff() != 0).all(axis=1)].reset_index(drop=True)
RETURNS = np.log(PRICES).diff().dropna()
LATER = RETURNS[290:324]  # Nine rows that the model with dynamics has seen, and 25 new ones.


@pytest.fixture(scope="module")
def models():
    static = genac.fit(RETURNS[:150], "clayton", flips="none", resamples=20)
    moving = genac.fit(PRICES[:300], "gaussian", transform="log_returns", dynamics="dcc")
    return static, moving


@pytest.fixture
def ask(cli, models):
    """Runs a question beside the two saved models, and returns its JSON or its CSV."""
    models[0].save("static.json"), models[1].save("moving.json")
    PRICES[290:325].to_csv("prices.csv", index=False), RETURNS[150:300].to_csv("r.csv", index=False)

    def run(command):
        status, out, err = cli(*command.split())
        assert status == 0, err
        return json.loads(out) if "--json" in command else pd.read_csv(io.StringIO(out))

    return run


def test_sample_and_score(ask, models):
    static, moving = models
    drawn = static.sample(5, seed=1, given={"DAX": (0.01, None)})
    assert np.allclose(ask("sample static.json -n 5 --seed 1 --given DAX>0.01"), drawn)
    scores = ask("score moving.json prices.csv --no-joint-probabilities")
    assert np.allclose(scores.iloc[:, 1:], moving.score(LATER, False))


def test_probability_and_contour(ask, models):
    model, event = models[0], {"DAX": (0.01, None), "SMI": (0.01, None)}
    found = ask("probability static.json DAX>0.01 SMI>0.01 --any --per-year 250 --json")
    assert found["probability"] == model.probability(event, how="any")
    assert found["return_period_years"] == pytest.approx(1 / 250 / found["probability"])
    assert found["interval"] == [*model.interval(lambda m: m.probability(event, how="any"))]
    curve = ask("contour static.json DAX SMI --period 2 --per-year 25")
    assert np.allclose(curve.astype(float), model.contour("DAX", "SMI", 0.02).astype(float))


def test_risk_and_backtest(ask, models):
    static, moving = models
    found, risk = ask("risk static.json --data r.csv --level 0.9 --json"), static.risk(level=0.9)
    assert found["expected_shortfall"] == risk.expected_shortfall
    assert found["data"]["exceedances"] == static.table_risk(RETURNS[150:300], risk).exceedances
    found = ask("risk moving.json --after prices.csv --json")
    assert found["value_at_risk"] == pytest.approx(moving.after(LATER).risk().value_at_risk)
    found = ask("backtest moving.json prices.csv --json")
    with pytest.warns(genac.GenacWarning, match="9 of the 34 rows lie among the training"):
        tested = moving.backtest(LATER)
    assert found["days"] == 25 and found["value_at_risk"] == pytest.approx([*tested.value_at_risk])


def test_a_run_and_genac_fit_save_the_same_model(cli):
    PRICES[:60].to_csv("t.csv", index=False)
    keys = "data.transform=differences model=ac resamples=2 plots=false data.holdout=none"
    assert cli("fit", "t.csv", *keys.split(), "protocol.epochs=5", "hydra.run.dir=run")[0] == 0
    choices = {"transform": "differences", "tails": "pareto", "resamples": 2}
    fit_briefly(PRICES[:60], 5, margins="ranks", flips="auto", **choices).save("m.json")
    assert Path("m.json").read_text() == Path("run/model.json").read_text()


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("", ("auto", "none", "pareto", "auto")),
        ("loss=cvm", ("ac", "none", "pareto", "auto")),
        ("method=gan", ("ac", "none", "pareto", 0)),
        ("model.tree=[[DAX,CAC],SMI]", ("hac", "none", "pareto", "auto")),
        ("data.margins=uniform", ("auto", "none", "empirical", "auto")),
        ("model.dynamics=garch", ("auto", "garch", "pareto", 0)),
        ("data.transform=log_returns", ("auto", "dcc", "pareto", 0)),
        ("data.transform=log_returns method=mle", ("ac", "garch", "pareto", 0)),
        ("data.transform=log_returns model.name=hac", ("hac", "garch", "pareto", 0)),
        ("data.transform=log_returns resamples=20", ("auto", "none", "pareto", 20)),
        ("data.transform=log_returns preset=fit", ("auto", "none", "pareto", "auto")),
    ],
)
def test_the_preset_gives_way_to_any_key_or_group(cli, monkeypatch, keys, expected):
    asked = []

    def stop(settings, options):
        asked.append((options.model, options.dynamics, options.tails, options.resamples))
        raise genac.InputError("Far enough.")

    monkeypatch.setattr(jobs, "load_dataset", stop)
    cli("fit", "t.csv", *keys.split())
    assert asked == [expected]


def test_a_run_cut_off_before_its_refit_says_so(cli, monkeypatch):
    RETURNS[:40].to_csv("t.csv", index=False)
    command = "fit", "t.csv", "model=gaussian", "resamples=0", "plots=false", "hydra.run.dir=run"

    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(fitting, "refit", interrupt)
        assert cli(*command)[0] == 130
    assert "has not finished" in cli("probability", "run/model.json", "DAX>0")[2]
    cli(*command)
    assert "has not finished" not in cli("probability", "run", "DAX>0")[2]


def test_a_model_too_large_to_load_is_refused_at_its_first_resample(models, monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "MODEL_BYTES", 60_000)
    with pytest.raises(genac.InputError, match=r"Set resamples=\d or fewer"):
        genac.fit(RETURNS[:150], "gaussian", resamples=2000)
    with pytest.raises(genac.InputError, match="could not be loaded again"):
        models[0].save(tmp_path / "m.json")
    assert not (tmp_path / "m.json").exists()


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
