"""The mixture and the two elliptical baselines, against SciPy and brute force."""

import itertools
from functools import cache, partial

import numpy as np
import pytest
import torch
from scipy import stats
from scipy.optimize import brentq, minimize
from scipy.special import expit, logsumexp
from support import correlation, latent

from genac import Clayton
from genac.copula.boxes import draw_inside, log_likelihood
from genac.copula.intervals import Intervals
from genac.copula.kendall import kendall_taus
from genac.copula.recipe import Recipe
from genac.errors import GenacWarning, InputError
from genac.mixture.copula import Mixture, read_mixture, store_mixture
from genac.mixture.elliptical import Elliptical, StudentT, fit_gaussian, fit_student
from genac.mixture.fitting import _stacking_weights, _tested_weights, fit_mixture
from genac.optimise.protocol import load_protocol
from genac.optimise.stages import Checkpoint, Training


@cache
def blend(dim=4):
    return Mixture([latent(2, dim, 0), latent(3, dim, 5)], [0.4, 0.6])


def components(law):
    """Each one's chance, mean and covariance."""
    for k, atom in itertools.product(range(len(law.centres)), range(len(law.log_atoms))):
        scale, factor = np.exp(-law.log_atoms[atom].item() / 2), law.factors[k].numpy()
        chance = (law.log_shares[k] + law.log_weights[atom]).exp().item()
        yield chance, (law.centres[k] + scale * law.skews[k]).numpy(), scale**2 * factor @ factor.T


def quantiles(law, u):
    """By root finding in the nearer tail, with the log of each margin's density there."""
    chances, means, covariances = map(np.array, zip(*components(law), strict=True))
    x, log_densities = np.full((2, len(u)), np.nan)
    for j in np.flatnonzero(~np.isnan(u)):
        sign, mean, spread = 1 if u[j] < 0.5 else -1, means[:, j], covariances[:, j, j] ** 0.5

        def miss(x, sign=sign, mean=mean, spread=spread, level=u[j]):
            return chances @ stats.norm._cdf(sign * (x - mean) / spread) / min(level, 1 - level) - 1

        x[j] = brentq(miss, -1e3, 1e3, xtol=1e-13)
        log_densities[j] = logsumexp(stats.norm.logpdf(x[j], mean, spread), b=chances)
    return x, log_densities


def independent_log_density(copula, u):
    seen, terms = ~np.isnan(u), []
    for weight, law in zip(copula.weights, copula.members, strict=True):
        x, margins = quantiles(law, u)
        for chance, mean, covariance in components(law):
            joint = stats.multivariate_normal.logpdf(x[seen], mean[seen], covariance[seen][:, seen])
            terms.append(np.log(weight * chance) + joint - margins[seen].sum())
    return logsumexp(terms)


def independent_chance(copula, lower, upper):
    total = 0.0
    for weight, law in zip(copula.weights, copula.members, strict=True):
        low, high = quantiles(law, lower)[0], quantiles(law, upper)[0]
        for chance, mean, covariance in components(law):
            normal = stats.multivariate_normal(mean, covariance, seed=0)
            total += weight * chance * normal.cdf(high, lower_limit=low)
    return total


def test_density_agrees_with_root_finding_out_to_the_edges():
    rng = np.random.default_rng(0)
    u = np.vstack([blend().sample(12, seed=0), expit(rng.uniform(-27.6, 27.6, (12, 4)))])
    u[-1] = [1e-12, 1 - 1e-12, 1e-12, 1e-12]
    expected = [independent_log_density(blend(), row) for row in u]
    assert blend().log_prob(u) == pytest.approx(expected, abs=4e-5)
    u[rng.random(u.shape) < 0.3] = np.nan
    expected = [independent_log_density(blend(), row) for row in u[::3]]
    assert blend().log_prob(u[::3]) == pytest.approx(expected, abs=4e-5)


def test_students_t_is_scipys():
    matrix, u = correlation(5, 1), np.random.default_rng(0).random((200, 5))
    for degrees in (2.0, 9.0):
        x = stats.t.ppf(u, degrees)
        expected = stats.multivariate_t.logpdf(x, shape=matrix, df=degrees)
        expected -= stats.t.logpdf(x, degrees).sum(1)
        assert Elliptical(matrix, degrees).log_prob(u) == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize(("dim", "error"), [(2, 1e-6), (4, 0.01)])
def test_boxes_agree_with_scipy(dim, error):
    ends = np.sort(blend(dim).sample(6, seed=2).reshape(2, 3, dim), axis=0)
    expected = [independent_chance(blend(dim), *box) for box in ends.swapaxes(0, 1)]
    assert np.exp(blend(dim).log_interval_prob(*ends)) == pytest.approx(expected, rel=error)


@pytest.mark.filterwarnings("ignore:This copula resolves")
def test_a_rare_corner_keeps_its_relative_precision():
    # Given the frailty and one common factor, equally correlated columns are independent.
    copula, level = Elliptical(np.full((4, 4), 0.5) + np.eye(4) / 2, 4.0), 1e-6
    log_frailty, factor = np.linspace(-30, 4, 700)[:, None], np.linspace(-9, 9, 181)
    bound = stats.t.ppf(level, 4) * np.exp(log_frailty / 2)
    weights = np.exp(2 * (log_frailty - np.exp(log_frailty)) - factor**2 / 2)
    expected = (stats.norm.cdf(bound * 2**0.5 - factor) ** 4 * weights).sum() / weights.sum()
    assert copula.cdf([level] * 4) == pytest.approx(expected, rel=0.05)
    assert copula.survival([1 - level] * 4) == pytest.approx(expected, rel=0.05)


def test_intervals_beside_exact_and_missing_cells_integrate_the_density():
    nodes, weights = np.polynomial.legendre.leggauss(60)
    lower, upper = np.array([0.2, 0.7, np.nan, 0.1]), np.array([0.5, 0.7, np.nan, 0.6])
    grid = np.tile(lower, (60, 60, 1))
    grid[..., 0], grid[..., 3] = np.meshgrid(0.35 + 0.15 * nodes, 0.35 + 0.25 * nodes)
    mass = np.exp(blend().log_prob(grid)) * np.outer(weights, weights) * 0.15 * 0.25
    assert blend().log_interval_prob(lower, upper) == pytest.approx(np.log(mass.sum()), abs=1e-4)
    rows = Intervals(*(np.tile(end, (4000, 1)) for end in (lower, upper)))
    given = {0: (0.2, 0.5), 1: 0.7, 3: (0.1, 0.6)}
    for u in draw_inside(blend(), rows, np.random.default_rng(0)), blend().sample(4000, 0, given):
        means = np.tensordot(mass / mass.sum(), grid[..., [0, 1, 3]], 2)
        assert u[:, [0, 1, 3]].mean(0) == pytest.approx(means, abs=0.007)


def test_draws_given_rare_ranges_follow_the_boxes():
    given = {0: (None, 1e-6), 1: (0.5, None), 2: (None, 0.3)}
    u = blend().sample(5000, seed=0, given=given)
    lower, upper = np.array([0, 0.5, 0, 0]), np.array([1e-6, 1, 0.3, 1])
    assert ((u > lower) & (u <= upper)).all() and len(np.unique(u[:, 0])) == len(u)
    for j in range(4):
        half = np.where(np.arange(4) == j, np.median(u[:, j]), upper)
        chances = np.exp(blend().log_interval_prob(lower, [half, upper]))
        assert chances[0] / chances[1] == pytest.approx(0.5, abs=0.04)


def test_conditionals_are_ratios_of_boxes():
    u = blend().sample(5, seed=3)
    u[0, 1] = np.nan
    for j, is_asked in enumerate(np.eye(4, dtype=bool)):
        for rows, result in [
            (u, blend().conditional_cdf(u)),
            (np.where(np.arange(4) <= j, u, np.nan), blend().rosenblatt(u)),
        ]:
            below = blend().log_interval_prob(np.where(is_asked, 0 * rows, rows), rows)
            expected = (
                np.exp(below - blend().log_prob(np.where(is_asked, np.nan, rows))) + 0 * u[:, j]
            )
            assert result[:, j] == pytest.approx(expected, abs=1e-6, nan_ok=True)


def test_rosenblatt_round_trips_out_to_the_edges():
    v = expit(np.random.default_rng(0).uniform(-20, 8, (200, 4)))
    assert blend().rosenblatt(blend().inverse_rosenblatt(v)) == pytest.approx(v, rel=1e-4)


@pytest.mark.parametrize("name", ["log_prob", "cdf", "conditional_cdf", "inverse_rosenblatt"])
def test_gradients(name):
    u = torch.tensor([[0.3, 0.6]], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(getattr(blend(2), name), u, atol=1e-4)


def coarsened(u):
    """Columns in turn become 0/1, ordinal, zero-inflated and, as they were, continuous."""
    lower, upper = u.copy(), u.copy()
    for j, column in enumerate(u.T):
        if j % 4 < 2:
            edges = np.array([[0, 0.7, 1], [0, 0.1, 0.4, 0.8, 1]][j % 4])
            cell = np.searchsorted(edges, column)
            lower[:, j], upper[:, j] = edges[cell - 1], edges[cell]
        elif j % 4 == 2:
            lower[column < 0.6, j], upper[column < 0.6, j] = 0, 0.6
    return Intervals(lower, upper)


def censored(u):
    limits = np.random.default_rng(1).uniform(0, 1.5, u.shape)
    return Intervals(np.minimum(u, limits), np.where(u > limits, 1.0, u))


@pytest.mark.parametrize("hide", [Intervals.exact, coarsened, censored])
def test_the_baselines_find_the_latent_correlations(hide):
    truth = Elliptical(correlation(6, 3), 4.0)
    cells = hide(truth.sample(2000, seed=0))
    student = fit_student(cells, fit_gaussian(cells))
    assert student.correlation == pytest.approx(truth.correlation, abs=0.1)
    assert 3 < student.df < 6


@pytest.mark.parametrize(("rho", "df"), [(0.9, 2.2), (0.5, 1.2), (-0.7, 12)])
def test_a_t_fit_is_as_likely_as_scipys_optimum(rho, df):
    u = StudentT(rho, df).sample(1000, seed=0)

    def nll(parameters):
        rho, df = parameters
        x, joint = stats.t.ppf(u, df), stats.multivariate_t(shape=[[1, rho], [rho, 1]], df=df)
        return stats.t.logpdf(x, df).sum() - joint.logpdf(x).sum()

    best = minimize(nll, [rho, df], bounds=[(-0.99, 0.99), (1, 192)])
    student = StudentT.fit(u)
    assert student.df == pytest.approx(best.x[1], rel=0.08)
    assert nll([student.correlation[0, 1], student.df]) < best.fun + 0.5


def test_the_baselines_are_safe_on_ten_rows_of_thirty_columns():
    u = np.random.default_rng(0).random((1010, 30))
    cells = Intervals.exact(u[:10])
    gaussian = fit_gaussian(cells)
    for copula in gaussian, fit_student(cells, gaussian):
        assert -log_likelihood(copula, Intervals.exact(u[10:])).mean() < 0.05 * 30


def test_one_correlation_is_shrunk_only_if_rows_are_scarce():
    def found_and_plain(rows, seed):
        z = np.random.default_rng(seed).normal(size=(rows, 2))
        found = fit_gaussian(Intervals.exact(stats.norm.cdf(z))).correlation[0, 1]
        return found, z[:, 0] @ z[:, 1] / np.linalg.norm(z, axis=0).prod()

    found, plain = found_and_plain(100, 0)
    assert found == pytest.approx(plain)
    found, plain = np.abs([found_and_plain(20, seed) for seed in range(8)]).T
    assert (found <= plain + 1e-9).all() and (found < 0.9 * plain).any()


@cache
def protocol(**mixture):
    return load_protocol("tuned", {f"mixture.{key}": value for key, value in mixture.items()})


def fitted(cells, classes=None, checkpoint=None, **settings):
    training = Training(protocol(**settings), 0, checkpoint=checkpoint or Checkpoint())
    return fit_mixture(cells, Recipe([], "mixture", classes=classes), training).copula


def gap(truth, copula):
    fresh = truth.sample(5000, seed=99)
    return (truth.log_prob(fresh) - copula.log_prob(fresh)).mean() / truth.dim


def test_a_fit_finds_two_classes():
    truth = Mixture([latent(2, 4, 0)])
    copula = fitted(Intervals.exact(truth.sample(4000, seed=0)), classes=2)
    assert gap(truth, copula) < 0.006
    assert sorted(copula.shares) == pytest.approx(sorted(truth.shares), abs=0.05)


# An independent corner is the noisier to estimate, so it takes the median of three tables.
@pytest.mark.parametrize(
    ("truth", "tables"),
    [(Clayton(2, 2), 3), (StudentT(0.3, 4), 1)],
    ids=["independent", "dependent"],
)
def test_the_rows_decide_whether_a_tail_is_dependent(truth, tables):
    samples = [truth.sample(4000, seed=seed) for seed in range(tables)]
    copulas = [fitted(Intervals.exact(u), max_components=8) for u in samples]
    corner = [0.998, 0.998]
    median = np.median([copula.survival(corner) for copula in copulas])
    assert 1 / 3 < median / truth.survival(corner) < 3


def test_stacking_weights_are_the_likeliest_on_many_rows():
    rng = np.random.default_rng(0)
    x = rng.normal(size=5000) + 0.7 * (rng.random(5000) < 0.15)
    logs = stats.norm.logpdf(x, [[0.0], [0.7]])
    best = minimize(lambda w: -np.log([1 - w[0], w[0]] @ np.exp(logs)).sum(), 0.5, bounds=[(0, 1)])
    weights = _stacking_weights(logs, protocol().mixture)
    assert weights[1] == pytest.approx(best.x[0], abs=0.005)


def test_a_heavy_tailed_member_stays_only_if_some_rows_need_it():
    settings, is_light = protocol().mixture, np.array([False, True])

    def logs(x, df):
        return np.array([stats.t.logpdf(x, df), stats.norm.logpdf(x)])

    normal = stats.norm.ppf((np.arange(200) + 0.5) / 200)
    # Stacking alone can hardly tell these two apart, and would let the t rule the far tails.
    assert _stacking_weights(logs(normal, 10), settings)[0] > 0.2
    assert _tested_weights(logs(normal, 10), is_light, settings).tolist() == [0, 1]
    # One far row leaves the normal the better member, but is far likelier under the t.
    with_outlier = logs(np.append(normal, 5.5), 2)
    assert with_outlier.sum(1).argmax() == 1
    assert _tested_weights(with_outlier, is_light, settings)[0] > 0.05


def test_samples_keep_the_taus_of_mixed_columns():
    truth = Mixture([latent(2, 4, 0)])
    cells = coarsened(truth.sample(8000, seed=0))
    gaps = np.random.default_rng(0).random(cells.upper.shape) < 0.05
    copula = fitted(Intervals(*(np.where(gaps, np.nan, e) for e in (cells.lower, cells.upper))), 2)
    taus = kendall_taus(coarsened(copula.sample(20_000, seed=1)).upper, 20)
    assert taus == pytest.approx(kendall_taus(cells.upper, 20), abs=0.04)


@pytest.mark.parametrize(("rows", "dim"), [(10, 30), (60, 20)])
def test_few_rows_give_a_sane_model(rows, dim):
    truth = Elliptical(correlation(dim, 0), np.inf)
    cells = Intervals.exact(truth.sample(rows, seed=0))
    assert gap(truth, fitted(cells)) < gap(truth, fit_gaussian(cells)) + 0.05


def test_more_classes_than_the_rows_can_bear_get_a_warning():
    with pytest.warns(GenacWarning, match="few for classes=2"):
        fitted(Intervals.exact(blend().sample(20, seed=0)), classes=2)


def test_the_protocol_sets_the_mixtures_hyperparameters():
    cells = Intervals.exact(blend(2).sample(100, seed=0))
    usual, strict = (
        fitted(cells, 1, **settings).members[0].skews.abs().max()
        for settings in ({}, {"skew_prior": 1e4})
    )
    assert strict < usual / 10


def test_an_interrupted_fit_resumes_to_the_same_model(tmp_path):
    class Interrupted(Checkpoint):
        def keep(self, stage, state):
            super().keep(stage, state)
            if "all rows" in stage and len(state.get("evaluations", [])) == 3:
                raise KeyboardInterrupt

    cells, path = censored(blend(2).sample(60, seed=0)), tmp_path / "checkpoint.pt"
    fit = partial(fitted, cells, 2, base_steps=3, final_rounds=2)
    with pytest.raises(KeyboardInterrupt):
        fit(Interrupted(path))
    assert store_mixture(fit(Checkpoint(path, interval=1e9))) == store_mixture(fit())


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("log_share", -9.0, "shares do not sum"),
        ("skew", [0.0], "lacks a column"),
        ("factor", [[1.0, 0.0], [0.0, 1.0]], "no lower triangle"),
        ("factor", [[1.0], [1.0, 0.0]], "singular"),
    ],
)
def test_a_stored_mixture_is_the_same_unless_inconsistent(key, value, message):
    stored, u = store_mixture(blend(2)), blend(2).sample(20, seed=0)
    assert (read_mixture(stored, 2).log_prob(u) == blend(2).log_prob(u)).all()
    stored["mixture"]["members"][1]["classes"][0][key] = value
    with pytest.raises(InputError, match=message):
        read_mixture(stored, 2)
