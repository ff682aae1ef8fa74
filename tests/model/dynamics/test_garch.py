"""The volatility filter's recursion and its stale zeros, worked out by hand."""

import numpy as np
import pytest

from genac.model.dynamics.garch import Garch, without_stale


def test_a_fall_raises_the_variance_more_than_a_rise_and_a_gap_leaves_it():
    garch = Garch(*np.array([[1.0], [0.5], [0.1], [0.2], [0.6]]))
    found = garch.variances(np.array([2.0]), np.array([[4.0], [np.nan], [-2.0], [0.5]]))
    after_rise = 0.5 + 0.1 * 9 + 0.6 * 2
    after_fall = 0.5 + 0.3 * 9 + 0.6 * after_rise
    # The last value is above 0, but below the mean.
    last = 0.5 + 0.3 * 0.25 + 0.6 * after_fall
    assert found[:, 0] == pytest.approx([2, after_rise, after_rise, after_fall, last])


def test_zeros_are_stale_from_the_fifth_in_a_row_across_gaps_and_tables():
    x = np.array([[0, 0, np.nan, 0, 1, 0, 0], [0, 0, 0, 0, 0, 0, 2]]).T
    live, zeros = without_stale(x, np.array([3, 0]))
    assert [np.flatnonzero(np.isnan(column)).tolist() for column in live.T] == [[1, 2, 3], [4, 5]]
    assert zeros.tolist() == [2, 0]
