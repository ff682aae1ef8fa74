"""Value at risk and expected shortfall, against closed forms and under heavy tails."""

import json

import numpy as np
import pandas as pd
import pytest
from known_models import NORMAL, even, known, model_of, simulate
from scipy import stats

import genac
from genac.tables.transforms import TRANSFORMS


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_risk_agrees_with_a_closed_form(tail, sign):
    table = pd.DataFrame(stats.norm.ppf(even(20_000)) + 10, columns=["a", "b"])
    risk = model_of(genac.Gumbel(1), table).risk({"a": 3, "b": -4}, tail=tail)
    # The total is normal, with mean -10 and standard deviation 5.
    z = stats.norm.ppf(0.99)
    beyond = 5 * stats.norm.pdf(z) / 0.01
    assert risk.value_at_risk == pytest.approx(5 * z - 10 * sign, abs=3 * risk.value_at_risk_error)
    error = risk.expected_shortfall_error
    assert risk.expected_shortfall == pytest.approx(beyond - 10 * sign, abs=3 * error)
    assert error == pytest.approx(5 * 0.459 / 2000**0.5, rel=0.5)
    parts = {"a": 30 * sign + beyond * 9 / 25, "b": -40 * sign + beyond * 16 / 25}
    assert risk.contributions == pytest.approx(parts, abs=0.2)


def test_risk_takes_log_returns_as_simple_ones_and_heeds_conditions():
    table = pd.DataFrame(0.3 * stats.norm.ppf(even(20_000)), columns=["a", "b"])
    model = model_of(genac.Gumbel(1), table, transform=TRANSFORMS["log_returns"])
    risk = model.risk({"a": 100}, given={"a": (None, 0.3 * stats.norm.ppf(0.1))}, level=0.9)
    assert risk.tail == "lower"
    assert risk.value_at_risk == pytest.approx(-100 * np.expm1(0.3 * stats.norm.ppf(0.01)), abs=0.2)
    assert model.risk().weights == {"a": 0.5, "b": 0.5}


@pytest.mark.parametrize("given", [None, {"b": (1, None)}])
def test_the_shortfall_of_a_heavy_tail_is_steady_and_right(given, monkeypatch):
    simulate(monkeypatch, 40_000)
    # Independent columns, so that the condition changes nothing.
    model = known(genac.Gumbel(1), ("genpareto", 0.9, 0, 1), NORMAL)
    value = stats.genpareto(0.9).ppf(0.99)
    for seed in range(2):
        shortfall = model.risk({"a": 1}, given=given, seed=seed).expected_shortfall
        assert shortfall == pytest.approx((value + 1) / 0.1, rel=0.04)


def test_a_heavy_tails_shortfall_does_not_depend_on_its_unit(monkeypatch):
    simulate(monkeypatch, 4000)
    small, large = (
        known(genac.Gumbel(1), ("genpareto", 0.9, 0, unit), NORMAL).risk({"a": 1 / unit})
        for unit in (1e-12, 1)
    )
    assert small.expected_shortfall == pytest.approx(large.expected_shortfall, rel=1e-4)


def test_seeds_agree_on_the_shortfall_of_fitted_tails(monkeypatch):
    simulate(monkeypatch, 40_000)
    x = stats.genpareto(0.8).ppf(genac.Gumbel(1.5, 3).sample(2000, seed=0))
    model = model_of(genac.Gumbel(1.5, 3), pd.DataFrame(x), tails="pareto")
    shortfalls = [
        model.risk({0: 1, 1: 2, 2: -1}, seed=seed).expected_shortfall for seed in range(3)
    ]
    assert max(shortfalls) < 1.1 * min(shortfalls)


@pytest.mark.parametrize("shape", [0.99999, 1.05])
def test_a_small_hedge_with_a_heavier_tail_takes_little_off_the_shortfall(shape, monkeypatch):
    simulate(monkeypatch, 40_000)
    # The hedge's mean is huge or infinite, but only in rows that are no loss at all.
    model = known(genac.Gumbel(2), ("genpareto", 0.5, 0, 5), ("genpareto", shape, 0, 1e-4))
    unhedged = (stats.genpareto(0.5, 0, 5).ppf(0.99) + 5) / 0.5
    assert model.risk({"a": 1, "b": -1}).expected_shortfall == pytest.approx(unhedged, rel=0.08)


def test_a_shortfall_without_a_mean_is_infinite(cli, monkeypatch):
    simulate(monkeypatch, 2000)
    model = known(genac.Gumbel(2), ("genpareto", 1.2, 0, 1), NORMAL)
    with pytest.warns(genac.GenacWarning, match="infinite"):
        assert model.risk().expected_shortfall == np.inf
    assert np.isfinite(model.risk(given={"a": (None, 50)}).expected_shortfall)
    model.save("m.json")
    assert "infinite" in cli("risk", "m.json")[1]
    assert json.loads(cli("risk", "m.json", "--json")[1])["expected_shortfall_is_infinite"]


@pytest.mark.parametrize(("sign", "tail"), [(1, "upper"), (-1, "lower")])
def test_a_constant_adds_just_itself_to_a_shortfall(sign, tail):
    u = genac.Gumbel(2, 2).sample(1000, seed=0)
    table = pd.DataFrame({"a": stats.genpareto(0.45).ppf(u[:, 0]) + 5, "b": u[:, 1]})
    models = [genac.fit(sign * (table.add([by, 0])), "gaussian", tails="pareto") for by in (0, 1e5)]
    near, far = (model.risk({"a": 2, "b": 1}, tail=tail) for model in models)
    assert far.expected_shortfall - 2e5 == pytest.approx(near.expected_shortfall, rel=1e-4)
    assert far.expected_shortfall_error == pytest.approx(near.expected_shortfall_error, rel=1e-3)
