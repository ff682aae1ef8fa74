"""Conditioning, against rejection and Clayton's closed form."""

import numpy as np
import pytest
from scipy.stats import kstest
from support import fit_briefly

import genac


def test_nested_conditional_samples_against_rejection(three_levels):
    copula = three_levels.copula
    u = copula.sample(300_000, seed=0)
    kept = u[(np.abs(u[:, 0] - 0.8) < 0.02) & (np.abs(u[:, 1] - 0.6) < 0.03)]
    drawn = copula.sample(20_000, seed=1, given={0: 0.8, 1: 0.6})
    for j in (2, 3):
        assert kstest(drawn[:, j], kept[:, j]).pvalue > 1e-3
    assert kstest(drawn[:, 3], "uniform").pvalue < 1e-9


def test_conditioning_against_claytons_closed_form():
    truth, v = genac.Clayton(2, 3), np.linspace(0.05, 0.95, 10)
    start = 0.3**-2 + 0.5**-2 - 1
    closed = ((start + v**-2 - 1) / start) ** -2.5
    points = np.column_stack([0.3 + 0 * v, 0.5 + 0 * v, v])
    learned = fit_briefly(truth.sample(8000, seed=0), 15).copula
    for copula, tolerance in ((truth, 1e-9), (learned, 0.02)):
        drawn = copula.sample(10_000, seed=0, given={0: 0.3, 1: 0.5})[:, 2]
        assert copula.conditional_cdf(points)[:, 2] == pytest.approx(closed, abs=tolerance)
        assert (drawn[:, None] <= v).mean(0) == pytest.approx(closed, abs=tolerance + 0.015)
