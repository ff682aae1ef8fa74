"""The coefficients of tail dependence, and the warning of a tail that a copula cannot resolve."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import stats
from support import FIXTURES, fit_briefly, fit_drawn, node

import genac
from genac.copula.reflections import Reflected


@pytest.mark.parametrize(
    ("copula", "lower", "upper"),
    [
        (genac.Clayton(2), 0.5**0.5, 0),
        (genac.Frank(5), 0, 0),
        (genac.AMH(0.9), 0, 0),
        (genac.Gumbel(2), 0, 2 - 2**0.5),
        (genac.Gumbel(1), 0, 0),
        (genac.Joe(3), 0, 2 - 2 ** (1 / 3)),
        (genac.Nelsen12(4), 0.5**0.25, 2 - 2**0.25),
        (genac.Nelsen19(1), 1, 0),
        (genac.Gaussian(0.9), 0, 0),
        (genac.StudentT(0.5, 4), *[2 * stats.t.cdf(-((5 / 3) ** 0.5), 5)] * 2),
    ],
    ids=repr,
)
def test_a_familys_coefficients_are_the_textbooks(copula, lower, upper):
    assert copula.tail_dependence("lower") == pytest.approx(np.array([[1, lower], [lower, 1]]))
    assert copula.tail_dependence() == pytest.approx(np.array([[1, upper], [upper, 1]]))


HETERO = genac.Nested("clayton", 0.8, [0, node("nelsen12", 2, 1, 2), node("clayton", 3, 3, 4)])
STUDENT = genac.StudentT([[1, 0.6, -0.4], [0.6, 1, 0], [-0.4, 0, 1]], 2)


@pytest.mark.parametrize("tail", ["lower", "upper"])
@pytest.mark.parametrize(
    "copula",
    [
        HETERO,
        Reflected(HETERO, np.array([True, True, True, False, False])),
        Reflected(STUDENT, np.array([True, False, False])),
    ],
    ids=["nested", "reflected", "t"],
)
def test_each_pairs_coefficient_is_the_limit_of_its_concentration(copula, tail):
    limit = copula.tail_concentration(1e-7, tail)
    assert copula.tail_dependence(tail) == pytest.approx(limit, abs=1e-3)


def test_a_learned_hierarchy_has_a_coefficient_for_each_node_and_keeps_it(tmp_path):
    truth = genac.Nested("gumbel", 1.8, [0, node("gumbel", 4, 1, 2)])
    model = fit_drawn(truth.sample(3000, seed=0), model="hac")
    found = model.copula.tail_dependence()
    assert found == pytest.approx(truth.tail_dependence(), abs=0.15)
    assert found[1, 2] > found[0, 1] == found[0, 2]
    model.save(tmp_path / "model.json")
    for copy in (
        genac.load(tmp_path / "model.json").copula,
        pickle.loads(pickle.dumps(model.copula)),
    ):
        assert copy.tail_dependence() == pytest.approx(found)


def without_far_tails():
    u = genac.Clayton(2).sample(100, seed=0)
    return [
        genac.load(FIXTURES / "v4" / "finished").copula,
        genac.Generative([-1.0, 0.0, 2.0], 2),
        fit_briefly(u, epochs=1, protocol="paper").copula,
        fit_briefly(u, model="mixture").copula,
    ]


def test_a_copula_that_does_not_know_its_limit_names_what_to_use():
    for copula in without_far_tails():
        with pytest.raises(genac.InputError, match="tail_concentration"):
            copula.tail_dependence()


@pytest.mark.filterwarnings("ignore:Training did not")
def test_a_question_past_a_copulas_resolution_is_warned_of():
    old, _, paper, mixture = without_far_tails()
    new = fit_briefly(genac.Clayton(2).sample(400, seed=0)).copula
    student = Reflected(genac.StudentT(0.5, 4), np.array([True, True]))
    for copula, least in (old, 1e-5), (paper, 1e-3), (mixture, 1e-5), (new, 1e-8), (student, 1e-8):
        thin = np.full(copula.dim, least / 10)
        for question in (
            lambda: copula.tail_concentration(least / 10),  # noqa: B023
            lambda: copula.cdf(thin),  # noqa: B023
            lambda: copula.survival(1 - thin),  # noqa: B023
        ):
            with pytest.warns(genac.GenacWarning, match=f"down to {least:.0e}"):
                question()
        with warnings.catch_warnings(action="error"):
            copula.tail_concentration(least)
            copula.cdf(np.r_[thin[0], np.full(copula.dim - 1, 0.5)])
            copula.cdf(0 * thin)


def test_a_models_probability_past_the_resolution_is_warned_of():
    model = fit_drawn(genac.StudentT(0.5, 4).sample(500, seed=0), model="student_t")
    with pytest.warns(genac.GenacWarning, match="resolves joint tails"):
        model.probability({0: (None, 1e-11), 1: (None, 1e-11)})
