"""Named margins, events as people state them, contours, and the shortfall of heavy tails."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import node
from test_answers import NORMAL, known, model_of, simulate

import genac
from genac.tables.margins.named import fit_named


@pytest.mark.parametrize(
    "truth",
    [
        stats.genextreme(-0.2, 5000, 1500),
        stats.genextreme(0.2, 1.2, 0.02),
        stats.pearson3(1.2, 800, 300),
        stats.lognorm(0.8, 0, 1e6),
        stats.gamma(3, 0, 0.01),
    ],
    ids=lambda truth: truth.dist.name,
)
def test_a_named_margin_is_sound_on_30_rows(truth):
    for seed in range(2):
        x = truth.rvs(30, random_state=seed)
        margin = fit_named(truth.dist.name, x, np.zeros(30, np.int8))
        assert margin.log_density(x).sum() > truth.logpdf(x).sum() - 1
        assert stats.kstest(x, margin.cdf).statistic < 0.2


@pytest.mark.filterwarnings("error::genac.GenacWarning")
def test_a_named_margin_respects_censoring_and_is_stored_as_numbers(tmp_path):
    x = stats.lognorm(1, scale=10).ppf(genac.Gumbel(2).sample(300, seed=0))
    table = pd.DataFrame({"loss": x[:, 0].clip(max=15), "b": x[:, 1], "capped": x[:, 0] > 15})
    choices = {"censored": {"loss": "capped"}, "distributions": {"loss": "lognorm"}}
    genac.fit(table, "gumbel", flips="none", resamples=1, **choices).save(
        path := tmp_path / "model.json"
    )
    stored = json.loads(path.read_text())
    expected = stats.lognorm.fit(
        stats.CensoredData.right_censored(table.loss, table.capped), floc=0
    )
    assert stored["margins"][0]["parameters"] == pytest.approx(expected, rel=0.005)
    beyond = genac.load(path).probability({"loss": (100, None)})
    assert beyond == pytest.approx(stats.lognorm.sf(100, *expected), rel=0.03)
    stored["margins"][0]["distribution"] = "describe"
    path.write_text(json.dumps(stored))
    with pytest.raises(genac.InputError, match="no continuous distribution"):
        genac.load(path)


def test_a_poor_or_impossible_distribution_is_named(cli, table):
    with pytest.warns(genac.GenacWarning, match="norm fits column 'loss' poorly"):
        genac.fit(table, "frank", distributions={"loss": "norm"})
    table.to_csv("t.csv", index=False)
    for choice, message in ("{yield:lognorm}", "outside the support"), ("{loss:gev}", "genextreme"):
        status, _, err = cli("train", "data.path=t.csv", f"data.distributions={choice}")
        assert status == 2 and message in err


def test_either_is_the_union():
    copula = genac.Gumbel(2, 3)
    model, u = known(copula, NORMAL, NORMAL, NORMAL), stats.norm.cdf([1, 2, 6])
    event = {"a": (1, None), "b": (2, None)}
    assert model.probability(event, how="any") == pytest.approx(1 - copula.cdf([*u[:2], 1]))
    far = dict.fromkeys("ab", (6, None))
    assert model.probability(far, how="any") == pytest.approx(2**0.5 * stats.norm.sf(6), rel=1e-5)
    bands, given = {"a": (0, 1), "b": (-1, 0.5)}, {"c": (0, None)}
    drawn = model.sample(50_000, seed=0, given=given)
    share = (drawn.a.between(0, 1) | drawn.b.between(-1, 0.5)).mean()
    assert model.probability(bands, given, "any") == pytest.approx(share, abs=0.007)


def test_events_on_the_command_line(cli):
    known(genac.Frank(3), NORMAL, NORMAL).save("m.json")
    answer = json.loads(
        cli("probability", "m.json", "a<-2", "a>2", "--any", "--per-year", 4, "--json")[1]
    )
    assert answer["return_period_years"] == pytest.approx(1 / (8 * stats.norm.sf(2)))
    assert '"a>8" "b>4" --any' in cli("probability", "m.json", "a>8 or b>4")[2]
    assert "genac risk" in cli("probability", "m.json", "a+b>50")[2]


@pytest.mark.parametrize("how", ["all", "any"])
@pytest.mark.parametrize(
    ("copula", "flips"),
    [
        (genac.Gumbel(2), None),
        (genac.Clayton(2), [True, False]),
        (genac.Nested("gumbel", 1.5, [2, node("gumbel", 4, 0, 1)]), None),
        (genac.Gaussian(0.6), None),
    ],
    ids=["flat", "reflected", "nested", "mixture"],
)
def test_contours_agree_with_closed_forms(copula, flips, how):
    curve = known(copula, *[NORMAL] * copula.dim, flips=flips).contour("a", "b", 0.01, how)
    u, v = stats.norm.cdf(curve[["a", "b"]]).T
    if flips:
        below = v - ((1 - u) ** -2 + v**-2 - 1) ** -0.5
    elif isinstance(copula, genac.Gaussian):
        below = stats.multivariate_normal(cov=copula.correlation).cdf(curve[["a", "b"]])
    else:
        theta = 2 if copula.dim == 2 else 4
        below = np.exp(-(((-np.log(u)) ** theta + (-np.log(v)) ** theta) ** (1 / theta)))
    assert len(curve) > 50 and curve.design_event.sum() == 1
    assert (1 - below if how == "any" else 1 - u - v + below) == pytest.approx(0.01, rel=0.01)
    if not flips:
        # By symmetry.
        design = curve[curve.design_event].iloc[0]
        assert design.a == pytest.approx(design.b, abs=0.02)


def test_a_contour_of_tied_values_keeps_its_probability():
    u = genac.Gumbel(2).sample(3000, seed=0)
    table = pd.DataFrame({"a": stats.poisson(6).ppf(u[:, 0]), "b": u[:, 1]})
    model = model_of(genac.Gumbel(2), table)
    curve = model.contour("a", "b", 0.05)
    assert len(curve) >= 5 and (curve.a % 1 == 0).all()
    for a, b in curve[["a", "b"]].to_numpy():
        levels = [(table.a <= a).mean(), (table.b <= b).mean()]
        assert genac.Gumbel(2).survival(levels) == pytest.approx(0.05, rel=0.02)
    with pytest.raises(genac.InputError, match="tails=pareto"):
        model.contour("a", "b", 1e-5)


@pytest.mark.parametrize("given", [None, {"b": (1, None)}])
def test_the_shortfall_of_a_heavy_tail_is_steady_and_right(given, monkeypatch):
    simulate(monkeypatch, 40_000)
    # Independent columns, so that the condition changes nothing.
    model = known(genac.Gumbel(1), ("genpareto", 0.9, 0, 1), NORMAL)
    value = stats.genpareto(0.9).ppf(0.99)
    for seed in range(2):
        shortfall = model.risk({"a": 1}, given=given, seed=seed).expected_shortfall
        assert shortfall == pytest.approx((value + 1) / 0.1, rel=0.04)


def test_seeds_agree_on_the_shortfall_of_fitted_tails(monkeypatch):
    simulate(monkeypatch, 40_000)
    x = stats.genpareto(0.8).ppf(genac.Gumbel(1.5, 3).sample(2000, seed=0))
    model = model_of(genac.Gumbel(1.5, 3), pd.DataFrame(x), tails="pareto")
    shortfalls = [
        model.risk({0: 1, 1: 2, 2: -1}, seed=seed).expected_shortfall for seed in range(3)
    ]
    assert max(shortfalls) < 1.1 * min(shortfalls)


def test_a_shortfall_without_a_mean_is_infinite(cli, monkeypatch):
    simulate(monkeypatch, 2000)
    model = known(genac.Gumbel(2), ("genpareto", 1.2, 0, 1), NORMAL)
    with pytest.warns(genac.GenacWarning, match="infinite"):
        assert model.risk().expected_shortfall == np.inf
    assert np.isfinite(model.risk(given={"a": (None, 50)}).expected_shortfall)
    model.save("m.json")
    assert "infinite" in cli("risk", "m.json")[1]
    assert json.loads(cli("risk", "m.json", "--json")[1])["expected_shortfall_is_infinite"]
