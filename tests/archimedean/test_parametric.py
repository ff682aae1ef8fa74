"""The families, against mpmath at 50 to 400 digits, and their fits."""

import mpmath
import numpy as np
import pytest
import torch
from scipy.stats import kendalltau, kstest, rankdata
from support import node

import genac

FLAT = [
    (genac.Clayton, 5, 2, [0.3, 0.35], 0.278122895222345, 1.23791491004408),
    (genac.Clayton, 2, 200, 0.5, 0.0407908508224002, 131.609298640505),
    (genac.Clayton, 50, 2, [1e-08, 1.01e-08], 9.90544679035604e-9, 20.885508566517),
    (genac.Clayton, 1e-09, 2, [0.3, 0.2], 0.0600000001162632, 1.24308760711366e-10),
    (genac.Frank, 15, 3, [0.2, 0.25, 0.3], 0.166378131921816, 2.30416995570118),
    (genac.Frank, 80, 2, 0.5, 0.491335660243001, 2.99573227355399),
    (genac.Frank, 38, 2, [0.99, 0.995], 0.986480476852363, 3.18010240050596),
    (genac.Frank, 15, 20, 0.9, 0.716166763636123, 35.6426784480125),
    (genac.Joe, 3, 2, [0.2, 0.6], 0.184053316311938, -0.328401529416992),
    (genac.Joe, 20, 2, [0.999, 0.9991], 0.998994246742082, 7.62661038638325),
    (genac.Joe, 3, 20, 0.7, 0.250185519104622, 23.1679352399241),
    (genac.Gumbel, 1, 2, [0.3, 0.2], 0.06, 0.0),
    (genac.Gumbel, 20, 3, 0.7, 0.686042693307939, 6.15092451623704),
    (genac.Gumbel, 2, 100, 0.5, 0.0009765625, 72.1477861825273),
    (genac.AMH, 0.8, 3, [0.1, 0.4, 0.9], 0.0684723067559343, -0.803775329507575),
    (genac.AMH, 0.9, 50, 0.5, 0.000858436499759118, 14.9536011031236),
    (genac.Nelsen12, 3, 2, [0.3, 0.4], 0.283771099930119, 0.830995461408765),
    (genac.Nelsen19, 1, 2, [0.3, 0.4], 0.275920684855955, 0.689559127094369),
    (genac.Nelsen19, 1, 2, [0.001, 0.001001], 0.000999686567812146, 12.1888200559273),
]

NESTED = [
    (
        node("clayton", 1, node("clayton", 3, 0, 1), node("clayton", 8, 2, 3)),
        [0.3, 0.4, 0.6, 0.65], 0.22325285822994, 1.77051731404683,
    ),
    (
        node("clayton", 0.5, node("nelsen12", 3, 0, 1), node("nelsen19", 1, 2, 3)),
        [0.3, 0.4, 0.6, 0.65], 0.191710403075401, 1.29750211988321,
    ),
    (
        node("clayton", 2, node("clayton", 4, 0, 1), node("clayton", 6, 2, 3, 4)),
        [0.3, 0.5, 0.4, 0.6, 0.7], 0.240795597687956, -0.37890811290512,
    ),
    (
        node("gumbel", 1.5, 0, node("gumbel", 2, 1, node("gumbel", 4, 2, 3, 4))),
        [0.2, 0.5, 0.6, 0.65, 0.7], 0.13040963078252, 2.28425638520509,
    ),
]  # fmt: skip


def close_to(value):
    return pytest.approx(value, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(("family", "theta", "dim", "u", "cdf", "log_density"), FLAT)
def test_flat(family, theta, dim, u, cdf, log_density):
    copula, u = family(theta, dim), np.broadcast_to(u, dim)
    assert copula.cdf(u) == pytest.approx(cdf, rel=1e-9)
    assert copula.log_prob(u) == close_to(log_density)


@pytest.mark.parametrize(("tree", "u", "cdf", "log_density"), NESTED)
def test_nested(tree, u, cdf, log_density):
    copula = genac.Nested(**tree)
    assert copula.cdf(u) == close_to(cdf)
    assert copula.log_prob(u) == close_to(log_density)


@pytest.mark.parametrize(
    ("tree", "reason"),
    [
        (node("clayton", 5, 0, node("clayton", 1, 1, 2)), "no copula.*at least its parent's"),
        (node("clayton", 1, 0, node("gumbel", 3, 1, 2)), "no copula.*tail"),
        (node("gumbel", 2, 0, node("clayton", 9, 1, 2)), "no copula.*tail"),
        (node("clayton", 2, 0, node("nelsen12", 3, 1, 2)), "nesting condition"),
        (node("frank", 1, 0, node("frank", 3, 1, 2)), "not supported"),
        (node("clayton", 1, 0, node("clayton", 3, 0, 2)), "each column from 0 to 2 once"),
        (node("clayton", 1, 0, node("clayton", 3, 1)), "two or more children"),
        (node("claytn", 1, 0, 1), "Did you mean 'clayton'"),
    ],
)
def test_bad_trees_are_refused(tree, reason):
    with pytest.raises(genac.InputError, match=reason):
        genac.Nested(**tree)


@pytest.mark.parametrize(("copula", "tau"), [(genac.Frank(38), 0.8993), (genac.Joe(20), 0.9059)])
def test_samples_under_strong_dependence(copula, tau):
    u = copula.sample(20_000, seed=0)
    assert u.min() > 0 and u.max() < 1 - 1e-9
    assert kstest(u[:, 0], "uniform").pvalue > 0.001
    assert copula.kendall_tau() == pytest.approx(tau, abs=1e-4)
    assert kendalltau(*u.T).statistic == pytest.approx(tau, abs=0.005)


@pytest.mark.parametrize(
    ("copula", "tau"),
    [
        (genac.Clayton(5), 5 / 7),
        (genac.Gumbel(4), 3 / 4),
        (genac.Nelsen12(3), 1 - 2 / 9),
        (genac.AMH(0.5), 1 - 2 * (0.5 + 0.25 * np.log(0.5)) / 0.75),
        (genac.Frank(4), mpmath.quad(lambda t: t / mpmath.expm1(t), [0, 4]) / 4),
        (genac.Joe(1), 0),
    ],
)
def test_kendall_tau_closed_forms(copula, tau):
    assert copula.kendall_tau() == close_to(float(tau))


def test_conditional_probability():
    assert genac.Clayton(2).conditional_cdf([0.3, 0.5])[1] == close_to(0.698705913)


@pytest.mark.parametrize(
    "truth",
    [
        genac.Clayton(5, 3),
        genac.Frank(15, 3),
        genac.Joe(3, 3),
        genac.Gumbel(2, 3),
        genac.AMH(0.7, 3),
        genac.Nelsen12(2, 3),
        genac.Nelsen19(1, 3),
    ],
    ids=repr,
)
def test_likelihood_fit_finds_theta(truth):
    fitted = type(truth).fit(truth.sample(4000, seed=0))
    assert fitted.theta == pytest.approx(truth.theta, rel=0.06)


def test_a_family_warns_on_either_bound():
    u = genac.Gumbel(4).sample(300, seed=0)
    with pytest.warns(genac.GenacWarning, match="no negative dependence"):
        genac.Clayton.fit(np.c_[u[:, 0], 1 - u[:, 1]])
    with pytest.warns(genac.GenacWarning, match="strongest"):
        genac.AMH.fit(u)


@pytest.mark.parametrize(
    "make",
    [genac.Clayton, lambda theta: genac.Nested("clayton", 1, [0, node("clayton", theta, 1, 2)])],
)
def test_a_float32_theta_follows_its_optimiser(make):
    theta = torch.tensor(2.0, requires_grad=True)
    copula, u = make(theta), torch.tensor(make(5.0).sample(500, seed=0))
    optimizer = torch.optim.LBFGS([theta], line_search_fn="strong_wolfe")

    def loss():
        optimizer.zero_grad()
        (value := -copula.log_prob(u).mean()).backward()
        return value

    optimizer.step(loss)
    assert theta.item() == pytest.approx(5, abs=0.4)


RANGE_ENDS = {
    genac.Clayton: (1e-12, 1e6),
    genac.Frank: (1e-12, 1e6),
    genac.Joe: (1, 1e6),
    genac.Gumbel: (1, 1e6),
    genac.AMH: (0, 1 - 1e-12),
    genac.Nelsen12: (1, 1e6),
    genac.Nelsen19: (1e-12, 1e6),
}


@pytest.mark.parametrize("end", [0, 1])
@pytest.mark.parametrize("family", RANGE_ENDS)
def test_a_family_is_a_copula_at_each_end_of_its_range(family, end):
    copula = family(RANGE_ENDS[family][end], 3)
    u = copula.sample(3000, seed=0)
    assert kstest(u[:, 0], "uniform").pvalue > 1e-4
    assert kendalltau(*u.T[:2]).statistic == pytest.approx(copula.kendall_tau(), abs=0.05)
    assert np.isfinite(copula.log_prob(u)).all()


@pytest.mark.parametrize("family", [genac.Clayton, genac.Gumbel, genac.Gaussian, genac.StudentT])
def test_a_rank_of_exactly_0_or_1_does_not_ruin_a_fit(family):
    ranks = rankdata(genac.Frank(6).sample(400, seed=1), axis=0)
    with pytest.warns(genac.GenacWarning, match="4 cell.* exactly 0 or 1"):
        found = family.fit((ranks - 1) / 399).kendall_tau()
    assert found == pytest.approx(family.fit(ranks / 401).kendall_tau(), abs=0.03)
