"""Fits to ties, censoring and few rows."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson
from support import CASES, gap, node

import genac
from genac.archimedean.training.structure import Concordance, find_tree
from genac.copula.boxes import log_likelihood
from genac.copula.intervals import Intervals
from genac.copula.kendall import kendall_taus
from genac.optimise.protocol import load_protocol

COUNTS = np.r_[poisson(1).cdf(np.arange(-1, 9)), 1]
KINDS = {
    "zeros": lambda u: Intervals(np.where(u < 0.8, 0, u), np.maximum(u, 0.8)),
    "0/1": lambda u: Intervals(0.6 * (u > 0.6), np.where(u > 0.6, 1, 0.6)),
    "counts": lambda u: Intervals(*(COUNTS[np.searchsorted(COUNTS, u) - i] for i in (1, 0))),
    "capped": lambda u: Intervals(np.minimum(u, 0.7), np.where(u > 0.7, 1, u)),
    "exact": Intervals.exact,
}


def coarsened(u, kinds):
    columns = [KINDS[kind](x) for kind, x in zip(kinds, u.T, strict=True)]
    return Intervals(*np.transpose([[c.lower, c.upper] for c in columns], (1, 2, 0)))


@pytest.mark.parametrize(
    ("truth", "kinds", "choices"),
    [
        (genac.Gumbel(1), ["zeros"] * 2, {}),
        (genac.Clayton(2), ["counts"] * 2, {}),
        (genac.Gumbel(2, 5), list(KINDS), {"flips": "none"}),
        # Untrained, its gap is 0.02 to 0.04.
        (genac.Clayton(4), ["capped", "counts"], {"loss": "cvm", "flips": "none"}),
        (
            genac.Clayton(2),
            ["capped", "counts"],
            {"loss": "gan", "flips": "none", "settings": {"epochs": 30}},
        ),
        (genac.Frank(5), ["counts", "zeros"], {"margins": "uniform"}),
    ],
    ids=str,
)
def test_fits_to_ties_come_close_to_the_truth(truth, kinds, choices):
    with warnings.catch_warnings(action="ignore", category=genac.GenacWarning):
        rows = coarsened(truth.sample(1000, seed=0), kinds).middle
        model = genac.fit(rows, **{"settings": {"epochs": 15}} | choices)
    fresh = coarsened(truth.sample(1000, seed=1), kinds)
    assert (log_likelihood(truth, fresh) - log_likelihood(model.copula, fresh)).mean() < 0.015


@pytest.mark.filterwarnings("ignore::genac.GenacWarning")
def test_a_hierarchy_of_coarse_columns():
    truth = genac.Nested("gumbel", 1.3, [node("gumbel", 2.5, 0, 1), 2, 3])
    kinds = ["zeros", "exact", "0/1", "exact"]
    cells = coarsened(truth.sample(2000, seed=0), kinds)
    corrected = Concordance.of(cells).flipped(np.zeros(4, bool)).taus
    assert corrected == pytest.approx(truth.kendall_tau_matrix(), abs=0.05)
    rows, brief = cells.middle[:1000], {"epochs": 5, "network.atom_spacing": 4}
    model = genac.fit(rows, model="hac", flips="none", settings=brief)
    assert model.tree == [[0, 1], 2, 3]
    drawn = model.sample(4000, seed=0).to_numpy(float)
    assert kendall_taus(drawn) == pytest.approx(kendall_taus(rows), abs=0.08)


@pytest.mark.parametrize(("family", "least"), [("clayton", 0), ("gumbel", 1)])
def test_coarse_columns_neither_split_nor_hide_a_group(family, least):
    groups = [node(family, least + 2, 0, 1, 2), node(family, least + 4, 3, 4, 5)]
    truth, kinds = genac.Nested(family, least + 0.5, groups), ["zeros", "0/1", "counts"]
    found = []
    for seed in range(5):
        order = np.random.default_rng(seed).permutation(kinds + ["exact"] * 3)
        pairs = Concordance.of(coarsened(truth.sample(2000, seed), order))
        found.append(find_tree(pairs.flipped(np.zeros(6, bool)), load_protocol("tuned").nested))
    assert found.count([[0, 1, 2], [3, 4, 5]]) >= 4


@pytest.mark.filterwarnings("ignore::genac.GenacWarning")
def test_censoring_does_not_shrink_tau():
    # No family is near these two clusters, so the untrained network has a gap of 0.4.
    truth = genac.Generative([0.0, 4.0], 2, [0.0, -1.0])
    lives = -np.log1p(-truth.sample(1000, seed=0))
    ends = np.random.default_rng(1).exponential(2, lives.shape)
    table = pd.DataFrame(np.c_[np.minimum(lives, ends), lives > ends], columns=list("abAB"))
    model = genac.fit(table, censored={"a": "A", "b": "B"}, flips="none", settings={"epochs": 20})
    assert model.columns == ["a", "b"] and gap(truth, model, 2500) < 0.1
    # The truth's tau is 0.37. Taken as exact, these values have one of about 0.15.
    assert model.copula.kendall_tau() == pytest.approx(truth.kendall_tau(), abs=0.09)


@pytest.mark.filterwarnings("ignore::genac.GenacWarning")
@pytest.mark.parametrize(
    ("truth", "rows", "limit"),
    [
        (genac.Gumbel(1, 30), 10, 3.3),  # 0.1 a column: ten ranks never reach a tail
        (genac.Gumbel(12, 5), 14, 2.0),
        (genac.Frank(5, 3), 30, 0.25),
        (genac.Joe(2, 8), 80, 0.2),
    ],
    ids=str,
)
def test_few_rows_come_close_to_the_truth(truth, rows, limit):
    # So few rows often favour a neighbouring family, and the limits allow for that. A network
    # without the fallback can have a gap in the thousands.
    models = [genac.fit(truth.sample(rows, seed)) for seed in range(5)]
    assert np.median([gap(truth, model, 2000) for model in models]) < limit
    assert np.median([len(model.flips) for model in models]) == 0


@pytest.mark.filterwarnings("ignore::genac.GenacWarning")
def test_columns_that_nearly_repeat_each_other():
    assert (
        0.7 < abs(genac.fit(pd.read_csv(CASES / "fourteen_rows.csv")).copula.kendall_tau()) < 0.99
    )
    x = np.linspace(0.1, 10, 400)
    swapped = x[[*range(200), 201, 200, *range(202, 400)]]
    model = genac.fit(pd.DataFrame({"a": x, "b": swapped}))
    assert model.copula.kendall_tau() > 0.98
    assert model.copula.log_prob([0.5, 0.501]) > 0


@pytest.mark.filterwarnings("ignore:Training did not converge")
def test_a_tree_whose_levels_differ_widely_gets_the_right_orientation():
    truth = genac.Nested("clayton", 1, [0, node("clayton", 12, 1, 2, 3)])
    brief = {"epochs": 12}
    model = genac.fit(truth.sample(600, seed=0), "hac", margins="uniform", settings=brief)
    assert model.flips == [] and gap(truth, model, 1000) < 0.05


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda c: c.log_interval_prob([0.5, 0.2], [0.4, 0.3]),
            "must not exceed upper, got 0.5 and 0.4",
        ),
        (lambda c: c.log_interval_prob([np.nan, 0.2], [0.4, 0.3]), "NaN at both ends"),
        (lambda c: c.log_interval_prob(np.zeros((3, 2)), np.ones((4, 2))), "same shape"),
        (lambda c: c.sample(3, given={0: (0.5, 0.5)}), "low < high"),
        (lambda c: genac.Generative([[[0.0], [1.0]]], 2), r"shape \(L,\)"),
        (lambda c: genac.Generative([0.0, 1.0], 2, [0.0]), "each of 2 atoms"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(genac.InputError, match=message):
        call(genac.Clayton(2))
