"""Runs of extremes: where one ends, and how much they add to a count's variance."""

import numpy as np
import pytest

from genac.tables.runs import dependence_lag, run_dispersion, run_numbers, spelt_duration


def runs_of(*lengths):
    """A mask with a run of each length, at random places far apart."""
    calms = np.random.default_rng(0).integers(200, 400, len(lengths))
    return np.tile([False, True], len(lengths)).repeat(np.column_stack([calms, lengths]).ravel())


def test_a_step_of_just_the_gap_ends_no_run():
    assert run_numbers(np.array([5, 7, 10, 11, 20]), 2).tolist() == [0, 0, 1, 1, 2]


@pytest.mark.parametrize("length", [1, 4, 9])
def test_runs_of_one_length_are_independent_at_that_lag(length):
    assert dependence_lag(runs_of(*[length] * 30)) == length


def test_the_dispersion_is_the_mean_square_of_the_runs_over_their_mean():
    assert run_dispersion(runs_of(1, 2, 5, 1, 2, 5)) == pytest.approx(30 / 8)
    assert run_dispersion(np.zeros(9, bool)) == 1


def test_a_duration_takes_the_largest_unit_of_which_it_has_two():
    found = [spelt_duration(seconds) for seconds in (90, 5400, 129_600, 172_800)]
    assert found == ["90 seconds", "90 minutes", "36 hours", "2 days"]
