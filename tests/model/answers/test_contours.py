"""A contour's closed forms, band, design event and plot."""

import re
import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known_models import NORMAL, known, model_of, with_resamples
from matplotlib.figure import Figure
from scipy import stats
from support import node

import genac
from genac.model.model import state_of

pytestmark = pytest.mark.filterwarnings("ignore::genac.GenacWarning")


def normal(rows):
    return pd.DataFrame(stats.norm.ppf(genac.Gaussian(0.6).sample(rows, 0)), columns=["a", "b"])


@pytest.fixture
def drawn(monkeypatch):
    """The axes of each figure that is saved."""
    axes = []

    def save(figure, path, **options):
        axes.append(figure.axes[0])
        path.write_bytes(b"")

    monkeypatch.setattr(Figure, "savefig", save)
    return axes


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


@pytest.mark.parametrize("how", ["all", "any"])
@pytest.mark.parametrize(
    ("copula", "flips"),
    [
        (genac.Gumbel(2), None),
        (genac.Clayton(2), [True, False]),
        (genac.Nested("gumbel", 1.5, [2, node("gumbel", 4, 0, 1)]), None),
        (genac.Gaussian(0.6), None),
    ],
    ids=["flat", "reflected", "nested", "mixture"],
)
def test_contours_agree_with_closed_forms(copula, flips, how):
    curve = known(copula, *[NORMAL] * copula.dim, flips=flips).contour("a", "b", 0.01, how)
    u, v = stats.norm.cdf(curve[["a", "b"]]).T
    if flips:
        below = v - ((1 - u) ** -2 + v**-2 - 1) ** -0.5
    elif isinstance(copula, genac.Gaussian):
        below = stats.multivariate_normal(cov=copula.correlation).cdf(curve[["a", "b"]])
    else:
        theta = 2 if copula.dim == 2 else 4
        below = np.exp(-(((-np.log(u)) ** theta + (-np.log(v)) ** theta) ** (1 / theta)))
    assert len(curve) > 50 and curve.design_event.sum() == 1
    assert (1 - below if how == "any" else 1 - u - v + below) == pytest.approx(0.01, rel=0.01)
    if not flips:
        # By symmetry.
        design = curve[curve.design_event].iloc[0]
        assert design.a == pytest.approx(design.b, abs=0.02)


def test_a_contour_of_tied_values_keeps_its_probability():
    u = genac.Gumbel(2).sample(3000, seed=0)
    table = pd.DataFrame({"a": stats.poisson(6).ppf(u[:, 0]), "b": u[:, 1]})
    model = model_of(genac.Gumbel(2), table)
    curve = model.contour("a", "b", 0.05)
    assert len(curve) >= 5 and (curve.a % 1 == 0).all()
    for a, b in curve[["a", "b"]].to_numpy():
        levels = [(table.a <= a).mean(), (table.b <= b).mean()]
        assert genac.Gumbel(2).survival(levels) == pytest.approx(0.05, rel=0.02)
    with pytest.raises(genac.InputError, match="tails=pareto"):
        model.contour("a", "b", 1e-5)
