"""`genac fit`, the refit to all rows, and the model's own error."""

import json
import pickle
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import genac
from genac.model.model import state_of
from genac.optimise.stages import Checkpoint

pytestmark = pytest.mark.filterwarnings("ignore::genac.GenacWarning")
EVENT = {"rain": (150, None), "sea level": (1.5, None)}


def maxima(rows, seed=0):
    u = genac.Gumbel(2).sample(rows, seed)
    rain, level = stats.genextreme.ppf(u, [-0.1, 0.1], [100, 1.2], [30, 0.25]).T
    return pd.DataFrame({"year": range(1700, 1700 + rows), "rain": rain, "sea level": level})


def test_fit_refits_on_all_rows_and_its_next_commands_run(cli):
    maxima(33).to_csv("floods.csv", index=False)
    status, out, _ = cli("fit", "floods.csv", "resamples=20", "plots=false", "hydra.run.dir=run")
    stored = json.loads(Path("run/model.json").read_text())
    assert status == 0 and [margin["count"] for margin in stored["margins"]] == [33, 33]
    assert json.loads(Path("run/metrics.json").read_text())["rows"]["test"] == 9
    commands = [shlex.split(line)[1:] for line in out.splitlines() if line.startswith("  genac ")]
    answers = {command[0]: cli(*command) for command in commands}
    assert len(answers) == 5 and not any(status for status, _, _ in answers.values())
    assert "years" in answers["probability"][1] and Path("contour.png").exists()
    for name in ("probability", "risk", "contour"):
        said = "".join(answers[name][1:])
        assert "90% interval" in said and "saw only" not in said
    risk = json.loads(cli("risk", "run", "--json")[1])
    for figure in ("value_at_risk", "expected_shortfall"):
        low, high = risk[f"{figure}_interval"]
        assert low < risk[figure] < high


def test_the_refit_keeps_the_family_that_was_judged(cli):
    # The first 90 rows favour Clayton, and all 270 Gumbel or Joe.
    u = np.vstack([genac.Clayton(4).sample(90, seed=0), genac.Joe(4).sample(180, seed=0)])
    pd.DataFrame(u, columns=["a", "b"]).to_csv("t.csv", index=False)
    keys = "model=ac", "data.holdout=chronological", "data.test_share=0.66", "data.flips=none"
    cli("fit", "t.csv", *keys, "resamples=0", "plots=false", "hydra.run.dir=run")
    refitted = genac.load("run").copula
    assert type(refitted) is genac.Clayton is not type(genac.fit(u, flips="none").copula)
    assert refitted.theta == pytest.approx(genac.fit(u, "clayton", flips="none").copula.theta, 0.05)


def test_answers_say_what_they_leave_out(cli):
    maxima(60).to_csv("t.csv", index=False)
    cli("train", "data.path=t.csv", "model=gumbel", "plots=false", "hydra.run.dir=run")
    out = cli("probability", "run", "rain>120")[1]
    assert "saw only 45 of its table's 60 rows" in out and "own error is not included" in out
    assert "saw only 45" in cli("sample", "run")[2]
    answer = json.loads(cli("probability", "run", "rain>9999", "--json")[1])
    assert answer["probability"] == 0 and answer["interval"] == [0, pytest.approx(3 / 45, 0.05)]
    assert "below 0.064" in cli("probability", "run", "rain>9999")[1]
    with pytest.raises(genac.InputError, match="resamples=50"):
        genac.load("run").interval(lambda model: 0)


@pytest.mark.parametrize("kind", ["ac", "gumbel", "gaussian"])
def test_an_intervals_width_is_the_sampling_error(kind):
    model = genac.fit(maxima(400), kind, resamples=60)
    # A marginal share is binomial, and tau has its known spread under Gumbel 2.
    spreads = {
        lambda own: own.probability({"rain": (110, None)}): (0.51 * 0.49 / 400) ** 0.5,
        lambda own: own.copula.kendall_tau(): 0.025,
    }
    for question, spread in spreads.items():
        low, high = model.interval(question)
        assert low < question(model) < high and 0.6 < (high - low) / (3.29 * spread) < 1.5


@pytest.mark.parametrize("kind", ["hac", "mixture", "student_t"])
def test_every_model_resamples_with_ties_censoring_and_gaps(kind, table, tmp_path):
    table = table[:310].assign(capped=table.loss > 15, loss=table.loss.clip(upper=15))
    table = table.assign(claims=(table.claims // 50).mask(table.index % 9 == 0))
    tree = {"tree": ["claims", ["loss", "yield"]]} if kind == "hac" else {}
    choices = {"censored": {"loss": "capped"}, "settings": {"epochs": 10}, **tree}
    model = genac.fit(table, kind, resamples=4, classes=2 if kind == "mixture" else None, **choices)
    model.save(tmp_path / "model.json")
    event = {"loss": (15, None), "claims": (2, None)}
    copies = model, genac.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))
    answers = [[own.probability(event) for own in copy.resamples] for copy in copies]
    assert answers[0] == answers[1] == answers[2] and len(set(answers[0])) == 4
    assert answers[0] == pytest.approx([model.probability(event)] * 4, abs=0.04)


def test_few_rows_leave_the_family_in_doubt():
    model = genac.fit(maxima(40), resamples=20)
    assert len({type(own.copula) for own in model.resamples}) > 1
    low, high = model.interval(lambda own: own.sample(500, seed=0).mean())
    assert list(low.index) == model.columns and (low < high).all()


def test_resamples_resume(cli, monkeypatch):
    maxima(60).to_csv("t.csv", index=False)
    command = "fit", "t.csv", "model=ac", "resamples=4", "plots=false", "checkpoint_seconds=0"
    cli(*command, "hydra.run.dir=whole")
    keep, kept = Checkpoint.keep, []

    def cut(self, stage, state):
        keep(self, stage, state)
        kept.append(stage)
        if stage == "resample 2":
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "keep", cut)
    assert [cli(*command, "hydra.run.dir=cut")[0] for _ in range(2)] == [130, 0]
    assert kept.count("resample 1") == 1
    assert Path("cut/model.json").read_bytes() == Path("whole/model.json").read_bytes()


def test_a_learned_generators_far_tail_stays_in_doubt():
    model = genac.fit(genac.Frank(5).sample(500, seed=0), resamples=20)
    families = sum(isinstance(state_of(own).joint.fitted, genac.Frank) for own in model.resamples)
    assert not isinstance(state_of(model).joint.fitted, genac.Frank) and 4 <= families <= 16
