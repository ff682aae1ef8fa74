"""The steps that start and shrink a member of the stack, against NumPy and closed forms."""

import numpy as np
import pytest
import torch
from scipy import stats
from support import correlation

from genac.mixture.distribution import LatentMixture
from genac.mixture.members import (
    SHRINKAGES,
    _em,
    _m_step,
    few_factors,
    noise_correlations,
    shrinkage_strength,
    tail_counts,
)
from genac.numerics.logspace import real

X = np.random.default_rng(0).normal(size=(2, 40))
SHARES = np.random.default_rng(1).dirichlet([1, 3], 40).T


def with_ones(x):
    return real(np.vstack([x, np.ones(x.shape[1])]))


def gaussian(dim):
    """One standard normal component, whose margins leave normal scores as they are."""
    zeros = real(np.zeros((1, dim)))
    return LatentMixture(real([0]), zeros, zeros, real(np.eye(dim)[None]), real([0]), real([0]))


@pytest.mark.parametrize(("rows", "ridge"), [(40, 0), (9, 1 / 4)])
def test_each_covariance_is_shrunk_to_the_pooled_one_by_four_rows(rows, ridge):
    x, shares = X[:, :rows], SHARES[:, :rows]
    log_shares, centres, factors = (part[0] for part in _m_step(with_ones(x), real(shares[None])))
    counts = shares.sum(1)
    own = np.array([np.cov(x, aweights=weights, bias=True) for weights in shares])
    pooled = np.average(own, 0, counts) + ridge * np.eye(2)
    expected = [(n * c + 4 * pooled) / (n + 4) for n, c in zip(counts, own, strict=True)]
    assert (factors @ factors.mT).numpy() == pytest.approx(np.array(expected), abs=1e-5)
    assert centres.numpy() == pytest.approx(np.array([np.average(x, 1, w) for w in shares]))
    assert log_shares.exp().numpy() == pytest.approx((counts + 1) / (rows + 2))


def test_a_step_of_em_gives_bayes_responsibilities():
    parts = (part[0].numpy() for part in _m_step(with_ones(X), real(SHARES[None])))
    joint = np.array(
        [
            np.exp(log_share) * stats.multivariate_normal(centre, factor @ factor.T).pdf(X.T)
            for log_share, centre, factor in zip(*parts, strict=True)
        ]
    )
    score, memberships = _em(with_ones(X), real(SHARES[None]), 1)
    assert memberships[0].numpy() == pytest.approx(joint / joint.sum(0))
    assert score.item() == pytest.approx(np.log(2 * np.pi * joint.sum(0)).sum())


def test_a_gaussians_noise_correlations_are_the_rows_own_with_one_row_of_its_own():
    found, rows = noise_correlations(gaussian(2), real(X))
    scatter = X @ X.T + np.eye(2)
    expected = scatter[0, 1] / np.sqrt(scatter[0, 0] * scatter[1, 1])
    assert (found[0, 0, 1].item(), rows.item()) == pytest.approx((expected, 41), abs=1e-3)


@pytest.mark.parametrize(("rows", "kept"), [(19, False), (20, True)])
def test_a_factor_is_kept_only_past_the_edge_of_noise(rows, kept):
    # The eigenvalue is 2.78, and the edge 2.814 for 19 rows and 2.753 for 20.
    matrix = real(0.445 + 0.555 * np.eye(5))[None]
    found = few_factors(matrix, real([rows]))[0]
    assert found.numpy() == pytest.approx(matrix[0].numpy() if kept else np.eye(5), abs=1e-3)


def test_the_shrinkage_is_the_rows_that_give_the_likeliest_share():
    z, held = stats.multivariate_normal(cov=correlation(12, 0, 3)).rvs((2, 40), 0)
    sample, rows = noise_correlations(gaussian(12), real(z.T))
    blends = [torch.lerp(sample, few_factors(sample, rows), s)[0].numpy() for s in SHRINKAGES]
    scores = [stats.multivariate_normal(cov=blend).logpdf(held).sum() for blend in blends]
    strength = shrinkage_strength(gaussian(12), real(z.T), real(held.T))
    assert strength / (strength + 40) == pytest.approx(SHRINKAGES[np.argmax(scores)]) and strength


@pytest.mark.parametrize(("rows", "step"), [(8000, 2), (1000, 0.5)])
def test_each_extreme_score_adds_to_its_rows_weight_and_less_on_few_rows(rows, step):
    z = real(np.tile([[0, 2, -2, 1.9], [0, 0, 3, -1.9]], rows // 4))
    weights = 1 + step * np.array([0, 1, 2, 0])
    assert tail_counts(z, 2.0)[:4].numpy() == pytest.approx(weights / weights.mean())


def test_the_factor_model_keeps_a_near_copy_near():
    matrix = np.full((4, 4), 0.5) + 0.5 * np.eye(4)
    matrix[0, 1] = matrix[1, 0] = 1 - 1e-5
    assert 1 - few_factors(real(matrix)[None], real([450]))[0, 0, 1] < 3e-5
