"""Chances, samples and scores under conditions, against closed forms and filtered samples."""

import numpy as np
import pandas as pd
import pytest
from known_models import even, model_of
from scipy import stats
from support import latent, node

import genac
from genac.mixture.copula import Mixture

NAMES = ["rain", "count", "level"]
COPULAS = {
    "flat": lambda: genac.Clayton(2, 3),
    "nested": lambda: genac.Nested("gumbel", 1.3, [1, node("gumbel", 2.5, 0, 2)]),
    "mixture": lambda: Mixture([latent(2, 3, seed=0)]),
}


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
        assert stats.ks_2samp(drawn[name], kept[name][:10_000], method="asymp").pvalue > 1e-4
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


def test_past_an_empirical_margin_the_key_is_named(coarse):
    model, _ = coarse
    with pytest.warns(genac.GenacWarning, match="data.tails=pareto"):
        assert model.probability({"level": (12, None)}) == 0
    with pytest.warns(genac.GenacWarning, match="data.tails=pareto"):
        model.score(np.array([[0, 0, 12.0]]))
    with pytest.raises(genac.InputError, match=r"data\.tails=pareto"):
        model.sample(5, given={"level": (12, None)})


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


@pytest.mark.parametrize(("chance", "is_noted"), [(0.03, False), (0.015, True)])
def test_a_row_rarer_than_one_in_the_table_is_called_an_extrapolation(chance, is_noted, caplog):
    model = model_of(genac.Gumbel(1), pd.DataFrame(even(99), columns=["a", "b"]))
    with caplog.at_level("INFO"):
        model.probability({"a": (1 - chance, None)}, given={"b": (0.5, None)})
    assert ("extrapolation" in caplog.text) == is_noted
