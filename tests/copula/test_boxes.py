"""The probabilities of boxes, their errors and their gradients, against mpmath."""

import itertools
from functools import cache

import mpmath
import numpy as np
import pytest
import torch
from scipy.stats import kstest
from support import node

import genac
from genac.copula.boxes import box_probability, draw_inside, log_likelihood
from genac.copula.intervals import Intervals
from genac.copula.reflections import Reflected

ATOMS, WEIGHTS = [0.05, 1.0, 30.0], [0.25, 0.5, 0.25]


def clayton(theta, *u):
    return (sum(x**-theta - 1 for x in u) + 1) ** (-1 / mpmath.mpf(theta))


def gumbel(theta, *u):
    return mpmath.exp(-(sum((-mpmath.log(x)) ** theta for x in u) ** (1 / mpmath.mpf(theta))))


def phi_of_atoms(t):
    return sum(w * mpmath.exp(-m * t) for m, w in zip(ATOMS, WEIGHTS, strict=True))


@cache
def inverse_of_atoms(x):
    def miss(t):
        return phi_of_atoms(t) - x

    start = mpmath.findroot(miss, (0, 500), "bisect", tol=1e-8, verify=False)
    return mpmath.findroot(miss, start, "newton")


def of_atoms(*u):
    return phi_of_atoms(sum(inverse_of_atoms(x) for x in u if x < 1))


DEFINITIONS = {
    "clayton": (genac.Clayton(2, 4), lambda *u: clayton(2, *u)),
    "gumbel": (genac.Gumbel(3, 4), lambda *u: gumbel(3, *u)),
    "atoms": (genac.Generative(np.log(ATOMS), 4, np.log(WEIGHTS)), of_atoms),
    "nested clayton": (
        genac.Nested("clayton", 1, [node("clayton", 3, 0, 1), node("clayton", 8, 2, 3)]),
        lambda a, b, c, d: clayton(1, clayton(3, a, b), clayton(8, c, d)),
    ),
    "nested gumbel": (
        genac.Nested("gumbel", 1.5, [0, node("gumbel", 2, 1, node("gumbel", 4, 2, 3))]),
        lambda a, b, c, d: gumbel(1.5, a, gumbel(2, b, gumbel(4, c, d))),
    ),
}
BOXES = {
    "wide": [(0.1, 0.5), (0.2, 0.7), (0.3, 0.6), (0.4, 0.9)],
    "mixed": [(0.3, 0.3), (0, 0.4), (0.5, 1), (0.45, 0.6)],
    "missing": [(0, 1), (0.6, 0.6), (0.2, 0.8), (0.5, 0.5)],
    "narrow": [(0.3, 0.3 + 1e-9), (0.4, 0.401), (0.5, 0.51), (0.1, 0.9)],
    "far out": [(1e-6, 2e-6), (0, 1e-6), (2e-6, 2e-6), (1e-6, 1e-5)],
    "upper corner": [(0.999, 1)] * 4,
}


def by_mpmath(cdf, box):
    """A density is the chance of an interval far narrower than float64 could tell."""
    with mpmath.workdps(90):
        width = mpmath.mpf(10) ** -22
        ends = [(mpmath.mpf(a) - width * (a == b), mpmath.mpf(b)) for a, b in box]
        total = 0
        for sides in itertools.product((0, 1), repeat=len(box)):
            corner = [end[side] for end, side in zip(ends, sides, strict=True)]
            total += (-1) ** sides.count(0) * cdf(*corner) if all(corner) else 0
        return float(mpmath.log(total / width ** sum(a == b for a, b in box)))


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("name", DEFINITIONS)
def test_boxes_against_mpmath(name, box):
    (copula, cdf), ends = DEFINITIONS[name], np.array(BOXES[box]).T
    assert copula.log_interval_prob(*ends) == pytest.approx(by_mpmath(cdf, BOXES[box]), abs=1e-8)


def test_small_chances_keep_their_relative_precision():
    expected = by_mpmath(lambda *u: clayton(2, *u), [(0.9999, 1)] * 5)
    assert genac.Clayton(2, 5).survival([0.9999] * 5) == pytest.approx(
        np.exp(expected), rel=1e-8, abs=0
    )
    # 1 - u would round this interval away.
    flipped = Reflected(genac.Frank(3), np.array([True, False]))
    assert flipped.cdf([1e-20, 1]) == pytest.approx(1e-20, rel=1e-9, abs=0)


@pytest.mark.parametrize("name", ["clayton", "nested gumbel"])
def test_many_intervals_are_estimated_and_filled_well(name):
    copula = DEFINITIONS[name][0]
    lower = np.floor(copula.sample(3000, seed=0) * 3) / 3
    cells = Intervals(lower, lower + 1 / 3)
    exact = copula.log_interval_prob(cells.lower, cells.upper) - cells.log_volume
    assert 0 < np.abs(log_likelihood(copula, cells) - exact).max() < 0.02
    for column in copula.rosenblatt(draw_inside(copula, cells[:600], np.random.default_rng(0))).T:
        assert kstest(column, "uniform").pvalue > 1e-3


def test_a_chance_comes_with_its_error():
    def above(dim, given=np.nan):
        event = Intervals(np.full((1, dim), 0.4), np.ones((1, dim)))
        return box_probability(
            genac.Clayton(2, dim), event, Intervals.exact(np.full((1, dim), given))
        )

    with mpmath.workdps(40):
        terms = [
            (-1) ** k * mpmath.binomial(12, k) * clayton(2, *[mpmath.mpf(0.4)] * k)
            for k in range(13)
        ]
    with pytest.warns(genac.GenacWarning, match="estimates"):
        value, error = above(12)
    assert 0 < abs(value - float(sum(terms))) < 3 * error < 0.01
    assert above(2) == (pytest.approx(0.2 + float(clayton(2, 0.4, 0.4))), 0)
    assert (above(2, given=0.5), above(2, given=0.3)) == ((1, 0), (0, 0))


def test_a_trainable_layer_has_true_gradients():
    lower, upper = torch.tensor([BOXES["wide"], BOXES["mixed"]]).double().unbind(2)

    def results(log_atoms, log_weights):
        copula = genac.Generative(log_atoms, 4, log_weights)
        u = (lower + upper) / 2
        return copula.log_prob(u), copula.cdf(u), copula.log_interval_prob(lower, upper)

    inputs = [torch.tensor(np.log(x), requires_grad=True) for x in (ATOMS, WEIGHTS)]
    assert torch.autograd.gradcheck(results, inputs)
    layer = genac.Generative(inputs[0], 2)
    with torch.no_grad():
        inputs[0].zero_()
    assert layer.cdf([0.3, 0.5]) == pytest.approx(0.15)


def test_upper_probabilities_of_many_columns_are_marked_as_estimates():
    truth = genac.Gumbel(2, 12)
    with pytest.warns(genac.GenacWarning, match="estimates"):
        chance = truth.survival(np.full(12, 0.4))
    assert chance == pytest.approx((truth.sample(50_000, seed=0) > 0.4).all(1).mean(), abs=0.02)
