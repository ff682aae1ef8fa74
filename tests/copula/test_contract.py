"""What makes a copula a copula, checked on every family and every kind of learned model."""

from functools import cache

import numpy as np
import pytest
import torch
from scipy.stats import kendalltau, kstest
from support import (
    THREE_LEVELS,
    correlation,
    fit_briefly,
    model_with,
    node,
    without_tables,
)

import genac
from genac.copula.reflections import Reflected
from genac.mixture.copula import Mixture
from genac.tables.margins.uniform import UNIFORM

CLOSED_FORMS = {
    "clayton": genac.Clayton(3, 3),
    "frank": genac.Frank(8, 3),
    "joe": genac.Joe(2.5, 3),
    "gumbel": genac.Gumbel(2, 4),
    "amh": genac.AMH(0.8, 3),
    "nelsen12": genac.Nelsen12(2, 3),
    "nelsen19": genac.Nelsen19(1, 2),
    "gaussian": genac.Gaussian(correlation(3, seed=0)),
    "student t": genac.StudentT(correlation(3, seed=1), 4),
    "nested gumbel": genac.Nested(**THREE_LEVELS),
    "nested clayton": genac.Nested("clayton", 1, [node("clayton", 3, 0, 2), 1]),
    "nested mixed": genac.Nested(
        "clayton", 0.5, [node("nelsen12", 3, 0, 1), node("nelsen19", 1, 2, 3)]
    ),
}
TREE = {"model": "hac", "tree": [3, [1, [0, 2]]], "epochs": 3}
PAPER = {"protocol": "paper", "settings": {"network.final_draws": 100}}
LEARNED = {
    "mle": {},
    "cvm": {"loss": "cvm"},
    "gan": {"loss": "gan"},
    "acnet": {"model": "acnet"},
    "flipped": {"flips": [1, 2]},
    "paper": PAPER | {"epochs": 2},
    "tree": TREE,
    "tree, flipped": None,  # It shares the fit of "tree".
    "tree under clayton": TREE | {"outer": "clayton"},
    "tree, paper": TREE | PAPER | {"epochs": 1},
    "mixture": {"model": "mixture", "classes": 2},
}


@cache
def learned(name):
    if name == "tree, flipped":
        flips = [True, False, False, False]
        return model_with(learned("tree").copula, [UNIFORM] * 4, range(4), flips)
    u, choices = genac.Nested(**THREE_LEVELS).sample(300, seed=0), LEARNED[name]
    flips = choices.get("flips", [])
    u[:, flips] = 1 - u[:, flips]
    return fit_briefly(u, **choices)


def named(name):
    return CLOSED_FORMS.get(name) or learned(name).copula


@pytest.fixture(params=[*CLOSED_FORMS, *LEARNED])
def name(request):
    return request.param


@pytest.fixture
def copula(name):
    return named(name)


@cache
def many_rows(name):
    return named(name).sample(20_000, seed=0)


@pytest.fixture
def drawn(name):
    """One large sample of the copula, which the tests share."""
    return many_rows(name)


def typical(copula, count):
    return copula.sample(count, seed=1).clip(0.05, 0.95)


def agree(sample, other="uniform"):
    """By Kolmogorov and Smirnov's test, whose exact p-value would take longer than the sample."""
    return kstest(sample, other, method="asymp").pvalue > 1e-4


def test_margins_are_uniform(copula, drawn):
    levels = np.array([1e-9, 0.01, 0.3, 0.9, 1 - 1e-9])
    for j in range(copula.dim):
        points = np.ones((len(levels), copula.dim))
        points[:, j] = levels
        assert copula.cdf(points) == pytest.approx(levels, abs=1e-7)
        assert agree(drawn[:, j])


def test_the_boundary(copula):
    corners = np.array([np.zeros(copula.dim), np.ones(copula.dim), np.arange(copula.dim) % 2])
    assert copula.cdf(corners).tolist() == [0, 1, 0]
    assert copula.survival(corners).tolist() == [1, 0, 0]
    assert np.isfinite(copula.log_prob(corners)).all()


def test_density_is_the_derivative_of_the_cdf(copula):
    u, step = typical(copula, 4), 1e-3
    signs = np.array(np.meshgrid(*[[-1, 1]] * copula.dim)).reshape(copula.dim, -1).T
    # Direct sums: the error of a table would be magnified by the differences.
    exact = without_tables(copula)
    volumes = exact.cdf(u[:, None] + step * signs) @ signs.prod(1) / (2 * step) ** copula.dim
    if isinstance(copula, Mixture):
        # Its cdf is an estimate, whose differences are noise, so the box is measured whole.
        volumes = np.exp(copula.log_interval_prob(u - step, u + step)) / (2 * step) ** copula.dim
    assert volumes == pytest.approx(np.exp(copula.log_prob(u)), rel=0.03)


def test_samples_follow_the_cdf(copula, drawn):
    points, columns = typical(copula, 12), drawn.T.copy()
    # A share of 20,000 rows has a standard error of up to 0.0035.
    for holds, expected in (np.less_equal, copula.cdf), (np.greater, copula.survival):
        shares = holds(columns, points[..., None]).all(1).mean(1)
        assert shares == pytest.approx(expected(points), abs=0.014)
    tau = kendalltau(columns[0], columns[-1]).statistic
    assert tau == pytest.approx(copula.kendall_tau_matrix()[0, -1], abs=0.017)


def test_conditional_probabilities_of_samples_are_uniform(copula, drawn):
    assert all(map(agree, copula.conditional_cdf(drawn[:4000]).T))


def test_conditional_samples_follow_the_conditional_cdf(copula):
    given = {j: 0.3 + 0.05 * j for j in range(0, copula.dim, 2)}
    u = copula.sample(800, seed=0, given=given)
    assert (u[:, list(given)] == list(given.values())).all()
    assert all(map(agree, copula.conditional_cdf(u).T[1::2]))


def test_the_rosenblatt_transform_and_its_inverse(copula, drawn):
    u = drawn[:3000]
    v = copula.rosenblatt(u)
    assert all(map(agree, v.T))
    assert np.corrcoef(v.T) == pytest.approx(np.eye(copula.dim), abs=0.07)
    assert copula.inverse_rosenblatt(v[:8]) == pytest.approx(u[:8], abs=1e-5)


def test_boxes_and_samples_given_ranges_follow_the_samples(copula, drawn, monkeypatch):
    # So few draws could not tell a finer lattice from this one.
    monkeypatch.setattr("genac.archimedean.lattice.MOST_GRID_ATOMS", 384)
    lower, upper, u = np.zeros(copula.dim), np.ones(copula.dim), drawn
    lower[:2], upper[:2] = (0.5, 0.2), (1, 0.7)
    kept = u[((u > lower) & (u <= upper)).all(1)]
    assert np.exp(copula.log_interval_prob(lower, upper)) == pytest.approx(
        len(kept) / len(u), abs=0.012
    )
    in_box = copula.sample(1500, seed=1, given={0: (0.5, None), 1: (0.2, 0.7)})
    assert all(map(agree, in_box.T, kept.T))


def test_a_missing_cell_is_integrated_out(copula):
    nodes, weights = np.polynomial.legendre.leggauss(300)
    point = typical(copula, 1)[0]
    line = np.tile(point, (len(nodes), 1))
    line[:, 0], point[0] = (nodes + 1) / 2, np.nan
    integral = np.exp(copula.log_prob(line)) @ weights / 2
    assert copula.log_prob(point) == pytest.approx(np.log(integral), abs=1e-3)


def test_the_inverse_round_trips_with_true_gradients(copula):
    root = getattr(copula._copula if isinstance(copula, Reflected) else copula, "_root", None)
    if root is None:
        pytest.skip("A mixture has no generator.")
    z = torch.linspace(-4, 20, 9, dtype=torch.float64, requires_grad=True)
    for generator in (group.generator for group in root.walk()):
        back = generator.value(generator.inverse(z))
        assert torch.allclose(back, z.sigmoid(), rtol=0, atol=2e-7)
        assert torch.autograd.gradcheck(generator.inverse, z, atol=1e-3, fast_mode=True)


def test_tensors_keep_their_gradients(copula):
    u = torch.tensor(typical(copula, 2), requires_grad=True)
    assert torch.autograd.gradcheck(without_tables(copula).log_prob, u, atol=1e-4, fast_mode=True)


def test_shapes_and_seeds(copula):
    numpy_state, torch_state = np.random.get_state()[1].copy(), torch.get_rng_state()
    u = copula.sample(6, seed=0)
    assert (u == copula.sample(6, seed=0)).all() and (u != copula.sample(6, seed=1)).all()
    assert copula.log_prob(u.reshape(2, 3, -1)).shape == (2, 3)
    assert copula.sample(0).shape == copula.conditional_cdf(u[:0]).shape == (0, copula.dim)
    assert (np.random.get_state()[1] == numpy_state).all()
    assert torch.get_rng_state().equal(torch_state)


@pytest.mark.parametrize("name", LEARNED)
def test_a_saved_model_is_the_same_model(name, tmp_path):
    model = learned(name)
    model.save(tmp_path / "model.json")
    again, u = genac.load(tmp_path), typical(model.copula, 50)
    assert again.copula.log_prob(u) == pytest.approx(model.copula.log_prob(u), abs=1e-9)
    assert again.sample(50, seed=0).to_numpy() == pytest.approx(model.sample(50, seed=0).to_numpy())
    assert (again.tree, again.flips, again.columns) == (model.tree, model.flips, model.columns)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: genac.Joe(0.5), "Joe needs theta >= 1, got 0.5"),
        (lambda: genac.AMH(1), "< 1"),
        (lambda: genac.Clayton(float("nan")), "theta > 0"),
        (lambda: genac.Clayton(2, dim=1), "dim must be .* at least 2"),
        (lambda: genac.Clayton(2).log_prob([0.5, 1.2]), r"\[0, 1\], got 1.2"),
        (lambda: genac.Clayton(2).cdf([0.5, 0.5, 0.5]), "2 columns"),
        (lambda: genac.Clayton(2).sample(-1), "n must be"),
        (lambda: genac.Clayton(2).sample(10**9), "Too many cells"),
        (lambda: genac.Clayton(2).sample(5, given={0: 1.0}), "strictly between"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(genac.InputError, match=message):
        call()
