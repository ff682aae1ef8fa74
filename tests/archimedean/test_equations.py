"""The paper's equations against mpmath, the fast paths against them, and that they are live."""

import mpmath as mp
import numpy as np
import pytest
import torch
from scipy.stats import ks_2samp, kstest
from support import fit_briefly, flat

import genac
from genac.archimedean import equations as eq
from genac.archimedean.copula import Archimedean
from genac.archimedean.density import Group, Node
from genac.archimedean.generators.atoms import Atoms
from genac.archimedean.generators.base import Composed
from genac.archimedean.generators.compound_poisson import CompoundPoisson
from genac.archimedean.training import adversarial
from genac.archimedean.training.losses import CramerVonMises, Likelihood, NodeDistances
from genac.archimedean.training.networks import RandomNetwork, TreeNetwork
from genac.copula.kendall import empirical_cdf
from genac.numerics.interpolation import EXACT, FROZEN
from genac.numerics.logspace import real
from genac.optimise.protocol import load_protocol
from genac.optimise.stages import Stage, Training

M = real([0.02, 0.3, 1.0, 1.7, 9.0])
JUMPS = real([0.1, 2.0, 5.0])
U = real([[0.3, 0.4, 0.9], [1e-6, 2e-6, 1e-4], [0.999, 0.99, 0.9999]])


def atoms(values, precision=FROZEN):
    return Atoms(values.log(), torch.zeros_like(values).log_softmax(0), precision)


def network_of(values):
    """A G whose samples are these values, each as often."""
    return lambda noise: values[(noise[:, 0] * len(values)).long()]


def mp_phi(x, values=M):
    return sum(mp.exp(-mp.mpf(m) * x) for m in values.tolist()) / len(values)


def mp_inverse(u):
    return mp.findroot(lambda x: mp.log(mp_phi(x) / u), (0, 1000), solver="anderson")


def mp_cdf(*u):
    return mp_phi(sum(map(mp_inverse, u)))


@pytest.mark.parametrize("x", [1e-8, 0.7, 300.0])
def test_the_laplace_transform_and_exponent_against_mpmath(x):
    with mp.workdps(60):
        assert eq.phi(real(x), M).item() == pytest.approx(float(mp_phi(x)), rel=1e-13)
        for k in (1, 2, 7):
            expected = float(mp.log((-1) ** k * mp.diff(mp_phi, x, k)))
            assert eq.log_phi_derivative(k, real(x), M).item() == pytest.approx(expected, abs=1e-12)
        expected = float(0.4 * mp.mpf(x) + 3 * (1 - mp_phi(x, JUMPS)))
        assert eq.laplace_exponent(real(x), 0.4, 3, JUMPS).item() == pytest.approx(expected, 1e-7)


def test_the_inverse_the_cdf_and_the_density_against_mpmath():
    with mp.workdps(40):
        inverses = [[float(mp_inverse(u)) for u in row] for row in U.tolist()]
        cdfs = [float(mp_cdf(*row)) for row in U.tolist()]
        density = mp.diff(mp_cdf, U[0].tolist(), (1, 1, 1), h=mp.mpf("1e-7"))
    assert eq.phi_inverse(U, M).numpy() == pytest.approx(np.array(inverses), rel=1e-10)
    assert eq.cdf(U, M).numpy() == pytest.approx(cdfs, rel=1e-10)
    assert eq.log_density(U, M)[0].exp().item() == pytest.approx(float(density), rel=1e-9)


def test_the_inverse_has_the_gradient_of_finite_differences():
    inputs = U[:1].clone().requires_grad_(), M.clone().requires_grad_()
    assert torch.autograd.gradcheck(eq.phi_inverse, inputs)


@pytest.mark.parametrize("precision", [EXACT, FROZEN], ids=["sums", "tables"])
@pytest.mark.parametrize(("rows", "dim"), [(5, 2), (500, 30), (25_000, 3)])
def test_the_fast_cdf_and_density(precision, rows, dim):
    # The most rows reach the bit-indexed tables.
    copula = flat(atoms(M, precision), dim)
    u = real(copula.sample(rows, seed=0))
    some = slice(None, None, 1 + rows // 2000)
    log_density, cdf = copula.log_prob(u)[some], copula.cdf(u)[some]
    torch.testing.assert_close(log_density, eq.log_density(u[some], M), rtol=0, atol=1e-6 * dim)
    torch.testing.assert_close(cdf, eq.cdf(u[some], M), rtol=1e-5, atol=1e-12)


def test_the_fast_losses_and_their_gradients():
    u, values = real(genac.Clayton(2, 3).sample(200, seed=0)), M.clone().requires_grad_()
    targets = eq.empirical_copula(u, u)
    assert empirical_cdf(u, u) == pytest.approx(targets)
    pairs = {
        Likelihood(u, 0.0).total: eq.likelihood_loss(u, values),
        CramerVonMises(u, 0.0, targets).total: eq.cramer_von_mises_loss(u, targets, values),
    }.items()
    for total, plain in pairs:
        fast = total(Node(atoms(values, EXACT), (0, 1, 2)), slice(None)) / len(u)
        assert fast.item() == pytest.approx(plain.item(), rel=1e-9)
        gradients = [torch.autograd.grad(loss, values)[0] for loss in (fast, plain)]
        assert gradients[0] == pytest.approx(gradients[1], rel=1e-6)


def test_a_trees_distance_sums_those_of_its_nodes_from_the_other_rows():
    group = {"family": "clayton", "theta": 4, "children": [2, 0]}
    tree = genac.Nested("clayton", 1, [1, group])
    u, expected = real(tree.sample(30, seed=0)), 0.0
    for copula, rows in (tree, u), (genac.Clayton(4), u[:, [0, 2]]):
        others = (rows < rows[:, None]).all(2).sum(1) / 29
        expected += (copula.cdf(rows) - others).square().sum().item()
    objective = NodeDistances.of(tree._root, u, load_protocol("tuned").cvm)
    assert objective.total(tree._root, slice(None)).item() == pytest.approx(expected, rel=1e-5)


def test_the_cramer_von_mises_and_gan_losses_by_hand():
    u = real([[0.2, 0.3], [0.6, 0.5], [0.9, 0.4]])
    targets = eq.empirical_copula(u, u)
    assert targets.tolist() == pytest.approx([1 / 3, 2 / 3, 2 / 3])
    # A constant M gives independence.
    squares = [(0.06 - 1 / 3) ** 2, (0.3 - 2 / 3) ** 2, (0.36 - 2 / 3) ** 2]
    assert eq.cramer_von_mises_loss(u, targets, real([2.0])).item() == pytest.approx(
        np.mean(squares)
    )
    of_real, of_fake = real([0.9, 0.6]).logit(), real([0.2, 0.5]).logit()
    expected = -np.log([0.9, 0.6]).mean() - np.log([0.8, 0.5]).mean()
    assert eq.discriminator_loss(of_real, of_fake).item() == pytest.approx(expected)
    assert eq.adversarial_loss(of_fake).numpy() == pytest.approx(-np.log([0.2, 0.5]))


def test_the_fast_gan_has_the_same_losses_step_by_step():
    rows, losses = real(genac.Clayton(2, 3).sample(400, seed=0)), []
    for is_plain in True, False:
        protocol = load_protocol("paper", {"epochs": 3, "plain_equations": is_plain})
        stage = Stage("gan", Training(protocol, 0), "gan")
        network = RandomNetwork([10, 10], 0.2, 100, 100, np.random.default_rng(0))
        adversarial.play(stage, TreeNetwork(network, range(3)), rows, len(rows))
        losses.append(stage.losses)
    assert losses[0] == pytest.approx(losses[1], rel=1e-9)


def assert_same_distribution(plain, fast):
    plain, fast = np.asarray(plain), np.asarray(fast)
    assert kstest(plain[:, 0], "uniform").pvalue > 1e-3
    for statistic in (
        lambda u: u.max(1),
        lambda u: u[:, -1] - u[:, -2],
        lambda u: u[:, 0] * u[:, -1],
    ):
        assert ks_2samp(statistic(plain), statistic(fast)).pvalue > 1e-3


@pytest.mark.parametrize("rows", [10_000, 30_000])
def test_the_fast_sampler_follows_algorithm_1(rows):
    plain = eq.sample(rows, 3, network_of(M), M, np.random.default_rng(1))
    assert_same_distribution(plain, flat(atoms(M), 3).sample(rows, seed=2))


@pytest.mark.parametrize("time", [0.3, 40.0])
def test_the_fast_subordinator_follows_equation_9_and_algorithm_2(time):
    process, rng = (
        CompoundPoisson(real(0.4).log(), real(3.0).log(), atoms(JUMPS)),
        np.random.default_rng(0),
    )
    x = real([1e-3, 0.01, 0.5])
    exponent = eq.laplace_exponent(x, 0.4, 3, JUMPS)
    assert process.log_exponent(x.log()).exp() == pytest.approx(exponent, rel=1e-7)
    times = real(time).repeat(20_000)
    plain = eq.sample_compound_poisson(times, 0.4, 3, network_of(JUMPS), rng)
    for drawn in plain, process.draw(times.log(), rng).exp():
        transform = (-x[:, None] * drawn).exp().mean(1)
        assert transform == pytest.approx((-time * exponent).exp(), abs=0.01)


def test_the_fast_hierarchy_follows_algorithm_3():
    outer, settings = atoms(M), [((0, 1), 1.0, 0.5), ((2, 3), 0.05, 3.0)]
    groups = [
        Group(Composed(outer, CompoundPoisson(real(mu).log(), real(beta).log(), atoms(JUMPS))), own)
        for own, mu, beta in settings
    ]
    plain_groups = [(2, mu, beta, network_of(JUMPS), JUMPS) for _, mu, beta in settings]
    plain = eq.sample_hierarchy(20_000, network_of(M), M, plain_groups, np.random.default_rng(1))
    assert_same_distribution(plain, Archimedean(Node(outer, (), tuple(groups))).sample(20_000, 2))


@pytest.mark.parametrize(
    ("loss", "edited"),
    [
        ("mle", ["log_density", "phi_inverse", "draw"]),
        ("cvm", ["draw", "cdf", "empirical_copula"]),
        ("gan", ["phi", "adversarial_loss"]),
    ],
)
def test_editing_an_equation_changes_a_fit_under_the_papers_protocol(monkeypatch, loss, edited):
    u = genac.Clayton(3, 2).sample(200, seed=0)

    def fitted(**settings):
        settings["network.final_draws"] = 20
        model = fit_briefly(u, epochs=3, loss=loss, protocol="paper", settings=settings)
        return model.copula.log_prob(u[:20])

    def squared(original):
        return lambda *arguments, **named: original(*arguments, **named) ** 2

    before = fitted()
    assert before == pytest.approx(fitted(plain_equations=False), abs=1e-9)
    for equation in edited:
        with monkeypatch.context() as patch:
            patch.setattr(eq, equation, squared(getattr(eq, equation)))
            assert np.abs(fitted() - before).max() > 1e-8, equation


@pytest.mark.parametrize("loss", ["mle", "cvm", "gan"])
def test_an_edited_draw_serves_both_training_and_the_fitted_model(monkeypatch, loss):
    u, counts = genac.Clayton(3, 2).sample(200, seed=0), set()

    def draw(G, n, rng):
        counts.add(n)
        return G(real(np.full((n, 1), 0.5)))

    # A constant frailty gives independence, whatever the network learns.
    monkeypatch.setattr(eq, "draw", draw)
    model = fit_briefly(u, epochs=2, loss=loss, protocol="paper")
    assert {100, 1000} <= counts and model.copula.log_prob(u[:20]) == pytest.approx(0, abs=1e-6)
