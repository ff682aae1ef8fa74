"""Historical simulation and the figures of a backtest, worked out by hand."""

import numpy as np
import pytest
from scipy import stats

from genac.model.answers.risk.coverage import coverage, historical_simulation
from genac.model.answers.risk.exceedance_tests import p_values


def backtest_of(losses, level=0.99, chances=None):
    """Against a value at risk of 1 and a shortfall of 3 on every day."""
    return coverage(level, losses, np.ones(len(losses)), np.full(len(losses), 3.0), chances)


def test_historical_simulation_reads_the_last_500_known_losses():
    losses = np.insert(np.arange(700.0), 150, np.nan)
    found = historical_simulation(losses, 0.9)
    assert np.isnan(found[:, [99, 150]]).all()
    assert found[:, 100] == pytest.approx([89.1, np.mean(range(90, 100)), 0.1])
    assert found[:, 700] == pytest.approx([199 + 449.1, np.mean(range(649, 699)), 0.1])


@pytest.mark.parametrize(("above", "chance"), [(4, 0.04), (0, 0.005)])
def test_losses_that_tie_at_the_value_at_risk_do_not_exceed_it(above, chance):
    losses = np.r_[np.zeros(80), np.ones(20 - above), np.full(above, 6.0), 0]
    assert historical_simulation(losses, 0.9)[:, 100] == pytest.approx([1, 1 + above / 4, chance])


@pytest.mark.parametrize(
    ("exceedances", "zone"), [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
def test_the_zones_are_those_of_basels_table_on_the_last_250_days(exceedances, zone):
    losses = np.r_[np.full(50, 2.0), np.zeros(250 - exceedances), np.full(exceedances, 2.0)]
    assert backtest_of(losses).traffic_light == zone


def test_days_without_a_loss_are_left_out_and_ties_lower_the_expected_number():
    losses, chances = np.array([0, 4, np.nan, -1, 1]), np.array([0.1, 0.1, 0.9, 0.05, 0.05])
    found = backtest_of(losses, 0.9, chances)
    assert (found.days, found.exceedances) == (4, 1)
    assert found.expected_exceedances == pytest.approx(0.3)
    assert found.quantile_loss == pytest.approx((0.1 + 0.9 * 3 + 0.1 * 2 + 0) / 4)


@pytest.mark.parametrize("excess", [-0.1, 0.0, 0.1])
def test_on_many_exceedances_the_shortfalls_test_is_students(excess):
    losses = 3 + excess + 0.6 * stats.norm.ppf(np.arange(0.5, 100) / 100)
    expected = stats.ttest_1samp(losses, 3, alternative="greater").pvalue
    assert backtest_of(losses).shortfall_p_value == pytest.approx(expected, abs=0.025)


def test_many_exceedances_get_the_likelihood_ratio_tests_of_scipy():
    hits = np.random.default_rng(0).random(4000) < 0.055
    hits[1:] |= hits[:-1] & (np.arange(3999) % 40 == 0)
    counts = np.bincount(hits)
    of_count = stats.power_divergence(counts, [3800, 200], lambda_=0)
    pairs = stats.contingency.crosstab(hits[:-1], hits[1:]).count
    of_runs = stats.chi2_contingency(pairs, correction=False, lambda_=0)
    both = stats.chi2.sf(of_count.statistic + of_runs.statistic, 2)
    assert p_values(hits, 0.05) == pytest.approx([of_count.pvalue, of_runs.pvalue, both])
