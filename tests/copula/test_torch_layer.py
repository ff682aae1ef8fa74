"""Copulas as torch layers: parameters for each row, and second derivatives."""

import pickle
from functools import partial

import numpy as np
import pytest
import torch
from torch.autograd.functional import hessian, jacobian, vhp

import genac
from genac.archimedean import equations
from genac.archimedean.copula import Archimedean
from genac.archimedean.storage import read_tree
from genac.copula.reflections import Reflected
from genac.mixture.copula import Mixture
from genac.mixture.distribution import LatentMixture
from genac.numerics.logspace import real

NAN = float("nan")
THETAS = {
    genac.Clayton: 2.0,
    genac.Frank: 4.0,
    genac.Joe: 2.0,
    genac.Gumbel: 2.0,
    genac.AMH: 0.6,
    genac.Nelsen12: 1.6,
    genac.Nelsen19: 0.8,
}
# Exact values, missing ones, and intervals: wide, symmetric, open at either end, and thin.
LOWER = real([[0.3, 0.5, 0.7], [NAN, 0.25, 0.4], [0.0, 0.6, 0.5], [0.4, NAN, NAN], [0.2, 0.3, 0.6]])
UPPER = real([[0.3, 0.5, 0.7], [NAN, 0.75, 0.4], [0.4, 1.0, 0.5], [0.6, NAN, NAN], [0.5, 0.6, 0.6]])
POINTS = (LOWER + UPPER) / 2
QUESTIONS = {
    "log_prob": lambda copula, lower, upper: copula.log_prob((lower + upper) / 2),
    "cdf": lambda copula, lower, upper: copula.cdf((lower + upper) / 2),
    "log_interval_prob": lambda copula, lower, upper: copula.log_interval_prob(lower, upper),
}


def normal(*shape):
    return real(np.random.default_rng(0).standard_normal(shape))


def generative(logs, dim):
    return genac.Generative(2 * logs[..., 0, :], dim, logs[..., 1, :])


def by_row(kind, rows):
    """Parameters that differ from row to row."""
    if kind is generative:
        return normal(rows, 2, 4)
    return THETAS[kind] * torch.linspace(0.7, 1.4, rows, dtype=torch.float64)


every_kind = pytest.mark.parametrize("kind", [*THETAS, generative], ids=lambda kind: kind.__name__)


@every_kind
def test_a_batch_equals_a_loop_over_rows_with_its_gradients(kind):
    thin = real([[0.3, 0.6, 0.5], [0.5, 0.2, 0.4], [NAN] * 3])
    boxes = torch.cat([LOWER, thin]), torch.cat([UPPER, thin + 1e-5])
    inputs = [x.requires_grad_() for x in (by_row(kind, len(boxes[0])), *boxes)]
    for ask in QUESTIONS.values():
        batch = ask(kind(inputs[0], 3), *inputs[1:])
        loop = torch.stack([ask(kind(p, 3), *box) for p, *box in zip(*inputs, strict=True)])
        torch.testing.assert_close(batch, loop, rtol=1e-9, atol=1e-9)
        found, right = (torch.autograd.grad(x.sum(), inputs) for x in (batch, loop))
        torch.testing.assert_close(found, right, rtol=1e-6, atol=1e-7)
    # These take points, so rows with no, one and all cells missing make all their cases.
    parameters, u = inputs[0].detach(), 0.9 * inputs[2].detach()
    for name in "survival", "conditional_cdf", "rosenblatt":
        batch = getattr(kind(parameters, 3), name)(u)
        for row in 0, 1, 7:
            alone = getattr(kind(parameters[row], 3), name)(u[row])
            torch.testing.assert_close(batch[row], alone, rtol=1e-9, atol=1e-9, equal_nan=True)


def test_atoms_for_each_row_follow_the_papers_equations_over_several_blocks():
    log_atoms = normal(60, 2000) * torch.linspace(0.1, 3, 60)[:, None]
    u = real(genac.Clayton(2, 3).sample(60, seed=0))
    copula, M = genac.Generative(log_atoms, 3), log_atoms.exp()
    for fast, plain in ((copula.log_prob, equations.log_density), (copula.cdf, equations.cdf)):
        right = torch.cat([plain(u[i, None], M[i]) for i in range(0, 60, 7)])
        torch.testing.assert_close(fast(u)[::7], right, rtol=1e-9, atol=1e-9)


def test_thetas_in_an_array_follow_claytons_formula_over_several_blocks():
    rng = np.random.default_rng(0)
    u, theta = rng.random((70_000, 2)), rng.uniform(0.2, 5, 70_000)
    right = ((u ** -theta[:, None]).sum(1) - 1) ** (-1 / theta)
    np.testing.assert_allclose(genac.Clayton(theta).cdf(u), right, rtol=1e-10)


def test_a_batch_with_too_many_intervals_for_differences_equals_a_loop():
    theta, lower = [1.5, 3.0], np.linspace(0.1, 0.5, 22).reshape(2, 11)
    with pytest.warns(genac.GenacWarning, match="estimates"):
        found = genac.Clayton(theta, 11).log_interval_prob(lower, lower + 0.3)
        right = [
            genac.Clayton(t, 11).log_interval_prob(row, row + 0.3)
            for t, row in zip(theta, lower, strict=True)
        ]
    np.testing.assert_allclose(found, right, rtol=1e-9)


@pytest.mark.parametrize("kind", [genac.Gumbel, generative])
def test_shapes_broadcast_as_in_torch(kind):
    parameters = by_row(kind, 2)
    copula = kind(parameters[:, None], 3)
    right = torch.stack([kind(p, 3).log_prob(POINTS) for p in parameters])
    torch.testing.assert_close(copula.log_prob(POINTS), right)
    torch.testing.assert_close(copula.log_prob(POINTS[0]), right[:, :1])
    torch.testing.assert_close(pickle.loads(pickle.dumps(copula)).log_prob(POINTS), right)
    assert copula.log_prob(POINTS[:0]).shape == (2, 0) and "(2, 1)" in repr(copula)
    with pytest.raises(genac.InputError, match=r"\(2,\).*broadcast.*\(5,\)"):
        kind(parameters, 3).log_prob(POINTS)


def test_a_column_of_atoms_is_shared_and_weights_alone_may_differ_by_row():
    log_atoms, log_weights = normal(5), normal(5, 5)
    shared = genac.Generative(log_atoms, 3).log_prob(POINTS)
    assert genac.Generative(log_atoms[:, None], 3).log_prob(POINTS).equal(shared)
    right = [genac.Generative(log_atoms, 3, log_weights[i]).log_prob(POINTS[i]) for i in range(5)]
    found = genac.Generative(log_atoms[:, None], 3, log_weights).log_prob(POINTS)
    torch.testing.assert_close(found, torch.stack(right))


@pytest.mark.parametrize("kind", [genac.Gumbel, generative])
def test_a_method_that_cannot_serve_a_batch_says_so(kind):
    copula = kind(by_row(kind, 5), 3)
    for call in (
        partial(copula.sample, 5),
        partial(copula.sample, 5, given={0: (0.2, 0.4)}),
        partial(copula.inverse_rosenblatt, POINTS),
        partial(copula.tail_concentration, 0.05),
        copula.kendall_tau,
        copula.generator,
    ):
        with pytest.raises(genac.InputError, match="batch of parameters"):
            call()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: genac.Gumbel([2.0, 0.5]), "theta >= 1, got 0.5"),
        (lambda: genac.Clayton(real([2.0, NAN])), "got nan"),
        (lambda: genac.Nested("gumbel", real([2.0, 3.0]), [0, 1]), "batch"),
        (lambda: nested("gumbel", "gumbel", [2.0, np.array([3.0, 4.0])]), "batch"),
        (lambda: genac.Generative(normal(5, 4, 1), 2), "L > 1"),
        (lambda: genac.Generative(normal(5, 4), 2, normal(3, 4)), "must broadcast"),
    ],
)
def test_a_bad_batch_is_refused(make, message):
    with pytest.raises(genac.InputError, match=message):
        make()


# Second derivatives


def nested(outer, inner, thetas):
    group = {"family": inner, "theta": thetas[1], "children": [1, 2]}
    return genac.Nested(outer, thetas[0], [0, group])


def learned(is_flat):
    atoms = {"log_atoms": normal(8).tolist(), "log_weights": [-np.log(8)] * 8}
    group = {"parent": 0, "columns": [1, 2], "log_drift": -1, "log_intensity": 0, "jumps": atoms}
    root = {"columns": [0, 1, 2] if is_flat else [0], "generator": atoms}
    return Archimedean(read_tree({"root": root, "groups": [] if is_flat else [group]}, 3))


CORRELATION = np.array([[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]])


def mixture():
    factors = torch.linalg.cholesky(real(np.stack([CORRELATION, np.eye(3)])))
    halves, (centres, skews) = real([0.5, 0.5]).log(), normal(2, 2, 3)
    return Mixture([LatentMixture(halves, centres, skews, factors, real([-1, 1]), halves)])


# Each makes a copula from its parameters.
LAYERS = {
    **{kind.__name__: (partial(kind, dim=3), theta) for kind, theta in THETAS.items()},
    "Gumbel by row": (partial(genac.Gumbel, dim=3), by_row(genac.Gumbel, 5)),
    "gumbel over gumbel": (partial(nested, "gumbel", "gumbel"), [1.5, 3.0]),
    **{
        f"clayton over {inner}": (partial(nested, "clayton", inner), [0.6, 1.5])
        for inner in ("clayton", "nelsen12", "nelsen19")
    },
    "atoms": (partial(generative, dim=3), normal(2, 4)),
    "atoms by row": (partial(generative, dim=3), normal(5, 2, 4)),
}
FIXED = {
    "flat": lambda: learned(True),
    "hierarchy": lambda: learned(False),
    "reflected": lambda: Reflected(learned(False), np.array([True, False, True])),
    "Gaussian": lambda: genac.Gaussian(CORRELATION),
    "Student t": lambda: genac.StudentT(CORRELATION, 4),
    "mixture": mixture,
}


def total_of(copula, question, shift):
    """The sum of the answers, with u moved by `shift` in one fixed direction."""
    lower, upper = (
        torch.where((ends > 0) & (ends < 1), ends + shift * normal(5, 3) / 4, ends)
        for ends in (LOWER, UPPER)
    )
    return QUESTIONS[question](copula, lower, upper).sum()


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("name", LAYERS)
def test_second_derivatives_in_the_parameters_and_in_u(name, question):
    make, parameters = LAYERS[name][0], real(LAYERS[name][1])

    def total(x):
        return total_of(make(parameters + x[0] * normal(*parameters.shape)), question, x[1])

    # An error in any of the Hessian's entries shows in its product with an oblique direction.
    direction = real([1.0, 0.7])
    right = (jacobian(total, 1e-5 * direction) - jacobian(total, -1e-5 * direction)) / 2e-5
    _, found = vhp(total, real([0, 0]), direction)
    torch.testing.assert_close(found, right, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("name", FIXED)
def test_second_derivatives_of_fixed_copulas_in_u(name, question):
    total = partial(total_of, FIXED[name](), question)
    # Wide steps see past the noise of tables, and wider ones past GHK's. Richardson's rule
    # removes their bias.
    is_simulated = question == "cdf" and name in ("Student t", "mixture")
    step, tolerance = (0.1, 0.05) if is_simulated else (0.025, 0.005)
    middle = total(0)
    near, far = ((total(h) - 2 * middle + total(-h)).item() / h**2 for h in (step, 2 * step))
    found = hessian(total, real(0.0)).item()
    assert found == pytest.approx((4 * near - far) / 3, rel=tolerance)


def test_student_ts_second_derivatives_are_not_those_of_its_splines():
    from scipy import stats

    def log_density(u):
        x = stats.t.ppf(u, 4)
        return stats.multivariate_t(shape=CORRELATION, df=4).logpdf(x) - stats.t.logpdf(x, 4).sum(1)

    u, step = np.random.default_rng(0).uniform(0.05, 0.95, (20, 3)), np.array([1e-4, 0, 0])
    right = (log_density(u + step) - 2 * log_density(u) + log_density(u - step)) / 1e-8
    copula, points = genac.StudentT(CORRELATION, 4), real(u).requires_grad_()
    (slope,) = torch.autograd.grad(copula.log_prob(points).sum(), points, create_graph=True)
    found = torch.autograd.grad(slope[:, 0].sum(), points)[0][:, 0]
    np.testing.assert_allclose(found, right, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize(
    ("make", "bound"),
    [
        (partial(genac.Gumbel, dim=3), 1.0),
        (partial(genac.Joe, dim=3), 1.0),
        (partial(genac.Nelsen12, dim=3), 1.0),
        (partial(genac.AMH, dim=3), [0.0, 0.0, 0.5, 0.0, 0.2]),
        (lambda theta: nested("clayton", "clayton", [2.0, theta]), 2.0),
    ],
)
def test_on_a_bound_the_gradient_is_right_and_a_second_derivative_is_refused(make, bound):
    def total(theta):
        return make(theta).log_prob(POINTS).sum()

    theta = real(bound)
    right = (total(theta + 1e-7) - total(theta)) / 1e-7
    assert jacobian(total, theta).sum().item() == pytest.approx(right.item(), rel=1e-4)
    with pytest.raises(genac.InputError, match="on the bound"):
        hessian(total, theta)


@pytest.mark.filterwarnings("ignore::genac.GenacWarning")
def test_other_second_derivatives_that_would_be_wrong_are_refused():
    lower = real(np.full(11, 0.3))
    with pytest.raises(genac.InputError, match="estimated on a grid"):
        hessian(lambda t: genac.Clayton(t, 11).log_interval_prob(lower, 2 * lower), real(2.0))
    with pytest.raises(genac.InputError, match="first derivatives only"):
        hessian(lambda t: genac.Clayton(t, 3).inverse_rosenblatt(POINTS[0]).sum(), real(2.0))
