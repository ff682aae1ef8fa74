import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp, norm

import genac
from genac.copula.intervals import ranks
from genac.model.model import state_of
from genac.tables.margins.empirical import empirical_margin

FIXTURES = Path(__file__).parent / "fixtures"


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


def test_a_model_of_format_2_still_opens():
    model = genac.load(FIXTURES / "v2" / "finished")
    scores = model.score(pd.read_csv(FIXTURES / "v1" / "table.csv").iloc[:5])
    expected = pd.read_csv(FIXTURES / "v2" / "scores.csv", index_col="row")
    assert scores.to_numpy()[:, :-1] == pytest.approx(expected.to_numpy(), abs=2e-3)


def test_a_model_of_format_1_still_opens():
    model, expected = genac.load(FIXTURES / "v1" / "finished"), FIXTURES / "v1" / "scores.csv"
    assert model.tree == [["a", "b"], "c"] and model.flips == ["c"]
    scores = model.score(pd.read_csv(FIXTURES / "v1" / "table.csv").iloc[:5])
    assert scores.to_numpy()[:, :-1] == pytest.approx(pd.read_csv(expected).to_numpy(), abs=1e-5)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda stored: stored.update(format_version=5), "newer genac"),
        (lambda stored: stored.update(format="other"), "no genac model"),
        (lambda stored: stored.pop("margins"), "'margins' is missing"),
        (lambda stored: stored["root"]["generator"]["log_atoms"].reverse(), "edited or damaged"),
    ],
)
def test_a_changed_file_is_refused(table_model, tmp_path, edit, message):
    table_model.save(path := tmp_path / "model.json")
    edit(stored := json.loads(path.read_text()))
    path.write_text(json.dumps(stored))
    with pytest.raises(genac.InputError, match=message):
        genac.load(path)


def test_a_failed_save_leaves_the_old_file(table_model, tmp_path, monkeypatch):
    (path := tmp_path / "model.json").write_text("old")

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(genac.InputError, match="No space left"):
        table_model.save(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("model.json", "old")]
