"""A contour's band, design event, plot and digits, and the closed form that makes it fast."""

import re
import sys
import warnings
from dataclasses import replace

import mpmath
import numpy as np
import pandas as pd
import pytest
import torch
from matplotlib.figure import Figure
from scipy import stats
from test_answers import NORMAL, known, model_of, simulate, with_resamples

import genac
from genac.commands.digits import digits_apart, significant
from genac.mixture.copula import Mixture
from genac.mixture.distribution import LatentMixture
from genac.model.model import state_of
from genac.numerics.bivariate_normal import rectangle_probability

pytestmark = pytest.mark.filterwarnings("ignore::genac.GenacWarning")


def normal(rows):
    return pd.DataFrame(stats.norm.ppf(genac.Gaussian(0.6).sample(rows, 0)), columns=["a", "b"])


@pytest.fixture
def drawn(monkeypatch):
    """The axes of each figure that is saved."""
    axes = []

    def save(figure, path):
        axes.append(figure.axes[0])
        path.write_bytes(b"")

    monkeypatch.setattr(Figure, "savefig", save)
    return axes


def below(h, k, correlation):
    """P(X <= h, Y <= k), by Plackett's integral over the correlation."""

    def density(t):
        return mpmath.exp(-(h * h + k * k - 2 * h * k * mpmath.sin(t)) / 2 / mpmath.cos(t) ** 2)

    with mpmath.workdps(40):
        h, k = mpmath.mpf(h), mpmath.mpf(k)
        gain = mpmath.quad(density, mpmath.linspace(0, mpmath.asin(correlation), 4))
        return mpmath.ncdf(h) * mpmath.ncdf(k) + gain / 2 / mpmath.pi


@pytest.mark.parametrize(
    ("h", "k", "correlation"),
    [(0, 0, 0.5), (0, -1, -0.3), (2, 1, 0.2), (3, -4, 0.1), (-8, -7, 0.8), (-5, -5, 0.99999)],
)
def test_a_normal_corner_keeps_its_relative_precision(h, k, correlation):
    corner, far = np.array([[h], [k]], float), np.full((2, 1), 1e100)
    for low, high in (-far, corner), (-corner, far):
        found, error = rectangle_probability(low, high, np.arcsin([correlation]))
        assert abs(found[0] - below(h, k, correlation)) <= error[0] < 1e-8 * found[0]


@pytest.mark.parametrize(("h", "k", "correlation"), [(-4, -4, -0.7), (3, -9, 0.1)])
def test_a_corner_in_which_the_closed_form_cancels_is_still_right(h, k, correlation):
    found = genac.Gaussian(correlation).cdf(stats.norm.cdf([h, k]))
    assert found == pytest.approx(float(below(h, k, correlation)), 1e-5, abs=0)


def test_two_ranges_under_a_mixture_agree_with_the_quadrature():
    rng = np.random.default_rng(0)
    factors = np.tril(rng.normal(size=(2, 3, 3)), -1) + np.eye(3)
    parts = (
        np.log([0.3, 0.7]),
        *rng.normal(size=(2, 2, 3)),
        factors,
        [-1.0, 0.5],
        np.log([0.4, 0.6]),
    )
    copula = Mixture([LatentMixture(*(torch.tensor(np.array(part)) for part in parts))])
    lower, upper = np.sort(rng.random((2, 40, 3)), axis=0)
    lower[:10], upper[5:20, 1] = 0, 1
    lower[:, 2] = upper[:, 2] = np.where(np.arange(40) % 2, upper[:, 2], np.nan)
    # A gradient takes the quadrature.
    integrated = copula.log_interval_prob(torch.tensor(lower), torch.tensor(upper).requires_grad_())
    found = copula.log_interval_prob(lower, upper)
    assert found == pytest.approx(integrated.detach().numpy(), abs=1e-5)


@pytest.mark.parametrize("how", ["all", "any"])
def test_resamples_that_equal_the_model_give_a_band_of_no_width(how):
    table = normal(3000)
    model = model_of(genac.Gaussian(0.6), table.assign(a=table.a.round(2)), tails="pareto")
    curve = with_resamples(model, model).contour("a", "b", 0.02, how)
    for name in "ab":
        assert (curve[f"high:{name}"] - curve[f"low:{name}"]).quantile(0.9) < 0.015
    assert (np.diff(curve.a) * np.diff(curve.b) <= 1e-3).all()


def test_a_band_runs_from_the_low_resamples_to_the_high_ones():
    shifts = np.linspace(-0.6, 1.2, 19)
    resamples = [known(genac.Gumbel(2), ("norm", x, 1), ("norm", 2 * x, 1)) for x in shifts]
    curve = with_resamples(known(genac.Gumbel(2), NORMAL, NORMAL), *resamples).contour(
        "a", "b", 0.01
    )
    # A 90% interval of 19 answers runs from the least to the greatest.
    for edge, shift in ("low:a", -0.6), ("high:a", 1.2), ("low:b", -1.2), ("high:b", 2.4):
        assert curve[edge].to_numpy() == pytest.approx(curve[edge[-1]] + shift, abs=0.01)


def test_a_contour_lies_in_its_band_where_all_resamples_lie_to_one_side():
    model, shifted = (known(genac.Gumbel(2), *[("norm", mean, 1)] * 2) for mean in (0, 1))
    curve = with_resamples(model, shifted).contour("a", "b", 0.01)
    assert curve["low:a"].equals(curve.a)
    assert curve["high:a"].to_numpy() == pytest.approx(curve.a + 1, abs=0.01)


def test_the_band_beside_a_grade_is_that_of_the_other_column():
    table = normal(2000).assign(a=lambda rows: pd.qcut(rows.a, 5, labels=False))
    model, shifted = (model_of(genac.Gaussian(0.6), table.add([0, shift])) for shift in (0, 1))
    curve = with_resamples(model, shifted).contour("a", "b", 0.05)
    assert {*curve.a} == {0, 1, 2, 3} and curve["high:a"].equals(curve.a)
    assert curve["high:b"].to_numpy() == pytest.approx(curve.b + 1, abs=0.02)


@pytest.mark.parametrize(
    ("thresholds", "how", "leaves_storms"),
    [
        ({0: 1.0}, "all", True),
        ({0: 1.0, 1: 1.0}, "all", False),
        ({0: 1.0}, "any", True),
        ({0: 1.0, 1: 1.0}, "any", False),
        ({0: 1.0, 1: 3.0}, "any", True),
    ],
)
def test_a_contour_that_reaches_outside_the_storms_gets_a_warning(thresholds, how, leaves_storms):
    state = state_of(known(genac.Gumbel(2), NORMAL, NORMAL))
    process = replace(state.process, innovations=replace(state.joint, thresholds=thresholds))
    with warnings.catch_warnings(record=True, action="always") as caught:
        genac.Model(replace(state, process=process)).contour("a", "b", 0.01, how)
    assert any("below the threshold" in str(w.message) for w in caught) == leaves_storms


def test_a_contour_has_no_pair_that_cannot_be_exceeded():
    table = normal(1000) > 0.5
    curve = genac.fit(table, "gaussian").contour("a", "b", 0.05)
    assert curve[["a", "b"]].to_numpy().tolist() == [[0, 0]]
    assert curve.probability[0] == pytest.approx(table.all(axis=1).mean(), rel=0.05)


def test_a_design_event_on_a_flat_arm_is_called_that(cli):
    # Independent columns, of which a heavy tail makes the second's high values the less dense.
    model = known(genac.Gumbel(1), ("expon", 0, 1), ("genpareto", 0.5, 0, 1))
    curve = model.contour("a", "b", 0.01)
    design = curve[curve.design_event].iloc[0]
    assert curve.attrs["flat_arm"] == "b" and design.b < 0.1
    assert curve.attrs["design_exceedances"][0] == pytest.approx(np.exp(-design.a))
    model.save("arm.json")
    assert "flat arm of the contour: 'b' is not extreme" in cli("contour", "arm.json", "a", "b")[2]
    known(genac.Gumbel(2), *[("norm", 0, 1)] * 2).save("corner.json")
    for period in 100, 2:
        assert "flat arm" not in cli("contour", "corner.json", "a", "b", "--period", period)[2]


def test_only_a_terminal_gets_a_progress_bar(cli, monkeypatch):
    known(genac.Gumbel(2), *[("norm", 0, 1)] * 2).save("m.json")
    assert "contour:" not in cli("contour", "m.json", "a", "b")[2]
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "contour:   0%" in cli("contour", "m.json", "a", "b")[2]


def test_the_plot_keeps_the_extreme_rows_and_whole_names(cli, drawn, monkeypatch):
    monkeypatch.setattr("genac.experiments.report.answer_plots.MOST_DOTS", 100)
    monkeypatch.setattr("genac.experiments.report.answer_plots.SQUARES", 20)
    names = ["significant wave height at the outer buoy, as the mean of the highest third (m)", "b"]
    table = normal(1000).set_axis(names, axis=1)
    table.to_csv("t.csv", index=False)
    cli("train", "data.path=t.csv", "model=gaussian", "plots=false", "hydra.run.dir=run")
    assert cli("contour", "run", *names, "--period", 20, "--plot", "c.png")[0] == 0
    dots = np.array(drawn[0].collections[0].get_offsets())
    assert len(dots) < 600 and drawn[0].get_xlabel().split() == names[0].split()
    for score in table[names[0]], -table.b, table.sum(axis=1), table.b - table[names[0]]:
        for row in table.loc[score.nlargest(3).index].to_numpy():
            assert np.isclose(dots, row).all(1).any()


@pytest.mark.parametrize(
    ("typed", "ticks", "value"),
    [
        (lambda a: pd.qcut(a, 3, ["low", "mid", "top"]), "low mid top", "(low|mid)"),
        (lambda a: a > 0, "False True", "False"),
        (lambda a: (a > -1) + 1 * (a > 0.5), r"(−?\d ?)+", r"\d"),
        (lambda a: pd.to_timedelta(a + 9, unit="h"), r"(\d{5} ?)+", r"\d\d,\d{3} s"),
    ],
    ids=["grades", "booleans", "counts", "durations"],
)
def test_a_typed_column_is_drawn_and_told_in_its_own_terms(cli, drawn, typed, ticks, value):
    table = normal(400)
    genac.fit(table.assign(a=typed(table.a)), "gaussian", columns=["a", "b"]).save("m.json")
    status, _, said = cli("contour", "m.json", "a", "b", "--period", 20, "--plot", "c.png")
    assert status == 0 and re.search(f"pair: a {value}, b", said)
    assert re.fullmatch(ticks, " ".join(tick.get_text() for tick in drawn[0].get_xticklabels()))


@pytest.mark.parametrize(
    ("figures", "least", "texts"),
    [
        ([101_301.26, 101_301.52], 4, ["101,301.3", "101,301.5"]),
        ([0.9991, 0.9996], 2, ["0.9991", "0.9996"]),
        ([0.00041, 0.00107, 0.00213], 2, ["0.00041", "0.0011", "0.0021"]),
        ([-1.0012, -1.0016], 3, ["-1.0012", "-1.0016"]),
        ([0.3, 0.1 + 0.2, np.inf], 3, ["0.3", "0.3", "inf"]),
        ([0, 999.7, 2.5e12], 3, ["0", "1,000", "2.5e+12"]),
    ],
)
def test_figures_get_the_digits_that_tell_them_apart(figures, least, texts):
    assert [significant(x, digits_apart(figures, least)) for x in figures] == texts


def test_no_command_prints_an_interval_with_equal_ends(cli, monkeypatch):
    simulate(monkeypatch, 4000)
    genac.fit(normal(400) + 101_300, "gaussian", tails="pareto", resamples=4).save("m.json")
    questions = ["contour a b --period 20", "risk --weights a=1", "probability a>101297.7"]
    for command, *rest in map(str.split, questions):
        said = "".join(cli(command, "m.json", *rest)[1:])
        spans = re.findall(r"(\d[\d,.]*) to (\d[\d,.]*)", said)
        assert len(spans) == 2 and all(low != high for low, high in spans), said
        assert "e+05" not in said
