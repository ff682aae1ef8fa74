"""A fitted model's samples, scores and ranks, and what it takes and shows in Python."""

import numpy as np
import pytest
import torch
from scipy.stats import ks_2samp, norm
from support import fit_briefly, node

import genac
from genac.copula.intervals import ranks
from genac.model.model import state_of
from genac.tables.margins.empirical import empirical_margin


def test_samples_come_in_the_tables_units(table, table_model):
    drawn = table_model.sample(5000, seed=0)
    assert drawn.columns.tolist() == ["loss", "yield", "claims"]
    assert drawn["claims"].dtype.kind == "i"
    for name in table:
        assert ks_2samp(drawn[name], table[name]).statistic < 0.03
        assert drawn[name].between(table[name].min(), table[name].max()).all()
    assert drawn.corr("spearman").to_numpy() == pytest.approx(table.corr("spearman"), abs=0.06)


def test_given_values_are_kept_and_move_the_rest(table, table_model):
    drawn = table_model.sample(2000, seed=0, given={"loss": 1.2})
    assert (drawn["loss"] == 1.2).all()
    assert drawn["claims"].median() < table["claims"].quantile(0.2)
    assert drawn["yield"].median() > table["yield"].quantile(0.8)
    on_scale = table_model.sample(10, seed=0, given={"loss": 0.1}, scale="copula")
    assert on_scale.to_numpy() == pytest.approx(table_model.copula.sample(10, 0, {0: 0.1}))
    with pytest.warns(genac.GenacWarning, match="outside the range"):
        table_model.sample(5, given={"loss": -3})
    with pytest.raises(genac.InputError, match="given names 'lose'"):
        table_model.sample(5, given={"lose": 2})


def test_scores_match_columns_by_name(table, table_model):
    u, scores = ranks(table.to_numpy()), table_model.score(table.iloc[:, ::-1].assign(note="x"))
    assert scores["log_density"].to_numpy() == pytest.approx(table_model.copula.log_prob(u))
    drawn = table_model.copula.sample(40_000, seed=0)[:, None]
    assert scores["p_all_below"][:9].tolist() == pytest.approx(
        (drawn <= u[:9]).all(2).mean(0), abs=0.006
    )
    assert scores["p_all_above"][:9].tolist() == pytest.approx(
        (drawn > u[:9]).all(2).mean(0), abs=0.006
    )
    assert table_model.score(table.to_numpy()).to_numpy() == pytest.approx(scores.to_numpy())


def ranks_among(new, known):
    """The share of each column of `known` that lies below each value of `new`, over n + 1."""
    return ((known < new[:, None]).sum(1) + 0.5) / (len(known) + 1)


def test_to_uniform_ranks_new_rows_among_the_fitted_ones(table, table_model):
    # High losses only, so that their ranks among themselves would be far off.
    new = table.nlargest(200, "loss")[::5]
    u = table_model.to_uniform(new.iloc[:, ::-1])
    assert u.columns.equals(table.columns) and u.index.equals(new.index)
    assert u.to_numpy() == pytest.approx(ranks_among(new.to_numpy(), table.to_numpy()), abs=0.01)


@pytest.mark.parametrize("dynamics", ["garch", "dcc"])
def test_to_uniform_takes_each_row_under_its_own_days_margins(dynamics):
    volatility = np.exp(np.sin(np.arange(360) / 15))[:, None] * [0.01, 0.05]
    returns = volatility * norm.ppf(genac.Gaussian(0.6).sample(360, seed=0))
    model = genac.fit(returns[:300], "gaussian", dynamics=dynamics)
    filters, residuals = state_of(model).process.filters, []
    garch, variance = filters.garch, filters.snapshots[0].variance
    for shock in returns - garch.mu:
        residuals.append(shock / np.sqrt(variance))
        weight = garch.alpha + garch.gamma * (shock < 0)
        variance = garch.omega + weight * shock**2 + garch.beta * variance
    known, new = np.split(np.array(residuals), [300])
    # The margins' Pareto tails only come near the ranks.
    expected = pytest.approx(ranks_among(new, known), abs=0.03)
    assert model.to_uniform(returns[300:]).to_numpy() == expected


def test_margins_of_many_rows_are_thinned_but_keep_their_tails():
    x = np.random.default_rng(0).standard_cauchy(100_000)
    margin, u = empirical_margin(x).thinned(2048), ranks(x[:, None])[:, 0]
    assert len(margin.values) <= 2048
    assert np.log(margin.to_uniform(x) / u) == pytest.approx(0, abs=0.025)
    assert margin.from_uniform(margin.to_uniform(x)) == pytest.approx(x)


def test_nothing_is_drawn_between_tied_values():
    margin = empirical_margin(np.array([0.0, 0, 0, 10, 10]))
    assert set(margin.from_uniform(np.random.default_rng(0).random(1000))) == {0, 10}


@pytest.mark.parametrize("kind", ["ac", "mixture"])
def test_inference_mode_stops_no_fit_and_spoils_no_later_gradient(kind):
    u = genac.Clayton(2).sample(300, seed=0)
    with torch.inference_mode():
        copula = fit_briefly(u, model=kind, margins="ranks", flips="auto").copula
        assert copula.log_prob(u).mean() > 0.3
    points = torch.tensor(u, requires_grad=True)
    copula.log_prob(points).sum().backward()
    assert points.grad.isfinite().all()


def test_a_masked_cell_is_missing():
    row = np.ma.array([0.3, 0.4, 9], mask=[0, 0, 1])
    assert genac.Clayton(2, 3).log_prob(row) == pytest.approx(genac.Clayton(2).log_prob([0.3, 0.4]))


def test_reprs_tell_what_a_thing_is(table_model, three_levels):
    assert "model=ac" in repr(table_model) and "'claims'" in repr(table_model)
    assert "reflected" in repr(table_model.copula)
    assert "[[[0, 2], 1], 3]" in repr(three_levels.copula)
    for copula in genac.StudentT(0.5, 4), genac.Nested("gumbel", 2, [0, node("gumbel", 3, 1, 2)]):
        assert eval(f"genac.{copula!r}").kendall_tau() == copula.kendall_tau()
