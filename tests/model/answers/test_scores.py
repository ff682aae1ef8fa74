"""The joint density of `score`: the copula's and the margins' together."""

import numpy as np
import pandas as pd
import pytest
from known_models import known
from scipy import stats
from support import fit_briefly

import genac
from genac.model.answers.scores import log_joint_densities
from genac.model.model import state_of
from genac.tables.table import Table

pytestmark = pytest.mark.filterwarnings("ignore::genac.GenacWarning")
TRUTH = stats.multivariate_normal(
    [40, 4000, 200], np.outer([5, 700, 14], [5, 700, 14]) * (np.eye(3) + 1) / 2
)


def penguins(rows, seed):
    return pd.DataFrame(TRUTH.rvs(rows, random_state=seed), columns=["bill", "mass", "flipper"])


def log_densities(model, rows):
    return model.score(rows, joint_probabilities=False)["log_joint_density"]


@pytest.mark.parametrize("tails", ["empirical", "pareto"])
def test_it_follows_the_true_density(tails):
    model, fresh = genac.fit(penguins(3000, 0), model="gaussian", tails=tails), penguins(300, 1)
    errors = log_densities(model, fresh) - TRUTH.logpdf(fresh)
    assert abs(errors.mean()) < 0.1 and errors.abs().median() < 0.2


@pytest.mark.parametrize("tails", ["empirical", "pareto"])
@pytest.mark.parametrize("was_fitted", [False, True])
def test_a_value_off_by_a_factor_of_ten_is_among_the_lowest(tails, was_fitted):
    clean = penguins(400, 0)[["bill", "mass"]].round()
    faulty, heaviest, lightest = clean.copy(), clean["mass"].idxmax(), clean["mass"].idxmin()
    faulty.loc[[heaviest, lightest], "mass"] *= [10, 0.1]
    model = genac.fit(faulty if was_fitted else clean, model="student_t", tails=tails)
    assert log_densities(model, faulty).rank(pct=True)[[heaviest, lightest]].max() <= 0.02


@pytest.mark.parametrize("tails", ["empirical", "pareto"])
def test_it_falls_without_end(tails):
    model = fit_briefly(penguins(300, 0), 3, margins="ranks", tails=tails)
    far = pd.DataFrame({"bill": 40.0, "mass": np.geomspace(1e4, 1e12, 30), "flipper": 200.0})
    for rows in far, -far.assign(bill=-40.0, flipper=-200.0):
        densities = log_densities(model, rows)
        assert np.isfinite(densities).all() and (densities.diff().dropna() < 0).all()


def test_counts_have_their_probability_and_gaps_none():
    counts = pd.DataFrame(np.random.default_rng(0).poisson(2, (3000, 2)), columns=["a", "b"])
    scores = genac.fit(counts, model="frank").score(pd.DataFrame({"a": [1, 3], "b": [2, np.nan]}))
    expected = stats.poisson(2).logpmf([1, 2]).sum(), stats.poisson(2).logpmf(3)
    assert scores["log_joint_density"].tolist() == pytest.approx(expected, abs=0.1)


def test_the_warning_names_the_first_row_out_of_range():
    table = penguins(100, 0)
    model = genac.fit(table, "gaussian")
    with pytest.warns(genac.GenacWarning, match="Row 7, column 'mass' holds 63000"):
        model.score(table.assign(mass=table.mass.mask(table.index.isin([7, 9]), 63000)))


def test_the_joint_density_by_which_forecasts_are_judged_is_scipys():
    model = known(genac.Gaussian(0.5), ("norm", 1, 2), ("norm", 0, 1))
    rows = pd.DataFrame({"a": [0.0, 4.0], "b": [0.5, -1.0]})
    expected = stats.multivariate_normal([1, 0], [[4, 1], [1, 1]]).logpdf(rows)
    found = log_joint_densities(state_of(model).process, Table.exact(rows))
    assert found == pytest.approx(expected, abs=1e-3)
