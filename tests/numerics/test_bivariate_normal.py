"""The closed form of a normal corner, and the mixture's boxes that use it."""

import mpmath
import numpy as np
import pytest
import torch
from scipy import stats

import genac
from genac.mixture.copula import Mixture
from genac.mixture.distribution import LatentMixture
from genac.numerics.bivariate_normal import rectangle_probability

pytestmark = pytest.mark.filterwarnings("ignore::genac.GenacWarning")


def below(h, k, correlation):
    """P(X <= h, Y <= k), by Plackett's integral over the correlation."""

    def density(t):
        return mpmath.exp(-(h * h + k * k - 2 * h * k * mpmath.sin(t)) / 2 / mpmath.cos(t) ** 2)

    with mpmath.workdps(40):
        h, k = mpmath.mpf(h), mpmath.mpf(k)
        gain = mpmath.quad(density, mpmath.linspace(0, mpmath.asin(correlation), 4))
        return mpmath.ncdf(h) * mpmath.ncdf(k) + gain / 2 / mpmath.pi


@pytest.mark.parametrize(
    ("h", "k", "correlation"),
    [(0, 0, 0.5), (0, -1, -0.3), (2, 1, 0.2), (3, -4, 0.1), (-8, -7, 0.8), (-5, -5, 0.99999)],
)
def test_a_normal_corner_keeps_its_relative_precision(h, k, correlation):
    corner, far = np.array([[h], [k]], float), np.full((2, 1), 1e100)
    for low, high in (-far, corner), (-corner, far):
        found, error = rectangle_probability(low, high, np.arcsin([correlation]))
        assert abs(found[0] - below(h, k, correlation)) <= error[0] < 1e-8 * found[0]


@pytest.mark.parametrize(("h", "k", "correlation"), [(-4, -4, -0.7), (3, -9, 0.1)])
def test_a_corner_in_which_the_closed_form_cancels_is_still_right(h, k, correlation):
    found = genac.Gaussian(correlation).cdf(stats.norm.cdf([h, k]))
    assert found == pytest.approx(float(below(h, k, correlation)), 1e-5, abs=0)


def test_two_ranges_under_a_mixture_agree_with_the_quadrature():
    rng = np.random.default_rng(0)
    factors = np.tril(rng.normal(size=(2, 3, 3)), -1) + np.eye(3)
    parts = (
        np.log([0.3, 0.7]),
        *rng.normal(size=(2, 2, 3)),
        factors,
        [-1.0, 0.5],
        np.log([0.4, 0.6]),
    )
    copula = Mixture([LatentMixture(*(torch.tensor(np.array(part)) for part in parts))])
    lower, upper = np.sort(rng.random((2, 40, 3)), axis=0)
    lower[:10], upper[5:20, 1] = 0, 1
    lower[:, 2] = upper[:, 2] = np.where(np.arange(40) % 2, upper[:, 2], np.nan)
    # A gradient takes the quadrature.
    integrated = copula.log_interval_prob(torch.tensor(lower), torch.tensor(upper).requires_grad_())
    found = copula.log_interval_prob(lower, upper)
    assert found == pytest.approx(integrated.detach().numpy(), abs=1e-5)
