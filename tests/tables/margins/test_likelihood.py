"""A sample's likelihood and spacings under censoring and truncation, for an exponential law."""

import numpy as np
import pytest

from genac.tables.margins.distributions import Distribution
from genac.tables.margins.likelihood import Sample, Search
from genac.tables.table import ABOVE, BELOW

# Its survival function is 2^-x.
HALVING = Distribution("expon", (0.0, 1 / np.log(2)))


def test_each_row_is_conditioned_on_the_range_that_can_be_seen():
    sample = Sample.of(np.array([2.0, 2, 3, 2, 4]), np.array([0, 0, 0, BELOW, ABOVE]), 0, (1, 5))
    densities = np.log(2) * np.array([1 / 4, 1 / 4, 1 / 8])
    rows = np.r_[densities, 1 / 2 - 1 / 4, 1 / 16 - 1 / 32] / (1 / 2 - 1 / 32)
    assert sample.log_likelihood(HALVING) == pytest.approx(np.log(rows).sum())


@pytest.mark.parametrize(("last_side", "last"), [(0, [1 / 16, 1 / 16]), (ABOVE, [2**-3.5])])
def test_ties_share_a_spacing_which_ends_at_the_top_of_their_rounding(last_side, last):
    x, sides = np.array([1.5, 1.5, 2.5, 3.5]), np.array([0, 0, 0, last_side])
    expected = np.log([1 / 4, 1 / 4, 1 / 8, *last]).sum() - 4 * np.log(1 / 2)
    assert Sample.of(x, sides, 1, (1, np.inf)).log_spacings(HALVING) == pytest.approx(expected)


def test_a_fit_that_keeps_too_little_or_leaves_out_a_row_is_impossible():
    sides = np.zeros(2)
    assert Sample.of(np.array([8.0, 9]), sides, 0, (7, np.inf)).log_likelihood(HALVING) == -np.inf
    assert Sample.of(np.array([-1.0, 9]), sides, 0, (-5, np.inf)).log_spacings(HALVING) == -np.inf


def test_the_fitted_scale_is_the_time_at_risk_over_the_exact_values():
    x, sides = np.array([1.5, 2, 3, 4, 6, 6]), np.array([0, 0, 0, 0, ABOVE, ABOVE])
    fit = Search("expon", Sample.of(x, sides, 0, (1, np.inf)), location=0.0).best()
    assert fit.parameters == pytest.approx((0, (x - 1).sum() / 4), rel=2e-3)
