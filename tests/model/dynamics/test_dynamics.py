"""Volatility and correlation that move: the filters, the next row's answers, and backtests."""

import json
import pickle
import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from known_models import simulate
from scipy import stats
from support import correlation, latent

import genac
from genac.copula.kendall import kendall_taus, mean_off_diagonal
from genac.mixture.copula import Mixture
from genac.mixture.moving import MovingMixture
from genac.model.answers.risk.coverage import coverage, historical_simulation
from genac.model.dynamics.serial import serial_dependence
from genac.model.model import state_of
from genac.tables.table import Table

USUAL = np.array([[1, 0.5, 0.3], [0.5, 1, 0.4], [0.3, 0.4, 1]])


def process(days, state, rng, paths=1):
    """DCC-GJR-GARCH with t errors: rows of shape (days, paths, 3), and the state after them."""
    (variance, q), rows = state, []
    for _ in range(days):
        e = (np.linalg.cholesky(q) @ rng.normal(size=(paths, 3, 1)))[..., 0]
        e *= np.sqrt(4 / rng.chisquare(6, (paths, 1)) / np.diagonal(q, axis1=-2, axis2=-1))
        rows.append(x := np.sqrt(variance) * e)
        variance = 2e-6 + (0.04 + 0.08 * (x < 0)) * x**2 + 0.9 * variance
        q = 0.03 * USUAL + 0.04 * e[:, :, None] * e[:, None] + 0.93 * q
    return np.array(rows), (variance, q)


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    simulate(monkeypatch, 4000)


@pytest.fixture(scope="module")
def series():
    rows, state = process(12_000, (1e-4, USUAL), np.random.default_rng(0))
    days = pd.bdate_range("2001-01-01", periods=12_000, name="date")
    return SimpleNamespace(returns=pd.DataFrame(rows[:, 0], days, list("abc")), state=state)


@pytest.fixture(scope="module")
def returns(series):
    return series.returns[:900]


@pytest.fixture(scope="module")
def mixture(returns):
    return genac.fit(returns[:600], "mixture", classes=2, dynamics="dcc")


@pytest.fixture(scope="module")
def gaussian(returns):
    return genac.fit(returns[:300], "gaussian", dynamics="dcc")


def prices_file(name, returns, first=100.0):
    (first * np.exp(returns.cumsum())).to_csv(name)


def test_a_known_process_is_recovered_with_its_risk(series, monkeypatch):
    simulate(monkeypatch, 30_000)
    model = genac.fit(series.returns, "student_t", dynamics="dcc")
    filters = state_of(model).process.filters
    found = [getattr(filters.garch, key).mean() for key in ("alpha", "gamma", "beta")]
    assert [*found, filters.dcc.a, filters.dcc.b] == pytest.approx(
        [0.04, 0.08, 0.9, 0.04, 0.93], abs=0.02
    )
    totals = -process(10, series.state, np.random.default_rng(1), 30_000)[0].cumsum(0).sum(2)
    for days in (1, 10):
        expected = np.quantile(totals[days - 1], 0.99)
        assert model.risk(horizon=days).value_at_risk == pytest.approx(expected, rel=0.09)


def test_the_copula_is_fitted_to_rows_whose_correlation_no_longer_moves():
    # Normal rows, whose correlation turns between 0.8 and -0.8 every 200 days.
    signs = np.repeat([1, -1, 1, -1], 200)
    x, noise = np.random.default_rng(0).normal(size=(2, 800))
    rows = pd.DataFrame({"a": x, "b": 0.8 * signs * x + 0.6 * noise})
    model = genac.fit(rows, "student_t", dynamics="dcc")
    # Left in, the moving correlation would pass for joint tails, and so for few degrees of freedom.
    assert state_of(model).process.innovations.oriented.df > 3.5
    assert model.copula.kendall_tau() < -0.3


def with_filters(model, **parts):
    state = state_of(model)
    process = replace(state.process, filters=replace(state.process.filters, **parts))
    return genac.Model(replace(state, process=process))


def test_each_simulated_path_moves_its_own_volatility(gaussian):
    filters = state_of(gaussian).process.filters
    weights = {"alpha": np.full(3, 0.6), "gamma": np.full(3, 0.4), "beta": np.full(3, 0.1)}
    process = state_of(with_filters(gaussian, garch=replace(filters.garch, **weights))).process
    mu, variance = filters.garch.mu, filters.now.variance
    # Paths of one seed share their earlier days, so the difference of two totals is the last day.
    first = process.totals(1)(3000, 0) - mu
    second = process.totals(2)(3000, 0) - first - 2 * mu
    moved = filters.garch.omega + np.where(first < 0, 1.0, 0.6) * first**2 + 0.1 * variance
    residuals = first / np.sqrt(variance), second / np.sqrt(moved)
    assert stats.ks_2samp(*residuals, method="asymp").statistic.max() < 0.06


def test_correlations_follow_engles_recursion_and_revert_to_their_mean(gaussian, returns):
    filters, a, b = state_of(gaussian).process.filters, 0.1, 0.8
    usual, model = filters.dcc.usual, with_filters(gaussian, dcc=replace(filters.dcc, a=a, b=b))
    # On the last three days, two columns that usually agree move far apart.
    later = returns[300:310].copy()
    later.iloc[-3:] = np.outer([1, -1, 1], [0.03, -0.03, 0.001])
    q = filters.now.q
    for z in stats.norm.ppf(model.to_uniform(later).to_numpy()).clip(-6, 6):
        q = (1 - a - b) * usual + a * np.outer(z, z) + b * q
    moved = state_of(model.after(later)).process
    assert moved.filters.now.q == pytest.approx(q)
    tenth = moved.totals(10)(4000, 0) - moved.totals(9)(4000, 0)
    for rows, expected in (moved.totals(1)(4000, 0), q), (tenth, usual + 0.9**9 * (q - usual)):
        tau = 2 / np.pi * np.arcsin(expected[0, 1] / np.sqrt(expected[0, 0] * expected[1, 1]))
        assert stats.kendalltau(*rows.T[:2]).statistic == pytest.approx(tau, abs=0.1)


def test_the_variances_are_those_of_the_arch_package(returns):
    from arch import arch_model

    filters = state_of(
        genac.fit(returns[["a", "b"]], "gumbel", flips="none", dynamics="garch")
    ).process.filters
    theirs = arch_model(100 * returns["b"], o=1, dist="t").fit(disp="off").forecast().variance
    assert filters.now.variance[1] == pytest.approx(theirs.iloc[-1, 0] / 1e4, rel=0.01)


def test_no_forecast_looks_ahead(mixture, returns):
    later = returns[600:610]
    changed = later.copy()
    changed.iloc[4] *= -8
    before, after = (mixture.backtest(rows).value_at_risk for rows in (later, changed))
    assert before[:5].equals(after[:5]) and (before[5:] != after[5:]).all()
    scores = [mixture.score(rows[:7], joint_probabilities=False) for rows in (later, changed)]
    assert scores[0][:4].equals(scores[1][:4]) and not np.allclose(*(s[5:] for s in scores))


@pytest.mark.parametrize("weights", [None, {"a": 1, "b": -1}])
def test_a_backtests_day_is_the_risk_after_the_days_before_it(
    mixture, returns, weights, monkeypatch
):
    simulate(monkeypatch, 60_000)
    tested = mixture.backtest(returns[600:606], weights, 0.95)
    risk = mixture.after(returns[600:605]).risk(weights, 0.95)
    assert tested.value_at_risk.iloc[-1] == pytest.approx(risk.value_at_risk, rel=0.04)
    assert tested.expected_shortfall.iloc[-1] == pytest.approx(risk.expected_shortfall, rel=0.05)


def test_every_answer_is_about_the_next_row(mixture, returns, tmp_path):
    # So few rows do not settle how fast the correlations move.
    mixture = with_filters(
        mixture, dcc=replace(state_of(mixture).process.filters.dcc, a=0.1, b=0.8)
    )
    crash = returns[600:601] * 0 - 0.06
    mixture.after(crash).save(tmp_path / "model.json")
    model, event = genac.load(tmp_path / "model.json"), dict.fromkeys("ab", (None, -0.02))
    drawn = model.sample(20_000, seed=0)
    assert drawn.equals(pickle.loads(pickle.dumps(model)).sample(20_000, seed=0))
    assert model.probability(event) == pytest.approx(
        (drawn[["a", "b"]] <= -0.02).all(axis=1).mean(), 0.1
    )
    assert model.probability(event) > 3 * mixture.probability(event)
    taus = [mean_off_diagonal(kendall_taus(x.to_numpy())) for x in (drawn, mixture.sample(5000, 0))]
    assert taus[0] > taus[1] + 0.1
    assert "2003-04-21" in repr(model)
    row = returns[601:602]
    below = model.probability({name: (None, value) for name, value in row.iloc[0].items()})
    assert model.score(row)["p_all_below"].item() == pytest.approx(below, abs=0.01)


@pytest.mark.parametrize("is_dated", [True, False])
def test_known_rows_are_skipped(gaussian, returns, is_dated):
    rows = returns if is_dated else returns.reset_index(drop=True)
    model = gaussian if is_dated else genac.fit(rows[:300], "gaussian", dynamics="dcc")
    ways = (
        model.after(rows[300:330]),
        model.after(rows[250:330]),
        model.after(rows[300:320]).after(rows[:330]),
    )
    assert all(np.allclose(way.sample(5, seed=0), ways[0].sample(5, seed=0)) for way in ways)
    with pytest.warns(genac.GenacWarning, match="300 of the 330 rows lie among the training"):
        whole = ways[0].backtest(rows[:330])
    assert np.allclose(whole.value_at_risk, model.backtest(rows[300:330]).value_at_risk)
    if is_dated:
        with pytest.warns(genac.GenacWarning, match="gap of 17 days"):
            model.after(rows[310:])


def test_from_prices_to_a_backtest(cli, returns, monkeypatch):
    simulate(monkeypatch, 1000)
    prices_file("prices.csv", returns[:800])
    keys = "data.transform=log_returns", "model=student_t", "data.refit=false", "plots=false"
    status, out, _ = cli("fit", "prices.csv", *keys, "hydra.run.dir=run")
    assert status == 0 and "beats the same model without dynamics" in " ".join(out.split())
    assert json.loads(Path("run/metrics.json").read_text())["forecasts"]["dynamics"] == "dcc"
    assert "the row after 2004-01-23" in cli("risk", "run")[1]
    prices_file("all.csv", returns)
    pd.read_csv("all.csv")[800:].to_csv("new.csv", index=False)
    risks = [
        json.loads(cli("risk", "run", "--after", f, "--json")[1]) for f in ("all.csv", "new.csv")
    ]
    expected = genac.load("run").after(returns[800:]).risk().value_at_risk
    assert [risk["value_at_risk"] for risk in risks] == pytest.approx([expected] * 2)
    assert risks[1]["last_date"] == "2004-06-11"
    status, out, err = cli("backtest", "run", "all.csv", "--plot", "b.png")
    assert status == 0 and "among the training rows" in err and "historical simulation" in out
    assert re.search(r"^days +300 ", out, re.MULTILINE)
    pd.read_csv("all.csv")[:630].to_csv("short.csv", index=False)
    tested = json.loads(cli("backtest", "run", "short.csv", "--json")[1])
    assert tested["days"] == len(tested["value_at_risk"]) == 30 and Path("b.png").exists()


@pytest.mark.filterwarnings("ignore:.*outside the range of the model")
def test_a_static_model_has_one_forecast_and_knows_its_training_rows(returns):
    rows = returns.reset_index(drop=True)
    model = genac.fit(rows[:600], "gaussian")
    assert set(model.backtest(rows[600:]).value_at_risk) == {model.risk().value_at_risk}
    with pytest.warns(genac.GenacWarning, match="training rows"):
        model.backtest(rows[500:])
    with pytest.raises(genac.InputError, match="no dynamics"):
        model.after(rows)


def test_the_tests_of_a_backtest_by_hand():
    losses = np.zeros(250)
    losses[[10, 11, 12, 100, 200]] = [3, 3.1, 3.2, 3.3, 3.4]
    tests = coverage(0.99, losses, np.ones(250), np.full(250, 1.5))
    # Five exceedances in 250 days begin Basel's yellow zone. None, or more, are as unlikely.
    assert tests.kupiec_p_value == pytest.approx(0.99**250 + stats.binom.sf(4, 250, 0.01))
    assert max(tests.independence_p_value, tests.christoffersen_p_value) < 0.01
    assert tests.traffic_light == "yellow" and tests.shortfall_p_value < 0.01
    assert tests.quantile_loss == pytest.approx((245 * 0.01 + 11 * 0.99) / 250)
    past = historical_simulation(np.arange(200.0), 0.9)[0]
    assert np.isnan(past[99]) and past[101] == 90


def test_dependent_rows_are_named_and_independent_ones_rarely(cli, returns):
    tables = (
        pd.DataFrame(np.random.default_rng(seed).standard_t(3, (60 + 10 * seed, 4)))
        for seed in range(100)
    )
    assert sum(serial_dependence(Table.exact(table)) is not None for table in tables) <= 2
    assert serial_dependence(Table.exact(returns.cumsum())).kind == "levels"
    returns[["a", "b"]].to_csv("t.csv")
    assert "model.dynamics=" in cli("train", "data.path=t.csv", "model=gaussian", "plots=false")[1]


@pytest.mark.filterwarnings("error::genac.GenacWarning")
def test_holidays_shut_markets_and_zero_returns_change_little(returns, monkeypatch):
    simulate(monkeypatch, 20_000)
    prices = np.exp(returns.cumsum())
    usual = genac.fit(prices, "gaussian", transform="log_returns", dynamics="dcc").risk()
    prices.iloc[50::60], prices.iloc[-45::-40, 0] = np.nan, np.nan
    prices["b"] = prices.b.mask((np.arange(900) % 4 == 0) & prices.b.notna(), prices.b.shift())
    model = genac.fit(prices, "gaussian", transform="log_returns", dynamics="dcc")
    assert model.risk().value_at_risk == pytest.approx(usual.value_at_risk, rel=0.15)


@pytest.mark.parametrize(
    ("rows", "value", "message"),
    [(slice(-60, None), 0.0, "'a' is stale"), (300, -0.69, "a jump of")],
)
def test_a_stale_column_and_a_jump_are_named_and_do_little_harm(returns, rows, value, message):
    odd = returns.copy()
    odd.iloc[rows, 0] = value
    with pytest.warns(genac.GenacWarning, match=message):
        model = genac.fit(odd, "gaussian", dynamics="garch")
    assert 0.4 < model.sample(2000, seed=0).a.abs().median() / returns.a.abs().median() < 2.5


def test_a_filter_that_does_not_converge_is_named(returns, monkeypatch):
    from arch.univariate.base import ARCHModelResult

    monkeypatch.setattr(ARCHModelResult, "convergence_flag", 9)
    with pytest.warns(genac.GenacWarning, match="did not converge"):
        assert genac.fit(returns[:300], "gaussian", dynamics="garch").risk().value_at_risk > 0


@pytest.mark.parametrize(
    ("change", "choices", "message"),
    [
        (lambda t: t[:60], {}, "Too few rows for dynamics"),
        (lambda t: t.cumsum(), {}, "as prices do"),
        (lambda t: t.assign(f=t.a > 0.02), {"censored": {"a": "f"}}, "censoring does not go"),
        (lambda t: t, {"resamples": 20}, "resamples take the rows as independent"),
        (lambda t: t.rank(pct=True), {"margins": "uniform"}, "margins=ranks for dynamics"),
        (lambda t: t, {"model": "hac"}, "model=hac has none"),
    ],
)
def test_what_does_not_go_with_dynamics_is_refused(returns, change, choices, message):
    with pytest.raises(genac.InputError, match=message):
        genac.fit(change(returns), dynamics="dcc", **choices)


@pytest.mark.parametrize("members", [[3, 1], None])
def test_the_densities_of_many_days_equal_those_of_each_days_copula(members):
    rng = np.random.default_rng(0)
    copula = genac.StudentT(correlation(3, seed=0), 4)
    if members:
        copula = Mixture([latent(classes, 3, seed=classes) for classes in members], [0.7, 0.3])
    moving, u = MovingMixture(copula), rng.random((6, 3)) ** 3
    loadings = np.eye(3) + rng.normal(0, 0.2, (6, 3, 3))
    each = [
        moving.on(loading).log_prob(row[None])[0] for row, loading in zip(u, loadings, strict=True)
    ]
    assert moving.log_densities(u, loadings) == pytest.approx(each, abs=1e-4)
