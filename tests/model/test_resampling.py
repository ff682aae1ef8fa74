"""`genac fit`, the refit to all rows, and the model's resample error."""

import json
import pickle
import re
import shlex
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from known_models import simulate
from scipy import stats
from support import fit_briefly

import genac
from genac.archimedean.parametric import Parametric
from genac.copula.intervals import Intervals
from genac.model.model import state_of
from genac.model.resampling import _informative_rows
from genac.optimise.stages import Checkpoint

pytestmark = pytest.mark.filterwarnings("ignore::genac.GenacWarning")


def maxima(rows, seed=0):
    u = genac.Gumbel(2).sample(rows, seed)
    rain, level = stats.genextreme.ppf(u, [-0.1, 0.1], [100, 1.2], [30, 0.25]).T
    return pd.DataFrame({"year": range(1700, 1700 + rows), "rain": rain, "sea level": level})


def test_fit_refits_on_all_rows_and_its_next_commands_run(cli, monkeypatch):
    simulate(monkeypatch, 4000)
    maxima(33).to_csv("floods.csv", index=False)
    status, out, _ = cli(
        "fit", "floods.csv", "resamples=10", "protocol.epochs=3", "plots=false", "hydra.run.dir=run"
    )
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
    for figure in ("value at risk", "expected shortfall"):
        line = re.search(rf"99% {figure} +(\S+) +(\S+) to (\S+)", answers["risk"][1])
        value, low, high = (float(x.replace(",", "")) for x in line.groups())
        assert low < value < high


def test_the_refit_keeps_the_family_that_was_judged(cli):
    # The first 90 rows favour Clayton, and all 270 Gumbel or Joe.
    u = np.vstack([genac.Clayton(4).sample(90, seed=0), genac.Joe(4).sample(180, seed=0)])
    pd.DataFrame(u, columns=["a", "b"]).to_csv("t.csv", index=False)
    keys = "model=ac", "data.holdout=chronological", "data.test_share=0.66", "data.flips=none"
    cli(
        "fit",
        "t.csv",
        *keys,
        "resamples=0",
        "protocol.epochs=3",
        "plots=false",
        "hydra.run.dir=run",
    )
    refitted = genac.load("run").copula
    assert type(refitted) is genac.Clayton is not type(fit_briefly(u, 3, margins="ranks").copula)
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


@cache
def fit_to_frank(kind):
    return genac.fit(genac.Frank(5).sample(400, seed=0), kind, resamples=19)


@pytest.mark.parametrize("kind", ["ac", "frank", "gaussian"])
def test_the_resamples_spread_is_the_sampling_error(kind):
    model, tables = fit_to_frank(kind), genac.Frank(5).sample(40_000, seed=1).reshape(100, 400, 2)
    # A marginal share is binomial, and tau spreads as it does over fresh tables.
    spreads = (0.25 / 400) ** 0.5, np.std([stats.kendalltau(*u.T).statistic for u in tables])

    @cache
    def question(asked):
        return np.array([asked.probability({0: (0.5, None)}), asked.copula.kendall_tau()])

    low, high = model.interval(question)
    assert (low < question(model)).all() and (question(model) < high).all()
    found = np.std([question(resample) for resample in model.resamples], axis=0, ddof=1)
    assert found == pytest.approx(spreads, rel=0.5)


def test_coarse_columns_spread_the_resamples_as_they_do_the_fit():
    flags = np.random.default_rng(0).random((600, 2)) < 0.1
    model = genac.fit(flags.astype(float), "gaussian", resamples=19)
    correlations = [resample.copula.correlation[0, 1] for resample in model.resamples]
    # The standard error of a tetrachoric correlation of 0. That of exact rows is a third of it.
    error = 0.1 * 0.9 / stats.norm.pdf(stats.norm.ppf(0.1)) ** 2 / 600**0.5
    assert 0.55 < np.std(correlations, ddof=1) / error < 1.7


def test_a_resample_has_no_more_rows_than_the_sparsest_pair_of_columns():
    u = np.random.default_rng(0).random((800, 3))
    assert _informative_rows(Intervals.exact(u)) == 800
    u[::2, 0], u[400:, 2] = np.nan, np.nan
    assert _informative_rows(Intervals.exact(u)) == 200


@pytest.mark.parametrize("kind", ["hac", "mixture", "student_t"])
def test_every_model_resamples_with_ties_censoring_and_gaps(kind, table, tmp_path):
    table = table[:100].assign(capped=table.loss > 15, loss=table.loss.clip(upper=15))
    table = table.assign(claims=(table.claims // 50).mask(table.index % 9 == 0))
    tree = {"tree": ["claims", ["loss", "yield"]], "flips": ["yield"]} if kind == "hac" else {}
    choices = {
        "censored": {"loss": "capped"},
        "settings": {"epochs": 2, "network.atom_spacing": 4},
        **tree,
    }
    model = genac.fit(table, kind, resamples=2, classes=2 if kind == "mixture" else None, **choices)
    model.save(tmp_path / "model.json")
    event = {"loss": (15, None), "claims": (2, None)}
    copies = model, genac.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))
    answers = [[resample.probability(event) for resample in copy.resamples] for copy in copies]
    assert answers[0] == answers[1] == answers[2] and len(set(answers[0])) == 2
    assert answers[0] == pytest.approx([model.probability(event)] * 2, abs=0.08)


def test_few_rows_leave_the_family_in_doubt():
    model = fit_briefly(maxima(40), 3, margins="ranks", flips="auto", resamples=10)
    assert len({type(resample.copula) for resample in model.resamples}) > 1
    low, high = model.interval(lambda resample: resample.sample(500, seed=0).mean())
    assert list(low.index) == model.columns and (low < high).all()


def test_resamples_resume(cli, monkeypatch):
    maxima(24).to_csv("t.csv", index=False)
    keys = "model=ac", "resamples=3", "protocol.epochs=2", "data.flips=none", "plots=false"
    command = "fit", "t.csv", *keys, "checkpoint_seconds=0"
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
    model = fit_to_frank("ac")
    families = sum(
        isinstance(state_of(resample).joint.oriented, Parametric) for resample in model.resamples
    )
    assert not isinstance(state_of(model).joint.oriented, Parametric) and 3 <= families <= 16


def test_an_interval_of_risk_is_centred_on_the_models_own_answer():
    x = np.random.default_rng(0).normal(size=(40, 2))
    model = genac.fit(x, "gaussian", tails="pareto", resamples=19)

    def value_at_risk(each):
        return each.risk(tail="upper").value_at_risk

    answers = np.array([value_at_risk(each) for each in model.resamples])
    scaled = answers * value_at_risk(model) / np.median(answers)
    assert model.interval(value_at_risk) == pytest.approx((scaled.min(), scaled.max()))
    chances = [each.probability({0: (1, None)}) for each in model.resamples]
    assert model.interval(lambda m: m.probability({0: (1, None)})) == (min(chances), max(chances))
