"""Generators, their inverses and Bell polynomials, against the formulas that define them."""

import mpmath
import numpy as np
import pytest
import torch
from formulas import assert_follows_its_formula, measure
from support import flat

from genac import limits
from genac.archimedean.generators.atoms import Atoms
from genac.archimedean.generators.compound_poisson import Bell, JumpSums
from genac.archimedean.generators.subordinators import Stable
from genac.archimedean.generators.sums import DriftSums, ExponentInverse, GeneratorInverse, Sums
from genac.numerics.interpolation import (
    EXACT,
)
from genac.numerics.logspace import real


@pytest.mark.parametrize("spread", [0.05, 2, 40])
@pytest.mark.parametrize("orders", [range(0), range(3), range(1, 4), range(200, 201)])
def test_sums_follow_their_formula_far_into_both_tails(spread, orders):
    s = real([-900, *np.linspace(-16, 14, 41) * spread, 14 * spread + 5])
    assert_follows_its_formula(Sums(orders, complement=True), s, *measure(spread))
    log_jumps, _ = measure(spread)
    rates = log_jumps, -0.9 * log_jumps, log_jumps[0] / 10
    assert_follows_its_formula(DriftSums(orders, complement=True), s, *rates)


@pytest.mark.parametrize("spread", [0.05, 2, 15])
def test_inverses_follow_their_formula(spread):
    levels, (log_atoms, log_weights) = real([-36, *np.linspace(-12, 12, 30), 230]), measure(spread)
    assert_follows_its_formula(GeneratorInverse(1e-10), levels, log_atoms, log_weights)
    rates = log_atoms, -0.6 * log_atoms, 0.4 * log_atoms[0]
    assert_follows_its_formula(ExponentInverse(1e-10), levels * spread, *rates)


@pytest.mark.parametrize("orders", [range(2), range(2, 3), range(3, 8), range(12)])
def test_bell_polynomials_follow_their_recursion(orders):
    derivatives = Sums(range(1, orders.stop))(real(np.linspace(-20, 20, 7)), *measure(2))
    assert_follows_its_formula(Bell(orders), derivatives)


def test_a_mixture_against_mpmath():
    atoms, weights, u = [0.01, 1.0, 300.0], [0.2, 0.5, 0.3], [1e-6, 0.3, 0.999999]
    copula = flat(Atoms(real(atoms).log(), real(weights).log(), EXACT), 3)
    with mpmath.workdps(40):

        def phi(t):
            return sum(w * mpmath.exp(-m * t) for m, w in zip(atoms, weights, strict=True))

        t = [
            mpmath.findroot(lambda t, x=x: phi(t) - x, (0, 2000), "bisect", maxsteps=200) for x in u
        ]
        density = mpmath.diff(phi, sum(t), 3) / mpmath.fprod(mpmath.diff(phi, x) for x in t)
        assert copula.log_prob(u) == pytest.approx(float(mpmath.log(density)), abs=1e-8)
        assert copula.cdf(u) == pytest.approx(float(phi(sum(t))), rel=1e-9)


def test_the_inverse_has_the_gradient_of_its_atoms():
    def inverse(log_atoms):
        return Atoms(log_atoms, real([0.2, 0.5, 0.3]).log(), EXACT).inverse(real([-9, 0, 9]))

    assert torch.autograd.gradcheck(inverse, real([-2.0, 0.1, 3.0]).requires_grad_())


@pytest.mark.parametrize("log_time", [-3.0, 0.0, 3.0, 80.0])
def test_jump_sums_have_the_laplace_transform_of_their_process(log_time):
    log_sizes = torch.linspace(-30, 2, 100, dtype=torch.float64)
    log_rates = -0.7 * log_sizes - 2
    times = torch.full((200_000,), log_time, dtype=torch.float64)
    sums = JumpSums(log_sizes, log_rates).draw(times, np.random.default_rng(0)).exp()
    t = 1 / sums.median()
    exponent = -(-t * log_sizes.exp()).expm1() @ (log_rates + log_time).exp()
    assert (-t * sums).exp().mean().item() == pytest.approx((-exponent).exp().item(), abs=0.003)


@pytest.mark.parametrize("s", [-300.0, -5.0, 0.0, 4.0])
def test_bell_polynomials_of_the_highest_order_against_closed_forms(s):
    orders, point = range(limits.NESTED_COLUMNS - 3, limits.NESTED_COLUMNS), real([s])
    j = torch.arange(1, orders.stop, dtype=torch.float64)
    process = Stable(real(0.3))

    def log_bell(derivatives, orders):
        return Bell(orders).square(Bell(orders)(derivatives))

    derivatives = process.log_bell(point, range(1, orders.stop))[:, 1]
    expected = process.log_bell(point, orders).clamp(min=-1e100)
    assert torch.allclose(log_bell(derivatives, orders).clamp(min=-1e100), expected, rtol=1e-10)
    # Jumps of one size give Stirling's numbers, the largest that scaling has to keep in range.
    stirling = log_bell(s * j[:, None], orders)[-1, 50, 0] - s * orders[-1]
    assert stirling.item() == pytest.approx(float(mpmath.log(mpmath.stirling2(orders[-1], 50))))
