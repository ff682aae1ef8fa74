"""The table of model kinds, the standard copulas in it, and what a new copula gets for free."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from support import correlation

import genac
from genac.files import bundled
from genac.model.kinds import KINDS

TRUTHS = {
    "clayton": genac.Clayton(2, 3),
    "frank": genac.Frank(6, 3),
    "gumbel": genac.Gumbel(2, 3),
    "joe": genac.Joe(2.5, 3),
    "gaussian": genac.Gaussian(correlation(3, 0)),
    "student_t": genac.StudentT(correlation(3, 0), 4),
}


def test_each_kind_has_its_config():
    assert {path.stem for path in (bundled("configs") / "model").glob("*.yaml")} == set(KINDS)


@pytest.mark.parametrize("kind", TRUTHS)
def test_a_standard_copula_is_recovered_and_gives_every_answer(kind, tmp_path):
    truth = TRUTHS[kind]
    table = pd.DataFrame(stats.norm.ppf(truth.sample(1500, seed=0)), columns=list("abc"))
    genac.fit(table, model=kind).save(tmp_path / "model.json")
    model = genac.load(tmp_path / "model.json")
    assert type(model.copula) is type(truth)
    assert model.copula.kendall_tau_matrix() == pytest.approx(truth.kendall_tau_matrix(), abs=0.04)
    event = {"a": (None, 0), "b": (None, 0)}
    assert model.probability(event) == pytest.approx(truth.cdf([0.5, 0.5, 1]), abs=0.03)
    assert model.sample(5, given={"a": (1, None)})["a"].min() > 1
    risk = model.risk(level=0.9, tail="upper").value_at_risk
    assert risk == pytest.approx(table.sum(axis=1).quantile(0.9), rel=0.1)
    assert model.score(table[:3]).notna().all(axis=None)


@pytest.mark.parametrize("kind", ["gumbel", "gaussian", "student_t"])
def test_a_standard_copula_runs_with_its_page(cli, kind):
    few = "data.train_rows=100", "data.test_rows=50"
    status, out, _ = cli("train", f"model={kind}", "copula=gumbel", *few, "hydra.run.dir=run")
    assert status == 0 and f"model={kind}" in out
    assert json.loads(Path("run/model.json").read_text())["model"] == kind
    assert Path("run/latent.png").exists() == (kind != "gaussian")


def test_the_elliptical_copulas_fit_themselves():
    u = TRUTHS["student_t"].sample(3000, seed=1)
    student = genac.StudentT.fit(u)
    assert 3 < student.df < 5.5
    for fitted in student, genac.Gaussian.fit(TRUTHS["gaussian"].sample(3000, seed=1)):
        assert fitted.correlation == pytest.approx(correlation(3, 0), abs=0.05)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: genac.Gaussian(1.0), "positive definite"),
        (lambda: genac.Gaussian([[1, 0.2], [0.3, 1]]), "symmetric"),
        (lambda: genac.Gaussian([0.1, 0.2]), "shape"),
        (lambda: genac.StudentT(0.5, 0), "df from 1"),
        (lambda: genac.fit(np.eye(12)[:, :3], model="joe", loss="gan"), "likelihood alone"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(genac.InputError, match=message):
        make()


class Morgenstern(genac.Copula):
    """C(u, v) = u v (1 + (1 - u)(1 - v)), from nothing but the probability of a box."""

    dim = 2

    def _log_box(self, lower, upper, accuracy=None):
        lower, upper = lower.nan_to_num(0.0), upper.nan_to_num(1.0)
        widths = torch.where(lower == upper, 1.0, upper - lower)
        return widths.log().sum(1) + (1 - lower - upper).prod(1).log1p()


def test_a_copula_derives_all_else_from_the_probability_of_a_box():
    copula, (u, v) = Morgenstern(), (0.3, 0.8)
    assert copula.cdf([u, v]) == pytest.approx(u * v * (1 + (1 - u) * (1 - v)))
    assert np.exp(copula.log_prob([u, v])) == pytest.approx(1 + (1 - 2 * u) * (1 - 2 * v))
    given_u = v * (1 + (1 - 2 * u) * (1 - v))
    assert copula.conditional_cdf([u, v])[1] == pytest.approx(given_u)
    assert copula.inverse_rosenblatt([u, given_u]) == pytest.approx([u, v])
    assert copula.kendall_tau() == pytest.approx(2 / 9, abs=0.005)
    drawn = copula.sample(20_000, seed=0, given={1: (0.5, None)})
    assert (drawn[:, 0] <= 0.5).mean() == pytest.approx(0.375, abs=0.01)
