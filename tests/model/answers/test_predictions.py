"""`predict` and `impute`, against closed forms and the model's own samples."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import DATA, THREE_LEVELS, correlation, latent, model_with

import genac
from genac.mixture.copula import Mixture
from genac.tables.margins.empirical import empirical_margin
from genac.tables.margins.uniform import UNIFORM

SIGMA = correlation(4, seed=3)
GAUSSIAN = model_with(genac.Gaussian(SIGMA), [UNIFORM] * 4, "abcd")
STACK = Mixture([latent(2, 4, 0), latent(3, 4, 1)], [0.3, 0.7])
COPULAS = {
    "mixture": (STACK, None),
    "student": (genac.StudentT(SIGMA, 4), None),
    "clayton": (genac.Clayton(2, 4), [True, False, True, False]),
    "nested": (genac.Nested(**THREE_LEVELS), [False, True, False, False]),
}


def with_gaps(frame, share=0.3, seed=0):
    return frame.mask(np.random.default_rng(seed).random(frame.shape) < share)


def normal_given(z, unknown):
    """The mean and covariance of the unknown scores, given the known ones."""
    known = ~np.isnan(z) & ~np.isin(range(4), unknown)
    slopes = SIGMA[np.ix_(unknown, known)] @ np.linalg.inv(SIGMA[np.ix_(known, known)])
    covariance = SIGMA[np.ix_(unknown, unknown)] - slopes @ SIGMA[np.ix_(known, unknown)]
    return slopes @ z[known], covariance


def test_gaussian_predictions_are_the_regression_on_the_cells_that_are_known():
    rows = with_gaps(GAUSSIAN.sample(40, seed=0))
    found = stats.norm.ppf(GAUSSIAN.predict(rows, ["b", "d"], level=0.8))
    for z, scores in zip(stats.norm.ppf(rows), found, strict=True):
        mean, covariance = normal_given(z, [1, 3])
        steps = np.outer(covariance.diagonal() ** 0.5, stats.norm.ppf([0.5, 0.1, 0.9]))
        assert scores == pytest.approx((mean[:, None] + steps).ravel(), abs=5e-4)


@pytest.mark.parametrize("name", COPULAS)
def test_predictions_from_exact_cells_invert_the_conditional_cdf(name):
    copula, flips = COPULAS[name]
    model = model_with(copula, [UNIFORM] * 4, "abcd", flips)
    rows = with_gaps(model.sample(30, seed=0))
    for column, level in zip(model.predict(rows, "a").to_numpy().T, [0.5, 0.05, 0.95], strict=True):
        assert model.copula.conditional_cdf(rows.assign(a=column))[:, 0] == pytest.approx(
            np.full(30, level), abs=2e-4
        )


@pytest.mark.parametrize("name", COPULAS)
def test_tied_and_censored_cells_are_their_intervals(name):
    copula, flips = COPULAS[name]
    thirds, even = (empirical_margin(x) for x in (np.arange(3.0).repeat(300), np.arange(1.0, 1000)))
    model = model_with(copula, [UNIFORM, thirds, thirds, even], "abcd", flips)
    drawn = model.sample(150_000, seed=0).query("b == 1 and c == 2 and d > 400")["a"]
    found = model.predict(pd.DataFrame({"b": [1], "c": [2], "d": [">400"]}), "a").to_numpy()[0]
    assert [(drawn <= x).mean() for x in found] == pytest.approx([0.5, 0.05, 0.95], abs=0.025)


def test_a_prediction_ignores_its_own_column_and_keeps_counts_and_the_index(table, table_model):
    rows = table[:200].assign(name=[f"n{k}" for k in range(200)]).set_axis(range(400, 0, -2))
    found = table_model.predict(rows, ["claims"])
    assert found.columns.tolist() == ["claims", "low:claims", "high:claims"]
    assert found.index.equals(rows.index) and (found.dtypes == np.int64).all()
    assert found.equals(table_model.predict(rows.drop(columns="claims"), "claims"))
    figures, truth = found.attrs["accuracy"]["claims"], rows["claims"]
    assert (
        figures["error"] == (found["claims"] - truth).abs().mean() < 0.6 * figures["median_error"]
    )
    assert figures["coverage"] == truth.between(found["low:claims"], found["high:claims"]).mean()
    assert figures["coverage"] == pytest.approx(0.9, abs=0.06)


@pytest.mark.parametrize("dynamics", ["garch", "dcc"])
def test_under_dynamics_the_rows_are_the_days_that_follow(dynamics):
    returns = np.log(pd.read_csv(DATA / "eustocks.csv")[["DAX", "CAC"]]).diff()[1:]
    model, later = genac.fit(returns[:500], "gaussian", dynamics=dynamics), returns[1640:1660]
    day, last = model.after(later[:-1]), later.iloc[-1]
    drawn = day.sample(40_000, seed=0, given={"CAC": last["CAC"]})["DAX"]
    found = model.predict(later, "DAX").iloc[-1]
    assert [(drawn <= x).mean() for x in found] == pytest.approx([0.5, 0.05, 0.95], abs=0.01)
    gapped = later.copy()
    gapped.iloc[-1, 0] = np.nan
    assert model.impute(gapped).iloc[-1, 0] == pytest.approx(found["DAX"], rel=1e-3)


def test_gaps_get_their_medians_and_no_other_cell_changes():
    rows = with_gaps(GAUSSIAN.sample(30, seed=1)).assign(note="x").set_axis(["r"] * 30)
    filled = GAUSSIAN.impute(rows)
    assert filled.mask(rows.isna()).equals(rows) and rows.isna().any().any()
    for z, whole in zip(*(stats.norm.ppf(t[list("abcd")]) for t in (rows, filled)), strict=True):
        gaps = np.flatnonzero(np.isnan(z))
        assert whole[gaps] == pytest.approx(normal_given(z, gaps)[0], abs=5e-4)


@pytest.mark.parametrize("name", COPULAS)
def test_drawn_gaps_restore_the_joint_distribution(name):
    copula, flips = COPULAS[name]
    model = model_with(copula, [UNIFORM] * 4, "abcd", flips)
    rows = model.sample(3000, seed=0)
    filled = model.impute(with_gaps(rows, 0.5), seed=0)
    assert filled.corr().to_numpy() == pytest.approx(rows.corr().to_numpy(), abs=0.07)
    assert min(stats.kstest(filled[name], "uniform").pvalue for name in filled) > 1e-3
    few = rows[:10].assign(a=np.nan)
    assert model.impute(few, seed=0).equals(model.impute(few, seed=0))


def test_each_column_keeps_its_dtype():
    u = genac.Clayton(4, 6).sample(60, seed=0)
    columns = {
        "small": u[:, 0].astype(np.float32),
        "count": pd.array(u[:, 1] * 9 // 1, "Int64"),
        "wet": pd.array(u[:, 2] > 0.5, "boolean"),
        "grade": pd.cut(u[:, 3], 3, labels=["low", "mid", "high"]),
        "wait": pd.to_timedelta(u[:, 4] * 99 // 1, "s"),
        "kind": pd.Series(np.where(u[:, 5] > 0.4, "oak", "ash"), dtype=object),
    }
    rows = with_gaps(pd.DataFrame(columns), 0.1)
    model = genac.fit(rows, "gaussian", columns=list(rows))
    for filled in model.impute(rows), model.impute(rows, seed=0):
        assert filled.notna().all().all() and filled.dtypes.equals(rows.dtypes)
        assert filled.mask(rows.isna()).equals(rows)
    assert set(model.impute(rows.assign(kind=np.nan))["kind"]) == {"oak", "ash"}
    figures = model.predict(rows, ["wet", "grade", "wait"]).attrs["accuracy"]
    assert all(column["error"] < column["median_error"] for column in figures.values())


def test_draws_come_from_the_resamples_in_turn(table):
    # A margin from 12 rows differs between resamples by far more than the mean of 400 draws errs.
    columns = ["yield", "claims"]
    model = genac.fit(table[columns][:12], "gaussian", resamples=8)
    stacked = model.impute(pd.DataFrame(np.nan, range(400), columns), seed=0, draws=10)
    assert stacked["draw"].tolist() == np.arange(1, 11).repeat(400).tolist()
    means = stacked.groupby("draw")["claims"].mean()
    expected = [resample.sample(2000, seed=0)["claims"].mean() for resample in model.resamples]
    assert np.corrcoef(means, expected + expected[:2])[0, 1] > 0.8


def test_the_commands_give_the_methods_figures(cli, table):
    model = genac.fit(table, "gaussian")
    model.save("model.json")
    rows = with_gaps(table[:50], 0.2).assign(id=[f"{k:03}" for k in range(50)])
    rows.to_csv("rows.csv", index=False, sep=";", decimal=",")
    status, out, err = cli("predict", "model.json", "rows.csv", "loss", "--level", "0.5")
    found = model.predict(rows, "loss", 0.5)
    assert status == 0 and pd.read_csv(io.StringIO(out))[list(found)].to_numpy() == pytest.approx(
        found.to_numpy()
    )
    assert f"error {found.attrs['accuracy']['loss']['error']:.4g}" in err and "50% interval" in err
    for flags, choices in ([], {}), (["--draws", 2, "--seed", 1], {"draws": 2, "seed": 1}):
        out = cli("impute", "model.json", "rows.csv", *flags)[1]
        written = pd.read_csv(io.StringIO(out), dtype={"id": str})
        expected = model.impute(rows, **choices).reset_index(drop=True)
        pd.testing.assert_frame_equal(written, expected, check_dtype=False)
    assert "overwrite" in cli("impute", "model.json", "rows.csv", "-o", "rows.csv")[2]


def test_mistakes_are_named(table, table_model):
    for arguments, message in [
        (("los",), "'loss'"),
        (([],), "one column"),
        (("loss", 90), "level"),
    ]:
        with pytest.raises(genac.InputError, match=message):
            table_model.predict(table, *arguments)
    with pytest.raises(genac.InputError, match="no column 'yield'"):
        table_model.predict(table[["claims"]], "loss")
    prices = pd.read_csv(DATA / "eustocks.csv")[["DAX", "CAC"]][:200]
    returns = genac.fit(prices, "gaussian", transform="log_returns")
    with pytest.raises(genac.InputError, match="Impute a table of log returns"):
        returns.impute(DATA / "eustocks.csv")
    series = pd.read_csv(DATA / "wavesurge.csv")
    with pytest.raises(genac.InputError, match="whole series"):
        genac.fit(series, "gaussian", events={"peaks": "wave"}).impute(series)
