"""The generator as users hold it, against closed forms, mpmath and the copula that it makes."""

import math
import pickle

import mpmath
import numpy as np
import pytest
import torch
from scipy import stats
from support import THREE_LEVELS, node

import genac
from genac.experiments.report.generator_plots import LEVELS, _empirical

CLOSED_FORMS = {
    genac.Clayton: lambda t: (1 + t) ** -0.5,
    genac.Frank: lambda t: -mpmath.log(1 - (1 - mpmath.exp(-2)) * mpmath.exp(-t)) / 2,
    genac.Joe: lambda t: 1 - (1 - mpmath.exp(-t)) ** 0.5,
    genac.Gumbel: lambda t: mpmath.exp(-(t**0.5)),
    genac.Nelsen12: lambda t: 1 / (1 + t**0.5),
    genac.Nelsen19: lambda t: 2 / mpmath.log(t + mpmath.exp(2)),
}
TIMES = np.array([0.01, 0.7, 6.0])


@pytest.mark.parametrize("family", CLOSED_FORMS)
def test_a_familys_generator_and_its_derivatives(family):
    phi = family(2.0, 3).generator()
    assert isinstance(phi, genac.Generator) and phi.parent is None
    for k in (0, 1, 4):
        right = [float(mpmath.diff(CLOSED_FORMS[family], t, k)) for t in TIMES]
        assert phi.derivative(TIMES, k) == pytest.approx(right, rel=1e-8)
    assert phi.inverse(phi(TIMES)) == pytest.approx(TIMES)
    assert phi([0, math.inf]) == pytest.approx([1, 0]) and np.isnan(phi(math.nan))
    assert phi.inverse([0, 1]).tolist() == [math.inf, 0]


def test_the_slope_at_zero_is_the_frailtys_mean():
    assert genac.Clayton(2.0).generator().derivative(0, 1) == pytest.approx(-0.5)
    assert genac.Gumbel(2.0).generator().derivative(0, 1) == -math.inf


def test_kendalls_tau_of_atoms_is_the_integral_of_their_generator():
    atoms, weights = [0.01, 1.0, 30.0], [0.2, 0.5, 0.3]

    def slope(t):
        return sum(w * m * mpmath.exp(-m * t) for m, w in zip(atoms, weights, strict=True))

    right = 1 - 4 * mpmath.quad(lambda t: t * slope(t) ** 2, [0, 0.1, 10, 1000, mpmath.inf])
    log_atoms, log_weights = torch.tensor([atoms, weights], dtype=torch.float64).log()
    copula = genac.Generative(log_atoms, 2, log_weights)
    assert copula.kendall_tau() == pytest.approx(float(right), abs=1e-12)


def test_kendalls_function_is_the_distribution_of_the_cdf():
    copula, t = genac.Gumbel(2.0, 4), np.array([0.0, 0.05, 0.3, 0.8, 1.0])
    phi, values = copula.generator(), copula.cdf(copula.sample(20_000, seed=0))
    assert phi.kendall_function(t[1:]) == pytest.approx(t[1:] * (1 - np.log(t[1:]) / 2))
    assert phi.kendall_function(t, 4) == pytest.approx((values[:, None] <= t).mean(0), abs=0.01)


def test_the_plotted_lambda_of_rows_is_the_closed_form():
    u = genac.Clayton(2.0, 3).sample(5000, seed=0)
    found = _empirical(u, np.array([[0, 1], [1, 2]]))
    assert found == pytest.approx(LEVELS * (LEVELS**2 - 1) / 2, abs=0.012)


def test_a_clayton_frailty_is_gamma():
    draws = genac.Clayton(2.0).generator().sample_frailty(5000, seed=0)
    assert stats.kstest(draws, stats.gamma(0.5).cdf).pvalue > 0.01


def test_a_tensor_keeps_its_gradient_and_the_generator_follows_theta():
    theta, t = torch.tensor(2.0, requires_grad=True), torch.tensor(3.0, requires_grad=True)
    phi = genac.Clayton(theta).generator()
    phi(t).backward()
    assert (t.grad, theta.grad) == pytest.approx((-1 / 16, math.log(4) / 8))
    theta.data.fill_(1.0)
    assert phi(3.0) == pytest.approx(0.25)


def test_each_pair_of_a_nested_family_has_its_nodes_generator():
    copula = genac.Nested(**THREE_LEVELS)
    inner = copula.generator(2, 0)
    assert inner(TIMES) == pytest.approx(np.exp(-(TIMES ** (1 / 3.5))))
    assert inner.laplace_exponent(TIMES) == pytest.approx(TIMES ** (2 / 3.5))
    assert inner.parent(TIMES) == pytest.approx(copula.generator(0, 1)(TIMES))
    assert inner.parent.parent.kendall_tau() == pytest.approx(1 - 1 / 1.4, abs=1e-5)
    with pytest.raises(genac.InputError, match="learned group"):
        inner.sample_jumps(1)
    with pytest.raises(genac.InputError, match="root"):
        copula.generator(3, 0).laplace_exponent(1.0)


def test_a_learned_group_is_a_compound_poisson_process(three_levels):
    phi = pickle.loads(pickle.dumps(three_levels.generator(0, 2)))
    u = np.array([0.3, np.nan, 0.6, np.nan])
    assert phi(np.nansum(phi.inverse(u))) == pytest.approx(three_levels.copula.cdf(u), rel=1e-6)
    t = phi.inverse([0.2, 0.5, 0.9])
    assert phi.parent(phi.laplace_exponent(t)) == pytest.approx([0.2, 0.5, 0.9])
    frailties = phi.sample_frailty(20_000, seed=0)
    assert np.exp(-np.outer(t, frailties)).mean(1) == pytest.approx([0.2, 0.5, 0.9], abs=0.01)
    # Most jumps are tiny, so only at a large t does a sample of them show their part of ψ.
    jumps = phi.sample_jumps(20_000, seed=0)
    t = 1 / np.median(jumps)
    right = phi.drift * t + phi.intensity * (1 - np.exp(-t * jumps).mean())
    assert phi.laplace_exponent(t) == pytest.approx(right, rel=0.02)
    assert three_levels.generator().parent is None


def test_what_has_no_generator_or_a_reflected_one_says_so(table_model):
    with pytest.raises(genac.InputError, match="not Archimedean"):
        genac.Gaussian(0.5).generator()
    with pytest.warns(genac.GenacWarning, match="reflected"):
        table_model.generator("loss", "yield")
    with pytest.raises(genac.InputError, match="at least 0"):
        genac.Clayton(2).generator()(-1)
    with pytest.raises(genac.InputError, match=r"^t must lie in \[0, 1\], got 2.$"):
        genac.Clayton(2).generator().kendall_function([0.5, 2])


def test_gradients_at_the_origin_are_the_derivatives_there():
    def slopes(function, at, orders=1):
        x = torch.tensor(at, dtype=torch.float64, requires_grad=True)
        found = [function(x)]
        for _ in range(orders):
            found += torch.autograd.grad(found[-1], x, create_graph=True)
        return [value.item() for value in found]

    phi = genac.Clayton(2).generator()
    assert slopes(phi, 0.0, 2) == pytest.approx([1, -0.5, 0.75])
    assert slopes(phi.inverse, 1.0) == pytest.approx([0, -2])
    assert slopes(genac.Gumbel(2).generator(), 0.0) == [1, -np.inf]
    group = genac.Nested("clayton", 1, [0, node("clayton", 4, 1, 2)]).generator(1, 2)
    assert slopes(group.laplace_exponent, 0.0) == pytest.approx([0, 0.25])
