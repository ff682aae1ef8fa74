"""Empirical margins and heaps of a few values, worked out by hand."""

import numpy as np
import pytest

from genac.tables.margins.empirical import empirical_margin, shares
from genac.tables.margins.heaps import unheaped
from genac.tables.table import ABOVE, BELOW

MARGIN = empirical_margin(np.array([10, 20, 20, np.nan, 20, 40, 50, 70, 80, 90.0]))


def test_ranks_are_over_n_plus_one_and_a_tie_keeps_its_whole_share():
    x = np.array([5, 10, 15, 20, 30, 45, 90.0])
    assert MARGIN.unrounded_cdf(x) == pytest.approx([0, 0.1, 0.125, 0.45, 0.475, 0.55, 1])
    assert MARGIN.unrounded_cdf(x[[1, 3, 6]], inclusive=False) == pytest.approx([0, 0.15, 0.9])
    assert MARGIN.mid_cdf(x[1:]) == pytest.approx([0.1, 0.125, 0.3, 0.475, 0.55, 0.9])
    assert MARGIN.tie_width(x) == pytest.approx([0, 0, 0, 0.3, 0, 0, 0])
    assert MARGIN.edges == pytest.approx((0.05, 0.95))


def test_quantiles_are_flat_on_a_tie_and_straight_between_values():
    u = np.array([0.01, 0.125, 0.16, 0.44, 0.65, 0.99])
    assert MARGIN.unrounded_quantile(u) == pytest.approx([10, 15, 20, 20, 60, 90])
    assert MARGIN.rescaled(1, 2).unrounded_quantile(u) == pytest.approx([21, 31, 41, 41, 121, 181])


def test_a_censored_row_hands_its_share_to_the_values_beyond_it():
    x, sides = np.array([1.0, 2, 3, 4, 5]), np.array([0, ABOVE, 0, 0, ABOVE])
    expected = np.array([0, 3, 4, 4, 4]) / 15
    assert shares(x, sides) == pytest.approx(expected)
    assert shares(-x, -sides) == pytest.approx(expected[::-1])
    # The weights, in rows, are 1, 4/3, 4/3 and 4/3. A value's rank is the middle of its own.
    margin = empirical_margin(x, sides)
    assert margin.mid_cdf(x[[0, 2, 3]]) == pytest.approx(np.array([1, 13 / 6, 7 / 2]) / 6)
    assert margin.seen == pytest.approx((0, 1 - (4 / 3 + 1 / 2) / 6))


def test_bounds_on_both_sides_maximise_the_likelihood():
    x, sides = np.array([1, 3, 2, 2, 2.0]), np.array([0, 0, BELOW, ABOVE, ABOVE])
    # The likelihood is p q p q q, with p at 1 and q at 3.
    assert shares(x, sides) == pytest.approx([0, 0.4, 0.6, 0], abs=1e-8)


@pytest.mark.parametrize(("widest", "reach"), [(np.inf, 4), (2, 2)])
def test_a_heap_is_spread_half_way_to_the_next_but_a_floor_is_not(widest, reach):
    found = unheaped(np.array([0.0, 8, 15]), np.array([4, 4, 1]), widest)
    assert found == pytest.approx([0, 0, 0, 0, *(8 + reach * np.array([-3, -1, 1, 3]) / 4), 15])
