"""model=auto, and the mixture from a table to a run's folder."""

import json
import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.linalg import det
from support import correlation, fit_briefly, gap, node

import genac
from genac.copula.intervals import Intervals
from genac.model.auto import _misfit, _simplest_of_the_best
from genac.model.model import state_of

GROUPS = [node("gumbel", 3, 0, 1), node("gumbel", 4, 2, 3)]


@pytest.mark.parametrize(
    ("truth", "tree"),
    [
        (genac.Clayton(2, 4), [0, 1, 2, 3]),
        (genac.Nested("gumbel", 1.5, GROUPS), [[0, 1], [2, 3]]),
        (genac.StudentT(correlation(4, seed=1), 4.0), None),
    ],
    ids=["flat", "nested", "t"],
)
def test_auto_picks_the_kind_that_drew_the_rows(truth, tree):
    u = truth.sample(800, seed=0)
    model = fit_briefly(u, model="auto", settings={"mixture.max_components": 2})
    assert (None if state_of(model).kind == "mixture" else model.tree) == tree
    assert gap(truth, model, 2000) < 0.05


def test_a_run_says_what_it_chose_and_shows_the_classes(cli):
    rng = np.random.default_rng(0)
    x = rng.normal(size=900)
    # A V: no Archimedean copula, and no single class, can follow it.
    pd.DataFrame({"x": x, "y": abs(x) + rng.normal(0, 0.2, 900)}).to_csv("v.csv", index=False)
    keys = "protocol.mixture.max_components=2", "hydra.run.dir=run"
    status, out, _ = cli("train", "data.path=v.csv", "model=auto", *keys)
    metrics = json.loads(Path("run/metrics.json").read_text())
    assert status == 0 and metrics["run"]["chosen"] == "mixture" and "chose the mixture" in out
    assert metrics["nll"]["test"] < metrics["nll"]["student_t"] - 0.3
    assert Path("run/classes.png").exists() and metrics["classes"] and "Class 1" not in out
    # Each arm of the V has a tau near ±1, and the whole has none. Low x goes with high y.
    (pair,) = metrics["pairs"]
    assert abs(pair["tau"]["model"]) < 0.15 and "Upper tail" in out
    assert sorted(pair[side]["model"] for side in ("lower", "upper")) == pytest.approx(
        [0, 0.5], abs=0.2
    )
    model = pickle.loads(pickle.dumps(genac.load("run")))
    assert model.sample(500, seed=0, given={"x": (None, -1.5)})["y"].median() > 1.3


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"model": "mixture", "loss": "gan"}, "trains by likelihood alone"),
        ({"model": "ac", "classes": 2}, "needs model=mixture"),
        ({"model": "mixture", "classes": 99}, "classes must be"),
    ],
)
def test_mistakes_are_named(table, choices, message):
    with pytest.raises(genac.InputError, match=message):
        genac.fit(table, **choices)


@pytest.mark.parametrize(("missing", "informing_rows"), [(0, 100), (20, 64)])
def test_a_trees_misfit_is_a_gaussian_divergence_less_its_noise(missing, informing_rows):
    taus = np.array([[1, 0.6, 0.1], [0.6, 1, 0.2], [0.1, 0.2, 1]])
    free, flat = np.sin(np.pi / 2 * taus), np.sin(np.pi / 2 * (0.3 + 0.7 * np.eye(3)))
    divergence = (np.trace(free @ np.linalg.inv(flat)) - 3 + np.log(det(flat) / det(free))) / 2
    u = np.full((100, 3), 0.5)
    u[:missing] = np.nan
    found = _misfit(SimpleNamespace(taus=taus, tree=[0, 1, 2]), Intervals.exact(u))
    assert found == pytest.approx(divergence / 3 - 1 / informing_rows)


@pytest.mark.parametrize(("lead", "winner"), [(0.1, "ac"), (0.101, "mixture")])
def test_the_simpler_model_is_kept_within_one_standard_error(lead, winner):
    # The standard error of these 100 gaps is 0.1005.
    scores = {"ac": np.zeros(100), "mixture": lead + np.tile([-1.0, 1.0], 50)}
    assert _simplest_of_the_best(scores)[0] == winner


def test_one_impossible_row_does_not_pass_for_noise():
    scores = {"ac": np.r_[np.zeros(99), -700], "mixture": np.zeros(100)}
    assert _simplest_of_the_best(scores)[0] == "mixture"
