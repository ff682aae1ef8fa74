"""The fast paths against slow and obvious ones."""

import mpmath
import numpy as np
import pytest
import torch
from scipy.stats import kendalltau, kstest
from support import fit_briefly, flat, without_tables

import genac
from genac import limits
from genac.archimedean.generators.atoms import Atoms
from genac.archimedean.generators.compound_poisson import Bell, JumpSums
from genac.archimedean.generators.subordinators import Stable
from genac.archimedean.training.networks import ACNet
from genac.copula.intervals import ranks
from genac.copula.kendall import empirical_cdf, kendall_taus
from genac.experiments.paper.measurements import autograd_density, bisection_sample
from genac.numerics.interpolation import EXACT, InterpolationTable, Precision
from genac.numerics.logspace import real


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


def test_a_learned_three_level_density_against_autograd_of_its_cdf(three_levels):
    """The cdf is written out from the atoms, and Newton's steps are differentiated through."""
    root = three_levels.copula._root
    middle = root.groups[0].generator.subordinator
    inner = root.groups[0].groups[0].generator.subordinator

    def phi(t):
        return (root.generator.log_weights - t * root.generator.log_atoms.exp()).exp().sum()

    def psi(process, t):
        jumps = -(-t * process.jumps.log_atoms.exp()).expm1() @ process.jumps.log_weights.exp()
        return process.log_drift.exp() * t + process.log_intensity.exp() * jumps

    def inverse(function, generator, u):
        t = generator.inverse(u.detach().logit()[None])[0].exp()
        for _ in range(2):
            slope = torch.func.grad(function)(t.detach())
            t = t - (function(t) - u) / slope
        return t

    def phi1(t):
        return phi(psi(middle, t))

    def phi2(t):
        return phi1(psi(inner, t))

    u = [real(x).requires_grad_() for x in (0.55, 0.4, 0.6, 0.3)]
    generators = [node.generator for node in root.walk()]
    lowest = inverse(phi2, generators[2], u[0]) + inverse(phi2, generators[2], u[2])
    between = psi(inner, lowest) + inverse(phi1, generators[1], u[1])
    value = phi(psi(middle, between) + inverse(phi, generators[0], u[3]))
    point = [x.item() for x in u]
    assert three_levels.copula.cdf(point) == pytest.approx(value.item(), abs=1e-7)
    for x in u:
        (value,) = torch.autograd.grad(value, x, create_graph=True)
    assert three_levels.copula.log_prob(point) == pytest.approx(value.log().item(), abs=1e-5)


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


@pytest.mark.parametrize(
    ("x", "most_sums"),
    [
        (1 / torch.linspace(1e-4, 1, 2000, dtype=torch.float64), 400),
        (real([np.nan, 1e30, *np.linspace(0, 1, 1998)]), 50),
        (real([-1.046e17] * 2000), 2000),
    ],
    ids=["a heavy tail", "stray points", "beyond whole numbers"],
)
def test_a_table_covers_the_bulk_and_sums_the_rest_directly(x, most_sums):
    counts = []

    def curve(points):
        counts.append(len(points))
        return torch.stack([points.sin(), points.cos()])

    precision = Precision(newton=1e-3, table=1e-4, knots_per_point=1)
    values = InterpolationTable(curve, precision, step=1 / 8)(x)
    np.testing.assert_allclose(values, [np.sin(x.numpy()), np.cos(x.numpy())], atol=1e-4)
    assert sum(counts) <= most_sums


def test_tables_against_direct_sums_in_many_dimensions():
    truth = genac.Joe(3, 20)
    copula, u = fit_briefly(truth.sample(500, seed=0)).copula, truth.sample(200, seed=1)
    errors = np.abs(copula.log_prob(u) - without_tables(copula).log_prob(u))
    assert 0 < errors.max() < 20e-6


def test_upper_probabilities_of_many_columns_are_marked_as_estimates():
    truth = genac.Gumbel(2, 12)
    with pytest.warns(genac.GenacWarning, match="estimates"):
        chance = truth.survival(np.full(12, 0.4))
    assert chance == pytest.approx((truth.sample(50_000, seed=0) > 0.4).all(1).mean(), abs=0.02)


def test_acnet_as_published_is_its_mixture():
    network = ACNet(np.random.default_rng(0))
    u = genac.Clayton(1, 4).sample(5, seed=0)
    expected = flat(network.freeze(), 4).log_prob(u)
    assert autograd_density(network, real(u)).log().numpy() == pytest.approx(expected, abs=1e-5)
    drawn, levels = bisection_sample(network, 3).numpy(), np.random.default_rng(0).random((2, 3))
    assert flat(network.freeze(), 2).conditional_cdf(drawn)[:, 1] == pytest.approx(
        levels[1], abs=1e-5
    )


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
