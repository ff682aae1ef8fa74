"""Tail concentration, against closed forms and counts in a sample."""

import numpy as np
import pytest
from scipy import stats
from support import THREE_LEVELS

import genac
from genac.copula.reflections import Reflected


def test_tail_concentration_against_closed_forms():
    gumbel, clayton = genac.Gumbel(2.0, 3), genac.Clayton(2.0, 3)
    upper = (1 - 2 * 0.99 + 0.99 ** (2**0.5)) / 0.01
    for level in (0.01, 0.99):
        assert gumbel.tail_concentration(level)[0] == pytest.approx([1, upper, upper])
    lower = (2 * 0.01**-2 - 1) ** -0.5 / 0.01
    assert clayton.tail_concentration(0.01, "lower")[2, 1] == pytest.approx(lower)
    normal = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).cdf([stats.norm.ppf(0.05)] * 2)
    assert genac.Gaussian(0.6).tail_concentration(0.05)[0, 1] == pytest.approx(20 * normal, 1e-3)


def test_tail_concentration_of_every_pair_is_a_count_in_a_sample():
    copula = Reflected(genac.Nested(**THREE_LEVELS), np.array([True, False, True, False]))
    is_high = (copula.sample(100_000, seed=0) > 0.8).astype(float)
    assert copula.tail_concentration(0.2) == pytest.approx(is_high.T @ is_high / 20_000, abs=0.015)
