"""The figures of a set of losses and the units of a portfolio, worked out by hand."""

import numpy as np
import pytest
from known_models import NORMAL, known

import genac
from genac.model.answers.risk.portfolio import Portfolio, is_in_percent
from genac.model.answers.risk.simulation import batch_size, tail_figures
from genac.model.model import state_of
from genac.tables.transforms import TRANSFORMS

# The worst rows of two columns, with the totals 10, 8, 5 and 1.
WORST = np.array([[7.0, 3], [2, 6], [4, 1], [0, 1]])


@pytest.mark.parametrize(
    ("count", "expected"),
    [
        (20, [5, 9, 4.5, 4.5]),
        (25, [5, (10 + 8 + 5 / 2) / 2.5, (7 + 2 + 4 / 2) / 2.5, (3 + 6 + 1 / 2) / 2.5]),
        (4, [10, 10, 7, 3]),
    ],
    ids=["two rows", "two and a half", "less than one"],
)
def test_the_shortfall_is_the_mean_of_the_worst_tenth(count, expected):
    assert tail_figures(WORST, count, 0.9) == pytest.approx(expected)


def test_bounds_cut_the_shortfall_and_leave_the_value_at_risk():
    bounds = np.array([[3, -np.inf], [5, 4]])
    assert tail_figures(WORST, 20, 0.9, bounds) == pytest.approx([5, 7.5, 4, 3.5])


@pytest.mark.parametrize(
    ("level", "dim", "draws"),
    [(0.99, 2, 200_000), (0.999, 2, 2_000_000), (0.99999, 2, 10_000_000), (0.999, 400, 500_000)],
)
def test_the_draws_grow_with_the_level_up_to_their_limits(level, dim, draws):
    assert 20 * batch_size(level, dim) == draws


@pytest.mark.parametrize(("level", "dim"), [(0.999999, 2), (0.9999, 400), (0.4, 2), (1, 2)])
def test_a_level_that_cannot_be_simulated_is_refused(level, dim):
    with pytest.raises(genac.InputError, match="level"):
        batch_size(level, dim)


def test_a_loss_is_minus_the_weighted_simple_returns():
    portfolio = Portfolio([2, 0], [100.0, -50.0], "lower", TRANSFORMS["log_returns"])
    assert portfolio.losses(np.log([[1.2, 7, 0.9]])) == pytest.approx(np.array([[10, 10]]))


def test_a_hedge_of_large_amounts_is_in_money_though_they_add_up_to_nothing():
    assert not is_in_percent({"a": 1000, "b": -1000}, "log_returns")
    assert is_in_percent({"a": 5, "b": -5}, "log_returns")
    assert not is_in_percent({"a": 0.5, "b": 0.5}, "differences")


@pytest.mark.parametrize(("mean", "tail"), [(0.6, "lower"), (0.7, "upper"), (-0.7, "upper")])
def test_a_low_total_is_the_loss_if_each_column_is_often_of_either_sign(mean, tail):
    joint = state_of(known(genac.Gumbel(1), NORMAL, ("norm", mean, 1))).process.next_row
    portfolio = Portfolio.of(joint, None, None)
    assert (portfolio.tail, portfolio.weights) == (tail, [1, 1])
