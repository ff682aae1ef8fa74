"""Densities, their gradients and their tables, against direct sums and autograd."""

import numpy as np
import pytest
import torch
from formulas import measure
from support import flat, node

import genac
from genac.archimedean.copula import Archimedean
from genac.archimedean.density import Group, Node, Points, log_partial
from genac.archimedean.flat_tables import FEWEST_TABLE_CELLS, FlatTables
from genac.archimedean.generators.atoms import Atoms
from genac.archimedean.generators.base import Composed
from genac.archimedean.generators.compound_poisson import CompoundPoisson
from genac.numerics.interpolation import (
    EXACT,
    FROZEN,
    Precision,
)
from genac.numerics.logspace import real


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
