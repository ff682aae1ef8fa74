"""Pareto tails under round amounts, a resample's margin, and answers far out in a tail."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import genac
from genac.tables.margins.empirical import empirical_margin
from genac.tables.margins.fitting import fit_margin


def shape_of(x, end):
    return fit_margin("x", x, np.zeros(len(x), np.int8), 2048, "pareto").tails[end].shape


@pytest.mark.filterwarnings("ignore::genac.GenacWarning")
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("shape", [0.0, 0.4])
def test_round_amounts_leave_a_tails_shape_as_it_was(shape, sign):
    rng, errors = np.random.default_rng(0), []
    for scale in np.linspace(3000, 7000, 20):
        exact = stats.genpareto(shape, scale=scale).rvs(3500, random_state=rng)
        told = np.where(rng.random(3500) < 0.4, (exact / 5000).round() * 5000, exact.round(-1))
        errors.append(shape_of(sign * told, sign > 0) - shape_of(sign * exact, sign > 0))
    # Where a wide tie shortens the tail, the two fits also differ by chance.
    assert max(errors) < 0.2 and abs(np.mean(errors)) < 0.06


def test_a_resamples_margin_keeps_gaps_and_heaps():
    rng = np.random.default_rng(0)
    x = rng.normal(size=5000)
    x += 20 * (x > 0.34) + 5 * (x > 2.3)
    x[:12] = -0.5
    for values in (x, x.round(3)):
        whole = empirical_margin(values)
        margin = whole.refitted(values, np.zeros(5000, np.int8), 128)
        assert len(margin.values) < 160
        for gap in [5.0, 15.0], [23.0, 27.0]:
            assert np.diff(margin.cdf(np.array(gap))) < 1 / 5000
        assert margin.tie_width(np.array([-0.5])) == (values == -0.5).sum() / 5001


@pytest.mark.filterwarnings("ignore::genac.GenacWarning")
def test_past_a_fitted_end_the_rows_set_the_bound():
    u = genac.Gaussian(0.5).sample(40, seed=0)
    table = pd.DataFrame({"x": 3 + u[:, 0], "y": u[:, 1]})
    model = genac.fit(table, "gaussian", distributions={"x": "uniform"}, resamples=19)
    past = {"x": (model.sample(10_000, seed=0).x.max() + 0.1, None)}
    found = model.return_period(past, per_year=1)
    assert found.probability == 0
    assert stats.binom.pmf(0, 40, found.interval[1]) == pytest.approx(0.05)
    assert found.return_period_interval == (1 / found.interval[1], np.inf)
    with pytest.warns(genac.GenacWarning, match="Most resamples answer 0"):
        model.interval(lambda resample: resample.probability(past))
    either = model.return_period(past | {"y": (table.y.max() - 1e-9, None)}, how="any")
    assert either.probability > 0 and either.interval[1] >= found.interval[1]
    half = model.return_period(past, {"y": (table.y.median(), None)})
    assert stats.binom.pmf(0, 20, half.interval[1]) == pytest.approx(0.05)
    assert model.return_period(past, {"y": 0.5}).interval == (0, 1)


@pytest.mark.parametrize(("sign", "tail"), [(1, "upper"), (-1, "lower")])
def test_a_constant_adds_just_itself_to_a_shortfall(sign, tail):
    u = genac.Gumbel(2, 2).sample(1000, seed=0)
    table = pd.DataFrame({"a": stats.genpareto(0.45).ppf(u[:, 0]) + 5, "b": u[:, 1]})
    models = [genac.fit(sign * (table.add([by, 0])), "gaussian", tails="pareto") for by in (0, 1e5)]
    near, far = (model.risk({"a": 2, "b": 1}, tail=tail) for model in models)
    assert far.expected_shortfall - 2e5 == pytest.approx(near.expected_shortfall, rel=1e-4)
    assert far.expected_shortfall_error == pytest.approx(near.expected_shortfall_error, rel=1e-3)
