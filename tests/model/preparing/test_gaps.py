"""Gaps that are not random: their warning, and the correction of their margins."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import genac
from genac.model.preparing.completion import completed
from genac.model.preparing.gaps import explained_gaps
from genac.tables.table import Table


def gap_warnings(a, b, gaps):
    with warnings.catch_warnings(record=True, action="always") as caught:
        explained_gaps(Table.exact(pd.DataFrame({"a": a, "b": np.where(gaps, np.nan, b)})), True)
    return " ".join(str(warning.message) for warning in caught)


def series(seed, memory):
    steps = np.random.default_rng(seed).normal(size=(2, 2000))
    return lfilter([(1 - memory**2) ** 0.5], [1, -memory], steps)


@pytest.mark.parametrize("memory", [0, 0.9])
def test_gaps_that_follow_another_column_are_named(memory):
    a, b = series(0, memory)
    assert "gaps of 'b' are not random: they come where 'a' is high" in gap_warnings(a, b, a > 0.5)
    assert "'a' is low" in gap_warnings(a, b, a < -1.5)
    assert "'a' is extreme" in gap_warnings(a, b, np.abs(a) > 1.5)
    assert "'a' is high" in gap_warnings(np.sort(a), b, np.sort(a) > 0.5)
    with pytest.warns(genac.GenacWarning, match="not random"):
        genac.fit(pd.DataFrame({"a": a, "b": np.where(a > 0.5, np.nan, b)}), "gaussian")


@pytest.mark.parametrize("memory", [0, 0.99])
def test_random_gaps_and_outages_seldom_get_the_warning(memory):
    alarms = np.zeros(3)
    for seed in range(40):
        (a, b), rng = series(seed, memory), np.random.default_rng(seed + 1000)
        outage = np.roll(np.arange(2000) < 150, rng.integers(2000))
        cases = (a, rng.random(2000) < 0.2), (a, outage), (a > 2.3, rng.random(2000) < 0.003)
        alarms += [bool(gap_warnings(x, b, gaps)) for x, gaps in cases]
    assert alarms.max() <= 1


def normal(rows, names, correlation, seed=0):
    matrix = correlation + (1 - correlation) * np.eye(len(names))
    return pd.DataFrame(stats.multivariate_normal(cov=matrix).rvs(rows, seed), columns=list(names))


def lost_where_x_is_high(whole):
    is_lost = np.random.default_rng(1).random(len(whole)) < stats.norm.cdf(1.5 * whole.x - 0.5)
    return whole.assign(y=whole.y.mask(is_lost))


@pytest.mark.parametrize(
    "form", [lambda y: y, np.exp, lambda y: 1.0 * (y > 0)], ids=["y", "exp", "0/1"]
)
def test_a_margin_is_corrected_for_gaps_that_follow_another_column(form):
    whole = normal(4000, "xy", 0.8).assign(y=lambda t: form(t.y))
    table, level = lost_where_x_is_high(whole), form(np.float64(-1e-9))
    with pytest.warns(genac.GenacWarning, match="margin was corrected"):
        model = genac.fit(table, "gaussian", resamples=8)
    assert (table.y > level).sum() / table.y.count() < 0.38
    found = [each.probability({"y": (level, None)}) for each in (model, *model.resamples)]
    assert [found[0], np.mean(found[1:])] == pytest.approx([0.5, 0.5], abs=0.05)
    assert model.copula.correlation[0, 1] == pytest.approx(0.8, abs=0.06)


def test_a_run_without_the_correction_keeps_the_margin_of_the_present_cells(cli):
    table = lost_where_x_is_high(normal(1000, "xy", 0.8))
    table.to_csv("gaps.csv", index=False)
    keys = "model=gaussian", "data.holdout=none", "data.correct_gaps=false", "plots=false"
    status, out, err = cli("train", "data.path=gaps.csv", *keys, "hydra.run.dir=run")
    assert status == 0 and "may be biased" in " ".join((out + err).split())
    counted = (table.y > 0).sum() / table.y.count()
    assert genac.load("run").probability({"y": (0, None)}) == pytest.approx(counted, abs=0.005)


def test_random_gaps_leave_the_margin_of_the_present_cells():
    table = normal(500, "xy", 0.8).assign(y=lambda t: t.y.mask(t.index % 3 == 0))
    u = genac.fit(table, "gaussian").to_uniform(table).y
    assert u.dropna().to_numpy() == pytest.approx(table.y.dropna().rank() / (table.y.count() + 1))


def test_columns_that_are_never_seen_together_are_independent_given_the_third():
    table = normal(3000, "abc", 0.8)
    table.loc[:1499, "a"], table.loc[1500:, "b"] = np.nan, np.nan
    found = genac.fit(table, "gaussian").copula.correlation
    assert found[[0, 1, 0], [2, 2, 1]] == pytest.approx([0.8, 0.8, 0.64], abs=0.05)


def test_a_gap_beside_a_column_that_nearly_fixes_it_is_filled_nearly_exactly():
    rng, errors = np.random.default_rng(0), []
    for x in rng.uniform(0, 200, (5, 200)):
        whole = pd.DataFrame({"x": x, "y": 3 * x + rng.normal(0, 1.5, 200)})
        table = whole.copy()
        table.loc[3::5, "x"], table.loc[1::5, "y"] = np.nan, np.nan
        filled = genac.fit(table, "gaussian").impute(table)
        errors.append((filled.y - whole.y)[table.y.isna()].abs().mean())
    assert np.median(errors) < 4  # a straight line has about 1


def test_a_slope_that_levels_off_is_not_carried_into_the_gaps():
    x, noise = np.random.default_rng(0).normal(size=(2, 4000))
    whole = pd.DataFrame({"x": x, "y": x.clip(max=0) + noise / 2})
    table = lost_where_x_is_high(whole).to_numpy()
    # A straight line is 0.15 too high, and the present cells are 0.2 too low.
    assert completed(table, {1: 0}, True)[:, 1].mean() == pytest.approx(whole.y.mean(), abs=0.07)
