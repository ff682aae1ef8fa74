"""Ranks, ties and censored cells as points and intervals of the unit cube."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import genac
from genac.copula.intervals import ranks
from genac.model.options import Options
from genac.model.preparing.pseudo_observations import pseudo_observations
from genac.model.preparing.rows import Rows
from genac.tables.margins import empirical as censoring
from genac.tables.margins.empirical import empirical_margin
from genac.tables.table import ABOVE, BELOW, Table


def observed(values, sides=None):
    frame = pd.DataFrame(np.asarray(values, float))
    return Table.exact(frame) if sides is None else Table(frame, np.array(sides, np.int8))


def scaled(values, sides=None, margins="ranks", ties="intervals"):
    return pseudo_observations(observed(values, sides), margins, ties)


def test_a_wide_tie_is_its_interval_and_an_untied_value_its_rank():
    x = np.array([0, 0, 0, 1.5, 2, 2, np.nan, 3, 7, 7])
    cells = scaled(x[:, None])[:, 0]
    np.testing.assert_array_equal(
        cells.lower, np.r_[0, 0, 0, 4, 4.5, 4.5, np.nan, 7, 7.5, 7.5] / 10
    )
    np.testing.assert_array_equal(
        cells.upper, np.r_[3.5, 3.5, 3.5, 4, 6.5, 6.5, np.nan, 7, 10, 10] / 10
    )
    assert empirical_margin(x).from_uniform(np.array([0.45, 0.65])).tolist() == [2, 2]
    for ties in ("average", "first"):
        old = scaled(x[:, None], ties=ties)
        assert old.lower is old.upper
        np.testing.assert_array_equal(old.lower, ranks(x[:, None], ties))


def test_test_rows_of_one_value_say_nothing():
    cells = scaled([[0, 2], [0, 2], [np.nan, np.nan]], [[0, BELOW], [0, BELOW], [0, 0]])
    np.testing.assert_array_equal(cells.lower, [[0, 0], [0, 0], [np.nan, np.nan]])
    np.testing.assert_array_equal(cells.upper[:, 0], [1, 1, np.nan])
    assert np.isnan(cells.upper[2, 1])


def test_few_values_are_a_worry_only_as_points():
    x = np.random.default_rng(0).normal(size=(200, 2))
    coarse = observed(np.column_stack([x[:, 0] > 0, x[:, 1]]))
    with pytest.warns(genac.GenacWarning, match="Column 0 has only 2 different values"):
        Rows.of(coarse, Options(ties="average"))
    with warnings.catch_warnings(action="error"):
        assert Rows.of(coarse, Options()).tied == {0: 1.0}


def test_narrow_ties_are_spread_evenly_and_by_no_order_of_the_rows():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 100, 3000).repeat(2).reshape(-1, 2) + np.array([0, 0.5])
    cells = scaled(x)
    assert cells.lower is cells.upper
    assert np.sort(cells.lower, 0) == pytest.approx(np.sort(ranks(x, "first"), 0))
    # The rows of a tie are equal in both columns, and still move independently in each.
    assert abs(np.corrcoef((cells.lower - ranks(x)).T)[0, 1]) < 0.06
    x = np.column_stack([x, rng.normal(size=3000)])
    u, order = scaled(x).lower, rng.permutation(3000)
    np.testing.assert_array_equal(scaled(x[order]).lower, u[order])
    assert scaled(x * [-1, 1, -1]).lower == pytest.approx(np.abs([1, 0, 1] - u))


def test_heavy_ties_of_uniform_columns_become_intervals():
    u = np.random.default_rng(0).random((2000, 2))
    coarse = np.column_stack([np.where(u[:, 0] < 0.8, 0, u[:, 0]), u[:, 1].round(2)])
    cells, zeros = scaled(coarse, margins="uniform"), u[:, 0] < 0.8
    assert (cells.lower[zeros, 0] == 0).all()
    assert cells.upper[zeros, 0] == pytest.approx(zeros.mean(), abs=1e-3)
    assert (cells.lower[~zeros, 0] == u[~zeros, 0]).all()
    assert len(np.unique(cells.lower[:, 1])) == 2000
    assert cells.lower[:, 1] == pytest.approx(u[:, 1], abs=0.01)


@pytest.mark.parametrize("signs", [[ABOVE], [BELOW], [ABOVE, BELOW]])
def test_censored_margins_find_the_true_distribution(signs):
    rng = np.random.default_rng(0)
    truth, side = rng.normal(size=4000), rng.choice(signs, 4000)
    bound = rng.normal(0.6 * side, 1)
    sides = np.where(side * (truth - bound) > 0, side, 0)
    x, grid = np.where(sides, bound, truth), np.linspace(-1.5, 1.5, 7)
    assert empirical_margin(x, sides).to_uniform(grid) == pytest.approx(
        stats.norm.cdf(grid), abs=0.025
    )
    cells, level = scaled(x[:, None], sides[:, None])[:, 0], stats.norm.cdf(x)
    assert cells.lower == pytest.approx(np.where(sides == BELOW, 0, level), abs=0.03)
    assert cells.upper == pytest.approx(np.where(sides == ABOVE, 1, level), abs=0.03)


def test_bounds_on_both_sides_get_the_most_likely_distribution():
    x, sides = np.array([1, 2, 2, 3, 1, 2.5, 1.5, 3]), np.array([0, 0, 0, 0, -1, -1, 1, 1])

    def loss(logits):
        p = np.exp(logits) / np.exp(logits).sum()
        return -np.log([p[1], p[2], p[2], p[3], p[0], p[:3].sum(), p[2:].sum(), p[4]]).sum()

    best = np.exp(optimize.minimize(loss, np.zeros(5), tol=1e-10).x)
    assert censoring.shares(x, sides) == pytest.approx(best / best.sum(), abs=1e-6)


@pytest.mark.filterwarnings("ignore:Censoring hides")
def test_what_lies_beyond_the_last_bound_sits_on_it():
    x = np.random.default_rng(0).random((1000, 2))
    sides = np.column_stack([x[:, 0] > 0.7, np.zeros(1000)])
    x[:, 0], x[:, 1] = x[:, 0].clip(max=0.7), x[:, 1].clip(0.25)
    share = sides[:, 0].mean()
    with pytest.warns(genac.GenacWarning, match=f"{share:.1%} of its distribution above 0.7"):
        rows = Rows.of(observed(x, sides), Options())
    assert rows.censored == {0: share} and rows.tied == {1: (x[:, 1] == 0.25).mean()}
    assert rows.cells.lower[x[:, 0] == 0.7, 0] == pytest.approx(1 - share, abs=1e-3)
    assert rows.margins[0].from_uniform(np.array([1.001 - share, 0.999])).tolist() == [0.7, 0.7]


def test_equal_ranks_are_refused_unless_they_may_be_chance():
    x = np.random.default_rng(0).normal(size=100)
    curved, straight = np.column_stack([x, np.exp(x)]), np.column_stack([x, 1 - 2 * x])
    with pytest.warns(genac.GenacWarning, match="may be chance"):
        Rows.of(observed(curved[:14]), Options())
    for copies in (curved, straight[:14], curved > [0, 1], straight.round(2)[:, [0, 0]]):
        with pytest.raises(genac.InputError, match="one repeats the other"):
            Rows.of(observed(copies), Options())
