"""Every fast path against the direct sum that defines it."""

import numpy as np
import pytest
import torch
from support import flat, latent, node

import genac
from genac.archimedean.copula import Archimedean
from genac.archimedean.density import Group, Node, Points, log_partial
from genac.archimedean.flat_tables import FEWEST_TABLE_CELLS, FlatTables
from genac.archimedean.generators.atoms import Atoms
from genac.archimedean.generators.base import Composed
from genac.archimedean.generators.compound_poisson import Bell, CompoundPoisson, JumpSums
from genac.archimedean.generators.sums import DriftSums, ExponentInverse, GeneratorInverse, Sums
from genac.mixture.distribution import LatentMixture
from genac.mixture.likelihood import total_log_density
from genac.mixture.network import ComponentPrior, ShrinkagePrior
from genac.numerics.interpolation import EXACT, FROZEN, Cubics, Interpolation, Precision
from genac.numerics.logspace import real
from genac.numerics.variates import GuidedSearch
from genac.optimise import lbfgs as quasi_newton
from genac.optimise.network import Network, parameter
from genac.optimise.protocol import load_protocol
from genac.optimise.stages import Checkpoint, Stage, Training


def measure(spread, count=60):
    """log M and log w of a logistic log M, whose Kendall's tau is about 0.98 at a spread of 40."""
    z = real(np.linspace(-14, 14, count) + np.random.default_rng(0).normal(0, 0.05, count))
    return spread * z, (-z.abs()).log_softmax(0)


def assert_follows_its_formula(fused, *inputs):
    inputs = [tensor.clone().requires_grad_() for tensor in inputs]
    fast, direct = fused(*inputs), fused.direct(*inputs)
    torch.testing.assert_close(fast, direct, rtol=1e-10, atol=1e-10)
    pull = real(np.random.default_rng(1).normal(size=fast.shape))
    gradients = (torch.autograd.grad(result, inputs, pull) for result in (fast, direct))
    torch.testing.assert_close(*gradients, rtol=1e-7, atol=1e-7)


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


def test_interpolation_follows_lagranges_formula():
    rng = np.random.default_rng(0)
    values, x = real(rng.normal(size=(3, 15))), rng.uniform(-1, 1.5, 200)
    interpolation = Interpolation(Cubics.through(values, -4, 1.0), 0.25, x)
    assert_follows_its_formula(interpolation, values, real(x))


def hierarchy(log_atoms, log_weights, log_drift, precision):
    outer = Atoms(log_atoms, log_weights.log_softmax(0), precision)
    process = CompoundPoisson(log_drift, real(2.0), Atoms(2 * log_atoms, log_weights, precision))
    return Node(outer, (0,), (Group(Composed(outer, process), (1, 2, 3)),))


@pytest.mark.parametrize("precision", [EXACT, Precision(1e-10, 1e-6, 16)], ids=["sums", "tables"])
def test_a_hierarchy_has_the_gradient_of_its_points_atoms_and_weights(precision):
    def log_density(u, *parameters):
        return log_partial(hierarchy(*parameters, precision), Points.of(u, True)).sum()

    u = real(np.random.default_rng(0).uniform(0.05, 0.95, (40, 4)))
    inputs = [part.requires_grad_() for part in (u, *measure(0.3, 12), real(-3.0))]
    assert torch.autograd.gradcheck(log_density, inputs, atol=1e-4, fast_mode=True)


@pytest.mark.parametrize("rows", [1, 300], ids=["sums", "tables"])
def test_repeated_autograd_of_the_cdf_gives_the_density(rows):
    copula = Archimedean(hierarchy(*measure(0.3, 12), real(-3.0), FROZEN))
    u = real(np.random.default_rng(0).uniform(0.2, 0.8, (rows, 4)))
    u[:, 2:] = torch.nan
    value = copula.cdf(u.requires_grad_())
    for column in range(2):
        value = torch.autograd.grad(value.sum(), u, create_graph=True)[0][:, column]
    torch.testing.assert_close(value, copula.log_prob(u).exp(), rtol=2e-3, atol=0)


FRAILTIES = {
    "weak": measure(0.2),
    "strong": measure(6, 200),
    "two far atoms": (real([-12.0, 12.0]), real([0.3, 0.7]).log()),
    "too large for a float": (measure(1)[0] + 800, measure(1)[1]),
}


# These keep their interpolation tables from one test to the next.
FROZEN_ATOMS = {name: Atoms(*frailty) for name, frailty in FRAILTIES.items()}


@pytest.mark.parametrize("name", FRAILTIES)
@pytest.mark.parametrize("dim", [2, 20])
def test_many_rows_have_the_density_and_the_draws_of_the_direct_sum(name, dim):
    fast, direct = flat(FROZEN_ATOMS[name], dim), flat(Atoms(*FRAILTIES[name], EXACT), dim)
    count, checked = FEWEST_TABLE_CELLS // dim + 1, 400 // dim
    u = fast.sample(count, seed=0)
    rng, atoms = np.random.default_rng(0), Atoms(*FRAILTIES[name], EXACT)
    log_frailty = atoms.draw_log_frailty(count, rng)
    s = (real(rng.standard_exponential((dim, count))).log() - log_frailty).T
    assert np.abs(u[-checked:] - atoms.value(s[-checked:]).numpy()).max() < 1e-6
    u[:7, 0] = np.nan, 0, 1, 1e-30, 1 - 1e-12, 1e-7, 0.5
    u[7:20] = rng.random((13, dim))
    rows = [*range(checked), -1]
    found, expected = fast.log_prob(u)[rows], direct.log_prob(u[rows])
    assert found == pytest.approx(expected, abs=1e-6 * dim, rel=1e-9)


def test_the_tables_of_a_frozen_copula_answer_nearly_every_row(monkeypatch):
    tables = FlatTables.of(Node(FROZEN_ATOMS["strong"], (0, 1, 2)))
    monkeypatch.setattr("genac.archimedean.flat_tables._mended", lambda values, general: values)
    u = tables.draw(20_000, np.random.default_rng(0))
    assert tables.log_density(u).isnan().sum() < 20


def test_many_rows_keep_their_gradient():
    fast, direct = (flat(Atoms(*measure(1), precision), 2) for precision in (FROZEN, EXACT))
    u = real(fast.sample(FEWEST_TABLE_CELLS, seed=0)).requires_grad_()
    found, expected = (
        torch.autograd.grad(log_density.sum(), u)[0][:50]
        for log_density in (fast.log_prob(u), direct.log_prob(u[:50]))
    )
    torch.testing.assert_close(found, expected, rtol=1e-3, atol=1e-3)


def test_all_conditional_cdfs_at_once_are_ratios_of_derivatives():
    inner = node("clayton", 3, 1, node("clayton", 6, 0, 4), node("clayton", 4, 7, 9, 10))
    groups = inner, node("clayton", 2, 2, 5), node("clayton", 1.5, 8, 11)
    copula, rng = genac.Nested(**node("clayton", 1, 3, 6, *groups)), np.random.default_rng(0)
    u = real(np.where(rng.random((8, 12)) < 0.3, np.nan, copula.sample(8, seed=0)))
    u[0, 1:], u[0, 0] = torch.nan, 0.3
    found, root = copula.conditional_cdf(u.requires_grad_()), copula._root
    logs = [
        log_partial(root, Points.of(u, ~own))
        - log_partial(root, Points.of(u.masked_fill(own, torch.nan), True))
        for own in torch.eye(12, dtype=torch.bool)
    ]
    expected = torch.where(u.isnan(), u, torch.stack(logs, dim=1).exp())
    torch.testing.assert_close(found, expected, equal_nan=True)
    torch.testing.assert_close(*(torch.autograd.grad(x.nansum(), u) for x in (found, expected)))


class Valley(Network):
    """Least squares with a known answer: both the network and its objective."""

    prior_weight = 0.0

    def __init__(self, evaluations=np.inf):
        super().__init__()
        self.x, self.points = parameter(np.zeros(30)), real(np.geomspace(1, 300, 30))
        self.left = evaluations

    def make(self, precision, rng):
        return self

    def row_cost(self, made):
        return 1

    def total(self, made, rows):
        self.left -= 1
        if self.left < 0:
            raise KeyboardInterrupt
        return (self.points * (made.x - 1) ** 2)[rows].sum()

    def energy(self, mean):
        return mean


def test_a_search_that_forgets_its_evaluations_converges_and_resumes_exactly(monkeypatch):
    monkeypatch.setattr(quasi_newton, "STORED_NUMBERS", 0)
    monkeypatch.setattr(quasi_newton, "FEWEST_STORED_EVALUATIONS", 12)

    def descend(network, checkpoint):
        stage = Stage("valley", Training(load_protocol("tuned"), 0, checkpoint=checkpoint), "mle")
        quasi_newton.descend(stage, network, network, EXACT, quasi_newton.Stop(1e-9))
        return network.x.detach(), stage.losses

    unbroken, losses = descend(Valley(), Checkpoint())
    assert (unbroken - 1).abs().max() < 1e-3
    checkpoint = Checkpoint()
    with pytest.raises(KeyboardInterrupt):
        descend(Valley(evaluations=45), checkpoint)
    assert len(checkpoint.stages["valley"]["evaluations"]) < 20
    resumed, resumed_losses = descend(Valley(), checkpoint)
    assert resumed.equal(unbroken)
    assert resumed_losses == losses


@pytest.mark.parametrize(("classes", "strength"), [(1, 0.0), (3, 20.0)])
def test_a_members_hand_written_gradients_equal_autograds(classes, strength, monkeypatch):
    monkeypatch.setattr("genac.mixture.likelihood.SHARE_CELLS", 200)
    monkeypatch.setattr("genac.mixture.likelihood.PASS_NUMBERS", 200)
    start = latent(classes, 4, seed=0)
    knots = start.coarse_knots(2.5)  # Some rows lie past the last knot.
    z = torch.from_numpy(np.random.default_rng(0).normal(0, 1.3, (4, 150)))
    trained = [start.log_shares, start.centres, start.skews, start.factors, start.log_atoms]
    trained = [part.clone().requires_grad_() for part in trained]
    target = ShrinkagePrior(latent(classes, 4, seed=1).factors, strength)
    prior, own = ComponentPrior(2.0, 3.0, strength, target), (trained[0], *trained[2:4])
    made = LatentMixture(*trained, start.log_weights)
    counts = torch.linspace(0.5, 2, 150, dtype=torch.float64)
    fast = total_log_density(made, z, knots, counts) + prior(*own)
    plain = made.log_density(z, made.knots_at(knots)) @ counts + prior.direct(*own)
    assert fast.item() == pytest.approx(plain.item(), rel=1e-12)
    for ours, theirs in zip(*(torch.autograd.grad(x, trained) for x in (fast, plain)), strict=True):
        ours, theirs = (x.tril() if x.ndim == 3 else x for x in (ours, theirs))
        assert torch.allclose(ours, theirs, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("spread", [0.0, 1e-9, 1.0, 200.0])
def test_a_guided_search_equals_a_binary_one(spread):
    rng = np.random.default_rng(0)
    edges = np.sort(np.exp(spread * rng.uniform(-1, 1, 300)))
    x = np.r_[np.exp(spread * rng.uniform(-2, 2, 5000)), edges, 0.0, np.inf]
    assert (GuidedSearch(edges)(x) == edges.searchsorted(x)).all()


def test_jumps_are_drawn_alike_with_and_without_logs():
    sizes, rates, times = (
        torch.linspace(a, b, 50).double() for a, b in ((-9, 4), (6, -7), (-3, 3))
    )
    plain, logged = (
        JumpSums(sizes + shift, rates).draw(times, np.random.default_rng(0)) - shift
        for shift in (0, 900)
    )
    assert torch.allclose(plain.clamp(min=-50), logged.clamp(min=-50))
