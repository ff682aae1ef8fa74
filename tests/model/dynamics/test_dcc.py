"""The correlation filter: its recursion, its loading and its likelihood."""

import numpy as np
import pytest
from scipy import linalg, stats

from genac.model.dynamics.dcc import Dcc, _nll, fit_dcc

USUAL = np.array([[1, 0.5], [0.5, 1]])
FILTER = Dcc(0.1, 0.7, USUAL)
# Its correlation is 0.8.
Q = np.array([[4, 0.8], [0.8, 0.25]])


def correlation_of(q):
    return q / np.sqrt(np.outer(np.diag(q), np.diag(q)))


def test_a_missing_score_adds_its_conditional_second_moments():
    # Given a first score of 2, the second has the mean 1.6 and the variance 0.36.
    moments = np.array([[4, 3.2], [3.2, 1.6**2 + 0.36]])
    expected = 0.2 * USUAL + 0.1 * moments + 0.7 * Q
    assert FILTER.next_q(Q, np.array([2, np.nan])) == pytest.approx(expected)


def test_a_forecast_reverts_at_the_sum_of_the_weights():
    assert FILTER.expected_q(Q, 3) == pytest.approx(0.512 * Q + 0.488 * USUAL)


def test_the_loading_gives_the_days_correlation_and_steadying_undoes_it():
    loading = linalg.sqrtm(correlation_of(Q)) @ linalg.inv(linalg.sqrtm(USUAL))
    assert FILTER.loading(Q) == pytest.approx(loading)
    assert FILTER.steadied(Q, (loading @ [1, -2])[None])[0] == pytest.approx([1, -2])


def test_the_likelihood_is_that_of_each_days_normal_distribution(monkeypatch):
    monkeypatch.setattr("genac.model.dynamics.dcc.BLOCK_ENTRIES", 12)
    z, q, expected = np.random.default_rng(0).normal(size=(8, 2)), USUAL, 0
    for row in z:
        expected -= stats.multivariate_normal(cov=correlation_of(q)).logpdf(row) + np.log(2 * np.pi)
        q = 0.2 * USUAL + 0.1 * np.outer(row, row) + 0.7 * q
    assert _nll(z, USUAL, 0.1, 0.7) == pytest.approx(expected)


def test_the_weights_of_a_known_process_are_found():
    usual, rows = (np.eye(6) + 1) / 2, []
    q = usual
    for noise in np.random.default_rng(0).normal(size=(2000, 6)):
        rows.append(np.linalg.cholesky(correlation_of(q)) @ noise)
        q = 0.05 * usual + 0.05 * np.outer(rows[-1], rows[-1]) + 0.9 * q
    found = fit_dcc(np.array(rows))
    assert (found.a, found.b) == (pytest.approx(0.05, abs=0.012), pytest.approx(0.9, abs=0.025))
