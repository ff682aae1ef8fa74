"""A fair backtest: which days are trials, exact tests, the figure of `risk`, and honest advice."""

import itertools
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from known_models import NORMAL, even, known, model_of, simulate
from scipy import signal, stats

import genac
from genac.model.answers.risk.coverage import coverage, verdict
from genac.model.answers.risk.exceedance_tests import p_values
from genac.model.dynamics.serial import serial_dependence
from genac.tables.table import Table


def normal(rows, seed=0):
    x = np.random.default_rng(seed).normal(size=(rows, 3))
    return pd.DataFrame((x[:, :2] + x[:, 2:]) / np.sqrt(2), columns=["a", "b"])


PRICES = np.exp(normal(700).cumsum() / 100).set_axis(pd.bdate_range("2020", periods=700, name="d"))


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    simulate(monkeypatch, 5000)


@pytest.fixture(scope="module")
def garch():
    return genac.fit(PRICES[:500], "gaussian", transform="log_returns", dynamics="garch")


def test_gaps_stale_days_and_the_day_after_either_are_no_trials(garch, cli):
    prices = PRICES[500:].copy()
    prices.iloc[20:30, 1], prices.iloc[100:110, 1] = np.nan, prices.iloc[99, 1]
    with pytest.warns(genac.GenacWarning, match="18 day.s. are no trials"):
        held = garch.backtest(prices, transform="log_returns")
    assert np.flatnonzero(held.losses.isna()).tolist() == [*range(20, 31), *range(104, 111)]
    assert (held.days, held.missing_days) == (182, 18)
    assert held.expected_exceedances == pytest.approx(1.82)
    unheld = garch.backtest(prices, {"a": 1, "b": 0}, transform="log_returns")
    assert (unheld.days, unheld.missing_days) == (200, 0)
    garch.save("m.json")
    prices.to_csv("p.csv")
    assert "no trial 18" in " ".join(cli("backtest", "m.json", "p.csv")[1].split())


def test_ties_lower_the_expected_exceedances():
    later = pd.DataFrame(stats.poisson(0.5).ppf(stats.norm.cdf(normal(2000))))
    past = pd.DataFrame(stats.poisson(0.5).ppf(even(5000)))
    tested = model_of(genac.Gumbel(1), past).backtest(later, {0: 1}, 0.95)
    for tests in tested, tested.historical:
        share = tests.expected_exceedances / tests.days
        assert share == pytest.approx(stats.poisson.sf(2, 0.5), 0.5)
        # Were 5% expected, this would be far below 1e-9.
        assert tests.kupiec_p_value > 0.001


def test_historical_simulation_is_judged_by_its_own_forecasts():
    # The model's column is half as wide as the rows, so it is exceeded far more often.
    rows = normal(300)
    tested = known(genac.Gumbel(1), ("norm", 0, 0.5), NORMAL).backtest(rows, {"a": 1}, 0.9, "upper")
    losses = rows.a.to_numpy()
    by_history = sum(losses[day] > np.quantile(losses[:day], 0.9) for day in range(100, 300))
    by_model = (losses[100:] > tested.value_at_risk.iloc[0]).sum()
    assert tested.historical.days == tested.beside_historical.days == 200
    assert tested.historical.exceedances == by_history < by_model
    assert tested.beside_historical.exceedances == by_model


def test_the_p_values_are_those_of_every_series_written_out():
    series, rate = np.array(list(itertools.product([False, True], repeat=9))), 0.2
    counts = series.sum(1)
    chances = rate**counts * (1 - rate) ** (9 - counts)

    def fitted(hits):
        return np.log(np.where(hits, hits.mean(), 1 - hits.mean())).sum() if len(hits) else 0.0

    number = np.array([fitted(s) for s in series]) - np.log(chances)
    runs = np.array(
        [fitted(s[1:][s[:-1]]) + fitted(s[1:][~s[:-1]]) - fitted(s[1:]) for s in series]
    )
    for i in range(0, 512, 7):
        as_far = [x >= x[i] - 1e-9 for x in (number, runs, number + runs)]
        expected = chances @ as_far[0], as_far[1][counts == counts[i]].mean(), chances @ as_far[2]
        assert p_values(series[i], rate) == pytest.approx(expected)


def test_a_right_model_seldom_fails_a_year_and_a_wrong_one_often():
    def share_failed(rate, years):
        all_hits = np.random.default_rng(0).random((years, 250)) < rate
        return np.mean([min(p_values(hits, 0.01)[::2]) < 0.05 for hits in all_hits])

    assert share_failed(0.01, 200) <= 0.07 and share_failed(0.03, 50) >= 0.4


@pytest.mark.parametrize(
    ("days", "outcome", "fault", "light"),
    [
        (range(50, 1000, 100), "passes", None, "green"),
        (range(20, 1000, 40), "fails", "too many, so it understates the risk", "yellow"),
        (range(10, 1000, 20), "fails", "too many, so it understates the risk", "red"),
        ([500], "fails", "too few, so it overstates the risk", "green"),
        (range(10), "fails", "they come in clusters", "green"),
    ],
)
def test_the_verdict_follows_the_exceedances(days, outcome, fault, light):
    losses = np.zeros(1000)
    losses[list(days)] = np.resize([1.5, 2.5], len(days))
    tests = coverage(0.99, losses, np.ones(1000), np.full(1000, 2.0))
    said = (
        f"The value at risk {outcome} the backtest: {len(days)} exceedance(s), and 10.0 expected."
    )
    assert verdict(tests) == (f"{said} Against it: {fault}." if fault else said)
    assert tests.traffic_light == light


def test_the_verdict_names_a_shortfall_that_is_too_small_and_too_few_days():
    losses = np.zeros(400)
    losses[::60] = np.linspace(4, 5, 7)
    said = verdict(coverage(0.99, losses, np.ones(400), np.full(400, 2.0)))
    assert "larger than the expected shortfall" in said and "only a gross error" in said


@pytest.mark.parametrize("dynamics", ["garch", "dcc"])
def test_a_days_figures_are_those_of_risk_under_heavy_tails(dynamics, monkeypatch):
    simulate(monkeypatch, 40_000, batches=20)
    rows = normal(803) / np.sqrt(np.random.default_rng(1).chisquare(2, (803, 1)))
    model, weights = genac.fit(rows[:800], "student_t", dynamics=dynamics), {"a": 1e6, "b": -1e6}
    tested, risk = model.backtest(rows[800:], weights), model.after(rows[800:-1]).risk(weights)
    errors = 4 if dynamics == "dcc" else 2
    for name in "value_at_risk", "expected_shortfall":
        allowed = errors * getattr(risk, f"{name}_error")
        assert getattr(tested, name).iloc[-1] == pytest.approx(getattr(risk, name), abs=allowed)


@pytest.mark.parametrize(("weight", "label", "scale"), [(1, "loss, %", 100), (5000, "loss", 1)])
def test_the_plot_is_dated_and_in_the_weights_units(garch, cli, monkeypatch, weight, label, scale):
    drawn = []
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda made, *_, **__: drawn.append(made)
    )
    garch.save("m.json")
    PRICES[500:530].to_csv("p.csv")
    out = cli(
        "backtest", "m.json", "p.csv", "--weights", f"a={weight}", "--json", "--plot", "b.png"
    )
    axes = drawn[0].axes[0]
    days, heights = axes.lines[0].get_data()
    assert axes.get_ylabel() == label and (days == PRICES.index[500:530]).all()
    assert heights / scale == pytest.approx(json.loads(out[1])["value_at_risk"])


def test_a_tables_risk_allows_for_censored_rows(cli, monkeypatch):
    simulate(monkeypatch, 20_000)
    monkeypatch.setattr("genac.model.answers.risk.table_risk.MOST_CENSORED_ROWS", 20)
    claims = np.exp(normal(4000))
    genac.fit(np.exp(normal(20_000, 1)), "gaussian").save("m.json")
    limits = np.where(np.arange(4000) % 4, 3.0, np.inf)
    claims.assign(a=claims.a.clip(upper=limits), capped=(claims.a > limits) * 1).to_csv(
        "t.csv", index=False
    )
    asked = "risk", "m.json", "--weights", "a=1", "--level", "0.97", "--data", "t.csv"
    assert "--censored" in cli(*asked)[1]
    found = json.loads(cli(*asked, "--censored", "a=capped", "--json")[1])["data"]
    # Only the quarter of the rows without a limit can show an exceedance.
    assert found["expected_exceedances"] == pytest.approx(30, abs=12)
    low, high = found["exceedances_interval"]
    assert low <= found["exceedances"] <= high and found["value_at_risk_interval"][1] is None


@pytest.mark.parametrize(("bound", "hidden_tail"), [(">2.5", "upper"), ("<-2.5", "lower")])
def test_censoring_hides_the_shortfall_of_its_own_tail_alone(bound, hidden_tail):
    model, rows = known(genac.Gumbel(1), NORMAL, NORMAL), normal(200).astype(str)
    rows.iloc[:2, 0] = bound
    for tail in "upper", "lower":
        with pytest.warns(genac.GenacWarning, match="2 row.s. of the table are censored"):
            found = model.table_risk(rows, model.risk({"a": 1}, 0.9, tail))
        low, high = found.expected_shortfall_interval
        assert low < found.expected_shortfall and (high is None) == (tail == hidden_tail)


def test_a_censored_cell_meets_a_condition_by_what_lies_beyond_its_bound():
    model = known(genac.Gumbel(1), *[("expon", 0, 1)] * 2)
    rows = pd.DataFrame({"a": ["1", "2", "4", ">3", ">3", ">1"], "b": 1.0})
    risk = model.risk({"b": 1})
    for given, sure in ("a>3", 3), ("a<=3", 2):
        with pytest.warns(genac.GenacWarning, match="Left out 1 censored row"):
            assert model.table_risk(rows, risk, [given]).rows == sure
        with pytest.warns(genac.GenacWarning, match="1 censored row"):
            counted = model.table_count(rows, [given])
        assert (counted.count, counted.undecided) == (sure, 1)


def warned(*arguments, **choices):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        genac.fit(*arguments, "gaussian", **choices)
    return " ".join(str(warning.message) for warning in caught)


def test_lagged_means_and_a_volume_are_named():
    lagged = normal(500).assign(b=lambda t: signal.lfilter([1], [1, -0.3], t.b))
    assert "'b' follow the one before" in warned(lagged, dynamics="garch")
    traded = PRICES.assign(c=np.exp(15 + normal(700, 1).a.to_numpy() / 3))
    assert "'c' may be no price" in warned(traded, transform="log_returns")
    assert not warned(PRICES, transform="log_returns", dynamics="garch")


def test_log_returns_are_advised_for_prices_alone():
    waves = np.exp(normal(5000).apply(lambda x: signal.lfilter([0.1], [1, -0.98], x)))
    key = np.sort(normal(500, 1).a.to_numpy())[:, None]
    for table in waves, key + normal(500) / 50, key.round() + normal(500):
        assert "log_returns" not in serial_dependence(Table.exact(table)).advice
    assert "log_returns" in serial_dependence(Table.exact(PRICES)).advice
    with pytest.raises(genac.InputError, match="dynamics=none, or"):
        genac.fit(waves, "gaussian", dynamics="garch")


def test_evenly_spaced_exceedances_are_not_called_clusters():
    even, bunched = np.zeros((2, 2500))
    even[::20], bunched[np.arange(2500) % 100 < 5] = 2.0, 2.0
    said = [verdict(coverage(0.95, x, np.ones(2500), np.full(2500, 2.0))) for x in (even, bunched)]
    assert "too evenly spaced" in said[0] and "clusters" not in said[0] and "clusters" in said[1]
