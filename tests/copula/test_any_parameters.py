"""A copula is finite, bounded and monotone for any parameters and at any point."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from support import latent, node, without_tables

import genac
from genac.archimedean.copula import Archimedean
from genac.archimedean.parametric import PARAMETRIC
from genac.archimedean.training.networks import (
    QuadratureNetwork,
    QuadratureSubordinator,
    TreeNetwork,
)
from genac.mixture.copula import Mixture
from genac.numerics.logspace import real

pytestmark = pytest.mark.filterwarnings("ignore:This copula resolves")

SEEDS = st.integers(0, 2**32)
TREES = [[0, 1], [0, 1, 2, 3, 4], [0, [1, 2]], [[0, 3], [1, [2, 4]]]]


@st.composite
def families(draw):
    family = draw(st.sampled_from(list(PARAMETRIC.values())))
    theta = family._family.unconstrained(real(draw(st.floats(-8, 4)))).theta.item()
    return family(theta, draw(st.integers(2, 8)))


@st.composite
def nested_families(draw):
    family = draw(st.sampled_from(["clayton", "gumbel"]))

    def grown(shape, theta):
        theta *= draw(st.floats(1, 3))
        return node(family, theta, *(c if isinstance(c, int) else grown(c, theta) for c in shape))

    return genac.Nested(**grown(draw(st.sampled_from(TREES)), 1.0))


@st.composite
def networks(draw, tree):
    rng = np.random.default_rng(draw(SEEDS))

    def grown(shape, parent):
        network = QuadratureNetwork(6, 64, rng.uniform(0.02, 0.8), 1000, sharp=True)
        network = network if parent is None else QuadratureSubordinator(network, parent)
        with torch.no_grad():
            for parameter in network.parameters():
                parameter += real(rng.normal(0, 0.5, parameter.shape))
        generator = TreeNetwork(network, [0, 1], parent=parent).freeze().generator
        groups = [grown(child, generator) for child in shape if isinstance(child, list)]
        return TreeNetwork(network, [child for child in shape if isinstance(child, int)], groups)

    return Archimedean(grown(tree, None).freeze())


@st.composite
def mixtures(draw):
    return Mixture([latent(draw(st.integers(1, 3)), draw(st.integers(2, 5)), draw(SEEDS))])


def points(copula, seed):
    """Anywhere down to 1e-12 from either edge, and near the diagonal, where the mass is."""
    rng = np.random.default_rng(seed)
    z = rng.uniform(-27.6, 27.6, (120, copula.dim))
    z[60:] = (z[60:, :1] + rng.normal(0, 0.5, (60, copula.dim))).clip(-27.6, 27.6)
    return expit(z)


def assert_finite_bounded_and_monotone(copula, u, seed, cdf_error):
    cdf, chances = copula.cdf(u), copula.conditional_cdf(u)
    assert np.isfinite(copula.log_prob(u)).all()
    assert (cdf <= u.min(1) * (1 + 1e-6)).all()
    assert (cdf >= u.sum(1) - copula.dim + 1 - 1e-6).all()
    assert (copula.cdf(np.sqrt(u)) >= cdf * (1 - cdf_error)).all()
    assert ((chances >= 0) & (chances <= 1)).all()
    drawn = copula.sample(50, seed)
    assert ((drawn > 0) & (drawn < 1)).all()


@settings(max_examples=40)
@given(families() | nested_families(), SEEDS)
def test_a_family_is_finite_bounded_and_monotone(copula, seed):
    assert_finite_bounded_and_monotone(copula, points(copula, seed), seed, cdf_error=1e-6)


@settings(max_examples=8)
@given(mixtures(), SEEDS)
def test_so_is_a_mixture_within_the_error_of_its_cdf(copula, seed):
    assert_finite_bounded_and_monotone(copula, points(copula, seed)[::3], seed, cdf_error=0.02)


@pytest.mark.parametrize("shape", TREES, ids=str)
@settings(max_examples=2)
@given(data=st.data(), seed=SEEDS)
def test_so_is_a_network_and_its_tables_equal_direct_sums(shape, data, seed):
    copula = data.draw(networks(shape))
    assert_finite_bounded_and_monotone(copula, points(copula, seed), seed, cdf_error=1e-6)
    u, direct = np.vstack([points(copula, seed), copula.sample(200, seed)]), without_tables(copula)
    assert copula.log_prob(u) == pytest.approx(direct.log_prob(u), abs=1e-6 * copula.dim, rel=1e-6)
    assert copula.cdf(u) == pytest.approx(direct.cdf(u), rel=1e-6)
