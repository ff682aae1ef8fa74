"""Named distributions: zeros, locations, hard searches, tables, and the parameters in a report."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import genac
from genac.tables.margins import likelihood
from genac.tables.margins.distributions import Distribution
from genac.tables.margins.named import fit_named
from genac.tables.margins.storage import read_margin
from genac.tables.margins.tabulated import tabulate
from genac.tables.table import ABOVE, BELOW

LEVELS = (np.arange(4000) + 0.5) / 4000
RAIN = stats.gamma(0.8, scale=9).ppf((LEVELS[5::10] - 0.4).clip(0) / 0.6)
NORMAL = stats.norm.rvs(size=300, random_state=0)


def fitted(name, x, threshold=None):
    """The margin as it is read back from model.json."""
    margin = fit_named(name, x, np.zeros(len(x), np.int8), threshold)
    return read_margin(json.loads(json.dumps(margin.stored(), allow_nan=False)))


@pytest.mark.parametrize(
    ("name", "x"),
    [("gamma", RAIN), ("gamma", RAIN.round()), ("genextreme", RAIN), ("weibull_max", -RAIN)],
)
def test_zeros_are_a_point_mass_that_nothing_crosses(name, x):
    margin = fitted(name, x)
    for fit in margin, margin.refitted(x, np.zeros(len(x), np.int8), 128):
        drawn = fit.from_uniform(LEVELS)
        assert (drawn * x.sum() >= 0).all()
        assert (drawn == 0).mean() == pytest.approx((x == 0).mean(), abs=1e-3)
        assert drawn.mean() == pytest.approx(x.mean(), rel=0.03)
    assert np.diff(margin.cdf(np.array([-1e-300, 0]))) == pytest.approx((x == 0).mean())


def test_the_dry_days_of_a_truncated_normal_give_it_back():
    x = stats.norm(1, 2).ppf(LEVELS).clip(0)
    assert fitted("norm", x).parameters == pytest.approx((1, 2), abs=0.02)


def test_amid_other_values_only_a_heap_of_zeros_is_a_point_mass():
    assert fitted("norm", NORMAL.round(1)).point_mass is None
    margin = fitted("norm", np.append(NORMAL, np.zeros(100)))
    assert margin.parameters == pytest.approx((NORMAL.mean(), NORMAL.std()), abs=0.01)
    moved = margin.rescaled(5, 2).from_uniform(LEVELS)
    assert (moved == 5).mean() == pytest.approx(0.25, abs=0.005)


@pytest.mark.parametrize("start", [30, -7])
def test_a_location_is_fitted_where_zero_is_plainly_worse(start):
    x = stats.genpareto(0.1, start, 8).ppf(LEVELS[5::10])
    assert fitted("genpareto", x).parameters == pytest.approx((0.1, start, 8), rel=0.03, abs=0.03)


def test_a_location_stays_at_zero_where_that_fits():
    assert fitted("gamma", stats.gamma(5).rvs(300, random_state=0)).parameters[1] == 0


@pytest.mark.parametrize("name", ["genpareto", "gumbel_r"])
def test_peaks_start_at_their_threshold(name):
    x = stats.expon(3, 1).ppf(LEVELS[5::10]).round(1)
    margin = fitted(name, x := x[x > 3], threshold=3.0)
    for fit in margin, margin.refitted(x, np.zeros(len(x), np.int8), 128):
        drawn = fit.from_uniform(LEVELS)
        assert drawn.min() == 3.1 and drawn.mean() == pytest.approx(x.mean(), abs=0.02)


@pytest.mark.parametrize(("low", "high"), [(-0.5, np.inf), (-np.inf, 0.3), (-1.0, 0.8)])
def test_bounds_on_either_side_give_scipys_censored_fit(low, high):
    sides = np.select([low > NORMAL, high < NORMAL], [BELOW, ABOVE]).astype(np.int8)
    x = NORMAL.clip(low, high)
    rows = stats.CensoredData(x[sides == 0], left=x[sides == BELOW], right=x[sides == ABOVE])
    assert fit_named("norm", x, sides).parameters == pytest.approx(stats.norm.fit(rows), abs=0.005)


def test_log_pearson_is_pearson_for_the_logarithms():
    logs = stats.pearson3(-0.4, 3.5, 0.25).ppf(LEVELS[5::10])
    margin, expected = fitted("logpearson3", 10**logs), stats.pearson3.fit(logs)
    assert margin.parameters == pytest.approx(expected, abs=0.005)
    flood = margin.unrounded_quantile(np.array([0.99]))
    assert np.log10(flood) == pytest.approx(stats.pearson3.ppf(0.99, *expected), abs=0.005)
    slope = np.diff(margin.cdf(flood + np.array([-0.5, 0.5])))
    assert np.exp(margin.log_density(flood)) == pytest.approx(slope)


@pytest.mark.parametrize("name", ["gamma", "invgauss", "norminvgauss"])
def test_a_narrow_column_far_from_zero(name):
    drawn = fitted(name, 1013 + 8 * NORMAL).from_uniform(LEVELS)
    assert drawn.mean() == pytest.approx(1013 + 8 * NORMAL.mean(), abs=0.05)
    assert drawn.std() == pytest.approx(8 * NORMAL.std(), rel=0.01)


def test_a_search_that_does_not_settle_is_refused(monkeypatch):
    monkeypatch.setattr(likelihood, "SETTLED", -1.0)
    with pytest.raises(genac.InputError, match="did not converge"):
        fitted("gumbel_r", NORMAL)


@pytest.mark.parametrize(
    "truth",
    [
        stats.exponnorm(1.5, 3, 2),
        stats.norminvgauss(1.2, 0.5, 3, 2),
        stats.genhyperbolic(0.5, 1.5, -0.5, 3, 2),
        stats.foldcauchy(4.7, 3, 2),
        stats.argus(1.0, 3, 2),
    ],
    ids=lambda truth: truth.dist.name,
)
def test_a_table_agrees_with_scipy(truth):
    tabulated, u = Distribution(truth.dist.name, truth.args), np.array([1e-6, 0.01, 0.5, 0.999])
    assert tabulated.table
    assert truth.cdf(x := tabulated.quantile(u)) == pytest.approx(u, rel=1e-5)
    assert tabulated.cdf(x) == pytest.approx(u, rel=1e-6)


def reported(cli, table, *keys):
    table.to_csv("t.csv", index=False)
    quick = "model=gaussian", "plots=false", "resamples=0", "hydra.run.dir=run"
    status, out, err = cli("fit", "t.csv", *quick, *keys)
    assert status == 0, err
    metrics, model = (
        json.loads(Path("run", f).read_text()) for f in ("metrics.json", "model.json")
    )
    return " ".join(out.split()), Path("run/report.html").read_text(), metrics, model


def test_a_run_gives_the_saved_margins_parameters(cli):
    u = genac.Gaussian(0.5).sample(300, seed=0)
    table = pd.DataFrame({"a": stats.genextreme(-0.3).ppf(u[:, 0]), "b": stats.t(3).ppf(u[:, 1])})
    out, page, metrics, model = reported(cli, table, "data.distributions={a:genextreme}")
    (c, loc, scale), tail = model["margins"][0]["parameters"], model["margins"][1]["tails"][1]
    assert metrics["margins"][0]["parameters"] == {"c": c, "loc": loc, "scale": scale, "xi": -c}
    assert metrics["margins"][2]["parameters"]["xi"] == tail["shape"]
    assert f"upper tail Pareto with xi {tail['shape']:.2f}" in out
    for text in out, page:
        assert f"c {c:.4g}, loc {loc:.4g}" in text and "minus the usual xi" in text


def test_a_wide_run_gives_a_few_filters_and_keeps_all(cli):
    table = pd.DataFrame(stats.t(5).rvs((300, 7), random_state=0), columns=list("abcdefg"))
    out, page, metrics, model = reported(cli, table, "model.dynamics=garch")
    betas = [garch["parameters"]["beta"] for garch in metrics["garch"]]
    assert betas == model["dynamics"]["garch"]["beta"]
    assert out.count(", beta ") == 5 and "The other 2 are in metrics.json" in out
    assert "5 of 7 columns" in out and f"{betas[-1]:.4g}" in page


@pytest.mark.parametrize(
    "truth",
    [
        stats.genextreme(-0.2, 5000, 1500),
        stats.genextreme(0.2, 1.2, 0.02),
        stats.pearson3(1.2, 800, 300),
        stats.lognorm(0.8, 0, 1e6),
        stats.gamma(3, 0, 0.01),
    ],
    ids=lambda truth: truth.dist.name,
)
def test_a_named_margin_is_sound_on_30_rows(truth):
    for seed in range(2):
        x = truth.rvs(30, random_state=seed)
        margin = fit_named(truth.dist.name, x, np.zeros(30, np.int8))
        assert margin.log_density(x).sum() > truth.logpdf(x).sum() - 1
        assert stats.kstest(x, margin.cdf).statistic < 0.2


@pytest.mark.filterwarnings("error::genac.GenacWarning", "ignore:Censoring hides")
def test_a_named_margin_respects_censoring_and_is_stored_as_numbers(tmp_path):
    x = stats.lognorm(1, scale=10).ppf(genac.Gumbel(2).sample(300, seed=0))
    table = pd.DataFrame({"loss": x[:, 0].clip(max=15), "b": x[:, 1], "capped": x[:, 0] > 15})
    choices = {"censored": {"loss": "capped"}, "distributions": {"loss": "lognorm"}}
    genac.fit(table, "gumbel", flips="none", resamples=1, **choices).save(
        path := tmp_path / "model.json"
    )
    stored = json.loads(path.read_text())
    expected = stats.lognorm.fit(
        stats.CensoredData.right_censored(table.loss, table.capped), floc=0
    )
    assert stored["margins"][0]["parameters"] == pytest.approx(expected, rel=0.005)
    beyond = genac.load(path).probability({"loss": (100, None)})
    assert beyond == pytest.approx(stats.lognorm.sf(100, *expected), rel=0.03)
    stored["margins"][0]["distribution"] = "describe"
    path.write_text(json.dumps(stored))
    with pytest.raises(genac.InputError, match="no continuous distribution"):
        genac.load(path)


def test_a_poor_or_impossible_distribution_is_named(cli, table):
    with pytest.warns(genac.GenacWarning, match="norm fits column 'loss' poorly"):
        genac.fit(table, "frank", distributions={"loss": "norm"})
    table.to_csv("t.csv", index=False)
    for choice, message in ("{yield:lognorm}", "outside the support"), ("{loss:gev}", "genextreme"):
        status, _, err = cli("train", "data.path=t.csv", f"data.distributions={choice}")
        assert status == 2 and message in err


@pytest.mark.parametrize(
    "frozen", [stats.invgauss(0.4), stats.beta(2, 3), stats.weibull_max(2), stats.t(5)]
)
def test_a_table_on_any_kind_of_support_is_scipys_distribution(frozen):
    table, u = tabulate(frozen.logpdf, frozen.support()), np.array([1e-4, 0.3, 0.9, 0.9999])
    assert table.cdf(frozen.ppf(u)) == pytest.approx(u, rel=1e-5)
    assert table.quantile(u) == pytest.approx(frozen.ppf(u), rel=1e-5)


def test_a_rescaled_distribution_is_that_of_the_rescaled_values():
    rescaled = Distribution("gamma", (2.0, 1.5, 3.0)).rescaled(10, 4)
    expected = 10 + 4 * stats.gamma(2, 1.5, 3).ppf(LEVELS[::500])
    assert rescaled.cdf(expected) == pytest.approx(LEVELS[::500])


def test_a_cut_inside_the_support_is_among_the_parameters():
    (formula,) = fitted("norm", NORMAL[NORMAL > -1], threshold=-1.0).formulas
    assert formula.parameters["cut_below"] == -1 and "cut_above" not in formula.parameters
