"""Pareto tails: round amounts, censoring, a resample's margin, and answers far out."""

import numpy as np
import pandas as pd
import pytest
from known_models import even, model_of
from scipy import optimize, stats

import genac
from genac.model.model import state_of
from genac.tables.margins.empirical import empirical_margin
from genac.tables.margins.fitting import fit_margin
from genac.tables.margins.pareto import Tail, fit_tail
from genac.tables.table import ABOVE, BELOW


def shape_of(x, end):
    tail = fit_margin("x", x, np.zeros(len(x), np.int8), 2048, "pareto").tails[end]
    return tail.shape if tail else np.nan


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
    # If too few values lie past that tie, the tail is refused.
    assert np.isnan(errors).sum() <= 2
    assert np.nanmax(errors) < 0.2 and abs(np.nanmean(errors)) < 0.06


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


@pytest.mark.parametrize("shape", [-0.25, 0.0, 0.5])
@pytest.mark.parametrize("side", [BELOW, ABOVE])
def test_a_tails_formulas_are_scipys(shape, side):
    tail, law = Tail(side, 3.0, 0.1, shape, 2.0, False), stats.genpareto(shape, 0, 2)
    excess = np.array([0.5, 4.0, 7.0])
    x = 3 + side * excess
    assert tail.survival(x) == pytest.approx(0.1 * law.sf(excess))
    assert tail.log_density(x) == pytest.approx(np.log(0.1) + law.logpdf(excess))
    assert tail.value_with(0.1 * law.sf(excess)) == pytest.approx(x)
    assert tail.end == 3 + side * law.support()[1]


def test_an_exponential_tail_that_stops_at_zero_is_a_power_of_the_value():
    tail, x = Tail(BELOW, 4.0, 0.1, 0.0, 0.5, True), np.array([1.0, 3.0])
    assert tail.survival(x) == pytest.approx(0.1 * (x / 4) ** 2)
    assert tail.log_density(x) == pytest.approx(np.log(0.1 * x / 8))
    assert tail.value_with(0.1 * (x / 4) ** 2) == pytest.approx(x) and tail.end == 0


def test_a_tail_is_the_posterior_mode_of_its_n_to_the_two_thirds_values():
    x = stats.genpareto(0.3).ppf(np.arange(1, 513) / 513)
    tail = fit_tail(x, np.zeros(512, np.int8), ABOVE, empirical_margin(x).unrounded_cdf)
    assert (tail.start, tail.share) == pytest.approx((x[-65:-63].mean(), 64.5 / 513))
    excess = x[-64:] - tail.start

    def loss(point):
        law = stats.genpareto(point[0], 0, point[1])
        # One more row is taken to lie beyond the last.
        return (point[0] / 0.4) ** 2 / 2 - law.logpdf(excess).sum() - law.logsf(excess[-1])

    best = optimize.minimize(loss, [0.3, 2], method="Nelder-Mead")
    assert (tail.shape, tail.scale) == pytest.approx(best.x, abs=1e-3)
