"""What a model answers, against closed forms and against filtering its own samples."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import latent, model_with, node

import genac
from genac.mixture.copula import Mixture
from genac.model.model import state_of
from genac.model.options import Options
from genac.model.preparing.rows import Rows
from genac.tables.margins.named import NamedMargin
from genac.tables.table import Table
from genac.tables.transforms import TRANSFORMS

NORMAL = ("norm", 0, 1)
NAMES = ["rain", "count", "level"]
COPULAS = {
    "flat": lambda: genac.Clayton(2, 3),
    "nested": lambda: genac.Nested("gumbel", 1.3, [1, node("gumbel", 2.5, 0, 2)]),
    "mixture": lambda: Mixture([latent(2, 3, seed=0)]),
}


def model_of(copula, table, flips=None, sides=None, **choices):
    """A known copula under a table's margins, with no fit."""
    observed = Table.exact(table) if sides is None else Table(table, sides.astype(np.int8))
    rows = Rows.of(observed, Options(**choices))
    return model_with(copula, rows.margins, rows.columns, flips, rows.transform)


def known(copula, *margins, flips=None):
    """A model of this copula, with margins given as SciPy's name and parameters."""
    named = [NamedMargin(name, rest, np.array([0.0, 9.0]), 1e9, None) for name, *rest in margins]
    return model_with(copula, named, "abc"[: copula.dim], flips)


def with_resamples(model, *resamples):
    return genac.Model(replace(state_of(model), resamples=list(map(state_of, resamples))))


def simulate(monkeypatch, draws, batches=2):
    """Let `risk` and `backtest` draw this many rows. Two batches give only rough errors."""
    monkeypatch.setattr("genac.model.answers.risk.simulation.DRAWS", draws)
    monkeypatch.setattr("genac.model.answers.risk.simulation.TAIL_DRAWS", 0)
    monkeypatch.setattr("genac.model.answers.risk.simulation.BATCHES", batches)
    monkeypatch.setattr("genac.model.answers.risk.daily_risk.BATCHES", batches)
    monkeypatch.setattr("genac.model.answers.risk.heavy_tails.BAND_DRAWS", draws // 100)


def even(count):
    """Two columns of evenly spread levels, in different orders."""
    u = np.arange(1, count + 1) / (count + 1)
    return np.column_stack([u, np.random.default_rng(0).permutation(u)])


def meets(rows, conditions):
    met = np.ones(len(rows), bool)
    for name, condition in conditions.items():
        if isinstance(condition, tuple):
            low, high = condition
            met &= low is None or rows[name] > low
            met &= high is None or rows[name] <= high
        else:
            met &= rows[name] == condition
    return met


@pytest.fixture(scope="module", params=COPULAS)
def coarse(request):
    """A model with 60% zeros, a flipped count and a continuous column, and many of its rows."""
    rng = np.random.default_rng(0)
    rain = rng.normal(-2.5, 10, 800).clip(0).round(1)
    table = pd.DataFrame(np.column_stack([rain, rng.poisson(1.5, 800), rng.normal(size=800)]))
    model = model_of(COPULAS[request.param](), table.set_axis(NAMES, axis=1), [False, True, False])
    return model, model.sample(200_000, seed=0)


QUESTIONS = [
    ({"rain": 0, "count": (1, None)}, {}),
    ({"rain": (5, 12.25), "level": (0.5, None)}, {"count": (None, 1)}),
    ({"level": (None, -1), "count": 2}, {"rain": 0}),
    ({"level": (1.5, None)}, {"level": (1, None), "count": 0, "rain": (0, None)}),
]


@pytest.mark.parametrize(("event", "given"), QUESTIONS)
def test_chances_and_ranges_agree_with_filtering(coarse, event, given):
    model, rows = coarse
    kept = rows[meets(rows, given)]
    share = meets(kept, event).mean()
    error = (share * (1 - share) / len(kept)) ** 0.5
    assert model.probability(event, given) == pytest.approx(share, abs=4 * error)
    drawn = model.sample(4000, seed=1, given=given)
    assert meets(drawn, given).all()
    for name in NAMES:
        assert stats.ks_2samp(drawn[name], kept[name][:10_000], method="asymp").statistic < 0.045
    assert meets(drawn, event).mean() == pytest.approx(share, abs=0.03)


def test_an_exact_value_mixes_with_ranges(coarse):
    model, rows = coarse
    given, near = {"level": 0.5, "count": (None, 1)}, {"level": (0.45, 0.55), "count": (None, 1)}
    dry = (rows["rain"][meets(rows, near)] == 0).mean()
    assert model.probability({"rain": 0}, given) == pytest.approx(dry, abs=0.03)
    assert (model.sample(5000, 0, given)["rain"] == 0).mean() == pytest.approx(dry, abs=0.04)
    assert model.probability({"level": (0, 1)}, given) == 1
    assert model.probability({"level": (0.5, 1)}, given) == 0


def test_scores_agree_with_samples_at_ties(coarse):
    model, rows = coarse
    asked = pd.DataFrame([[0, 1, np.nan], [0, 0, 0.3], [7.5, 2, 1.0]], columns=NAMES)
    scores = model.score(asked)
    for (_, row), (_, score) in zip(asked.iterrows(), scores.iterrows(), strict=True):
        below, above = ~(rows > row).any(axis=1), ~(rows < row).any(axis=1)
        assert score["p_all_below"] == pytest.approx(below.mean(), abs=0.004)
        assert score["p_all_above"] == pytest.approx(above.mean(), abs=0.004)
    dry, one = rows["rain"] == 0, rows["count"] == 1
    ratio = (dry & one).mean() / dry.mean() / one.mean()
    assert scores["log_density"][0] == pytest.approx(np.log(ratio), abs=0.015)
    assert scores["p_given_others:rain"][0] == pytest.approx(dry[one].mean(), abs=0.01)


def test_a_typed_bound_is_scored_as_an_interval(coarse):
    model, rows = coarse
    score = model.score(pd.DataFrame({"rain": ["0"], "count": [np.nan], "level": [">1"]})).iloc[0]
    dry, high = rows["rain"] == 0, rows["level"] > 1
    ratio = (dry & high).mean() / dry.mean() / high.mean()
    assert np.exp(score["log_density"]) == pytest.approx(ratio, abs=0.02)
    assert score["p_all_above"] == pytest.approx(high.mean(), abs=0.004)


def test_samples_keep_a_columns_decimals(coarse):
    _, rows = coarse
    assert (rows["rain"] == rows["rain"].round(1)).all() and (rows["rain"] % 1 > 0).any()
    assert rows["count"].dtype.kind == "i" and rows["level"].nunique() > 0.99 * len(rows)


def test_rare_events_agree_with_a_closed_form():
    table = pd.DataFrame(stats.pareto.ppf(even(5000), 3), columns=["x", "y"])
    model = model_of(genac.Gumbel(2), table, tails="pareto")
    for chance, tolerance in [(0.2, 1e-3), (1e-2, 0.05), (1e-5, 0.4)]:
        beyond = (stats.pareto.isf(chance, 3), None)
        both = 1 - 2 * (1 - chance) + (1 - chance) ** 2**0.5
        assert model.probability({"x": beyond, "y": beyond}) == pytest.approx(both, rel=tolerance)
    # Given one column past all that was seen, the other follows it with chance 2 - √2.
    drawn = model.sample(5000, seed=0, given={"x": (100, None)})
    assert drawn["x"].min() > 100 > table["x"].max()
    assert (drawn["y"] > 100).mean() == pytest.approx(2 - 2**0.5, abs=0.03)


def test_a_tail_is_scipys_and_stops_at_zero(tmp_path):
    table = pd.DataFrame(stats.gamma.ppf(even(2000), 2) - [0, 3], columns=["x", "y"])
    model_of(genac.Gumbel(2), table, tails="pareto").save(tmp_path / "model.json")
    model = genac.load(tmp_path / "model.json")
    margin = state_of(model).joint.margins[0]
    tail, x = margin.tails[1], np.array([6.0, 9, 15])
    shape, _, scale = stats.genpareto.fit(table["x"][table["x"] > tail.start] - tail.start, floc=0)
    assert (tail.shape, tail.scale) == pytest.approx((shape, scale), abs=0.07)
    expected = tail.share * stats.genpareto.sf(x, tail.shape, tail.start, tail.scale)
    assert 1 - margin.cdf(x) == pytest.approx(expected)
    u = np.r_[1e-9, np.linspace(0.001, 0.999, 999), 1 - 1e-9]
    assert margin.to_uniform(margin.from_uniform(u)) == pytest.approx(u)
    assert 0 < margin.from_uniform(u)[0] < table["x"].min()


def test_a_tail_reaches_past_censoring_but_not_past_a_cap():
    x = stats.expon.ppf(even(3000))
    table, sides = pd.DataFrame(x.clip(max=3)), (x > 3) & [True, False]
    with pytest.warns(genac.GenacWarning) as caught:
        model = model_of(genac.Gumbel(2), table, sides=sides, tails="pareto")
    assert "1 gets no Pareto tail at its upper end: its rows pile up at 3" in str(
        caught[-1].message
    )
    assert model.probability({0: (4, None)}) == pytest.approx(np.exp(-4), rel=0.15)
    assert model.sample(2000, seed=0)[1].max() == 3
    with pytest.warns(genac.GenacWarning, match="Samples put that share at 3"):
        model = model_of(genac.Gumbel(2), table, sides=sides)
    assert model.probability({0: (3, None)}) == pytest.approx(np.exp(-3), rel=0.02)


def test_past_an_empirical_margin_the_key_is_named(coarse):
    model, _ = coarse
    with pytest.warns(genac.GenacWarning, match="data.tails=pareto"):
        assert model.probability({"level": (12, None)}) == 0
    with pytest.warns(genac.GenacWarning, match="data.tails=pareto"):
        model.score(np.array([[0, 0, 12.0]]))
    with pytest.raises(genac.InputError, match=r"data\.tails=pareto"):
        model.sample(5, given={"level": (12, None)})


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


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda m: m.probability({}), "at least one column"),
        (lambda m: m.probability({"loss": 3.0}), "is continuous"),
        (lambda m: m.probability({"loss": (3, 2)}), "is empty"),
        (lambda m: m.probability({"loss": (1, 2, 3)}), r"a pair \(low, high\)"),
        (lambda m: m.probability({"loss": (np.nan, 2)}), r"a pair \(low, high\)"),
        (lambda m: m.sample(5, given={"claims": (3.1, 3.9)}), "no value of the column"),
        (lambda m: m.sample(5, given={"loss": (2, 3)}, scale="copula"), r"lies in \[0, 1\]"),
        (lambda m: m.risk(level=99), "below 1"),
        (lambda m: m.risk(level=1 - 1e-9), "too far out"),
        (lambda m: m.risk({"loss": 0}), "differ from 0"),
        (lambda m: m.risk([1, 2, 3]), "must map column names"),
        (lambda m: m.risk(tail="left"), "Unknown tail"),
    ],
)
def test_mistakes_are_named(table_model, ask, message):
    with pytest.raises(genac.InputError, match=message):
        ask(table_model)
