"""Ranks, the empirical copula and Kendall's tau, with ties and gaps."""

import numpy as np
import pytest
from scipy.stats import kendalltau

import genac
from genac.copula.intervals import ranks
from genac.copula.kendall import empirical_cdf, kendall_taus
from genac.numerics.logspace import real


def test_ranks():
    values = np.array([[1, 1], [1, np.nan], [3, 3]])
    expected = [[0.375, 1 / 3], [0.375, np.nan], [0.75, 2 / 3]]
    np.testing.assert_allclose(ranks(values), expected)


def test_empirical_copula_and_taus_with_ties_and_gaps():
    u = genac.Frank(5, 3).sample(300, seed=0).round(1)
    assert empirical_cdf(real(u), real(u)).numpy() == pytest.approx(
        (u <= u[:, None]).all(2).mean(1)
    )
    u[::7, 0] = np.nan
    expected = kendalltau(u[:, 0], u[:, 2], nan_policy="omit").statistic
    assert kendall_taus(u)[0, 2] == pytest.approx(expected)
