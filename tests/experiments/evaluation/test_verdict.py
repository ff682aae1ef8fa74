"""How a run is judged and shown."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import kendalltau
from support import FIXTURES, node

import genac
from genac.copula.intervals import Intervals
from genac.copula.reflections import Reflected
from genac.experiments.evaluation.goodness import (
    Coarsening,
    goodness_of_fit,
    recorded_like,
    simulated,
)
from genac.experiments.evaluation.metrics import difference
from genac.experiments.evaluation.record import Metrics
from genac.experiments.evaluation.tail_concentration import Tails
from genac.experiments.report.figures import fit_axis
from genac.experiments.report.summary import details, headline
from genac.model.preparing.pseudo_observations import pseudo_observations
from genac.tables.table import ABOVE, Table

RELEASED = json.loads((FIXTURES / "v1/finished/metrics.json").read_text())


def train(cli, *arguments):
    """The summary on one line, and the metrics."""
    status, out, err = cli("train", *arguments, "hydra.run.dir=run")
    assert status == 0, err
    return " ".join(out.split()), json.loads(Path("run/metrics.json").read_text(encoding="utf-8"))


def summary(stored):
    metrics = Metrics.parse(stored, "")
    return f"{headline(metrics)} {details(metrics)}"


def verdict_on(**losses):
    """Of a run in which each row loses this much to each rival."""
    rows = {"train": 600, "test": len(losses["independence"])}
    gaps = {rival: difference(values).model_dump() for rival, values in losses.items()}
    test = gaps["independence"]["mean"]
    nll = {"test": test} | {rival: test - gap["mean"] for rival, gap in gaps.items()}
    return " ".join(summary(RELEASED | {"rows": rows, "difference": gaps, "nll": nll}).split())


def coarse(u, seed=100):
    """60% zeros in the first column, a third of the second censored, and gaps in any others."""
    noise, sides = np.random.default_rng(seed).random(u.shape), np.zeros(u.shape, np.int8)
    values = np.where(noise < 0.1, np.nan, u)
    values[:, 0], values[:, 1] = u[:, 0].clip(min=0.6), np.minimum(u[:, 1], noise[:, 1] ** 0.5)
    sides[values[:, 1] < u[:, 1], 1] = ABOVE
    return pseudo_observations(Table(pd.DataFrame(values), sides), "ranks", "intervals")


@pytest.mark.judged_in_full
def test_independent_claims_beat_nothing(cli):
    out, metrics = train(cli, f"data.path={FIXTURES}/cases/independent_claims.csv", "plots=false")
    assert "look independent" in out and "beats" not in out and "Tied" in out
    assert abs(metrics["nll"]["test"]) < 0.01 and metrics["nll"]["independence"] == 0
    assert list(metrics["reading"]["tied"].values()) == pytest.approx([0.8, 0.8], abs=0.05)
    assert "look independent" in Path("run/report.html").read_text(encoding="utf-8")


@pytest.mark.judged_in_full
def test_twenty_peaks_are_too_few_to_judge(cli):
    out, _ = train(cli, f"data.path={FIXTURES}/cases/twenty_peaks.csv", "plots=false")
    assert "too few rows to judge" in out
    assert not any(claim in out for claim in ("beats", "within noise", "could have come"))


def test_a_ruinous_row_is_no_noise():
    noise = np.random.default_rng(0).normal(0, 0.3, 200)
    ruined = np.append(noise[1:], 1e4)
    assert difference(ruined).mean < 1.1 * difference(ruined).standard_error
    assert "ties, within noise, with the Gauss" in verdict_on(
        gaussian=noise, independence=noise - 1
    )
    lost = verdict_on(gaussian=ruined, independence=ruined - 1)
    assert "loses to the Gaussian" in lost and "a few rows" in lost and "model=auto" in lost
    # Nor does one row make a win.
    assert "beats the Gauss" not in verdict_on(gaussian=-ruined, independence=noise - 1)


def test_a_steady_but_negligible_gain_is_no_win():
    noise = np.random.default_rng(0).normal(0, 1e-3, 200)
    assert "beats the Gauss" not in verdict_on(gaussian=noise - 0.001, independence=noise - 1)
    assert "beats the Gauss" in verdict_on(gaussian=noise - 0.1, independence=noise - 1)


def test_dependence_that_only_a_rival_finds_is_not_called_independence():
    noise = np.random.default_rng(0).normal(0, 0.01, 200)
    out = verdict_on(gaussian=noise + 0.5, independence=noise)
    assert "loses to the Gaussian" in out and "look independent" not in out


@pytest.mark.judged_in_full
def test_a_u_shape_is_not_called_independence(cli):
    x, noise = np.random.default_rng(0).normal(size=(2, 200))
    x = np.append(x, -x)
    np.save("u.npy", np.column_stack([x, np.sin(3 * abs(x)) + np.resize(noise, 400) / 10]))
    out, _ = train(cli, "data.path=u.npy", "plots=false")
    assert "look independent" not in out and "differ from" in out and "model=auto" in out


def test_a_released_runs_summary():
    out = " ".join(summary(RELEASED).split())
    assert "-0.2077 ± 0.0637" in out and "Joe 1.86, 'c' flipped" in out
    assert "tau 0.225 in the whole tree, between c and group 1" in out


def test_simulated_rows_are_recorded_as_the_data_were():
    truth = genac.Clayton(3, 3)
    cells, drawn = coarse(truth.sample(4000, seed=0)), truth.sample(4000, seed=1)
    alike = Coarsening(cells, np.random.default_rng(0))(drawn)
    assert (np.isnan(alike.lower) == np.isnan(cells.lower)).all()
    np.testing.assert_array_equal(np.sort(alike.middle, axis=0), np.sort(cells.middle, axis=0))
    many = recorded_like(cells, simulated(truth))
    data, model = (kendalltau(*rows.middle[:, :2].T).statistic for rows in (cells, many))
    assert model == pytest.approx(data, abs=0.025) and data < truth.kendall_tau() - 0.1


def test_tail_concentration_of_a_negative_pair():
    copula, q = Reflected(genac.Clayton(2), np.array([False, True])), np.array([0.05])
    tails = Tails.at(q, copula.kendall_tau_matrix())
    model, rows = tails.of_copula(copula), Intervals.exact(copula.sample(50_000, seed=0))
    assert model[0] == pytest.approx((2 * q**-2 - 1) ** -0.5 / q)
    assert tails.of_rows(rows) == pytest.approx(model, abs=0.03)


def test_tails_compare_like_with_like():
    truth = genac.Clayton(3)
    tails = Tails.at(np.array([0.05, 0.2]), truth.kendall_tau_matrix())
    cells, exact, pool = (
        coarse(truth.sample(5000, seed=0)),
        tails.of_copula(truth),
        simulated(truth),
    )
    data, noise = tails.of_rows(cells), tails.noise(cells, pool)
    assert (abs(data - tails.as_recorded(exact, cells, pool)) < 3 * noise).all()
    assert (exact[0] - data[0] > 10 * noise[0]).all()


@pytest.mark.parametrize(
    "record", [lambda u, seed: Intervals.exact(u), coarse], ids=["exact", "coarse"]
)
def test_p_values_are_uniform_under_the_truth_and_small_otherwise(record):
    truth = genac.Gumbel(2.5, 3)

    def p_values(model, tables, rows):
        pool, drawn = simulated(model), truth.sample(tables * rows, seed=10).reshape(-1, rows, 3)
        recorded = [record(u, seed) for seed, u in enumerate(drawn, 100)]
        return np.array([goodness_of_fit(cells, pool, 1000, np.eye(3))[0] for cells in recorded])

    right = p_values(truth, 40, 100)
    assert (right <= 0.05).sum() <= 6 and 0.3 < right.mean() < 0.7
    assert (p_values(genac.Clayton(3, 3), 4, 500) <= 0.05).all()


def test_the_misfit_of_a_wide_table_is_found_and_named():
    others = [j for j in range(40) if j not in (17, 31)]
    truth = genac.Nested(**node("clayton", 1, *others, node("clayton", 6, 17, 31)))
    flat = genac.Clayton(1, 40)
    suspicion = abs(truth.kendall_tau_matrix() - flat.kendall_tau_matrix())
    rows = Intervals.exact(truth.sample(300, seed=0))
    assert goodness_of_fit(rows, flat.sample(4000, seed=1), 900, suspicion) == (0.005, [17, 31])


@pytest.mark.judged_in_full
def test_the_pair_whose_tails_fit_worst_comes_first(cli):
    u = genac.Frank(5, 5).sample(1200, seed=0)
    # Column 3 follows column 1 in its lowest tenth.
    u[:, 3] = np.where(u[:, 1] < 0.1, u[:, 1], 0.1 + 0.9 * u[:, 3])
    frame = pd.DataFrame(u * [1, 1, 1, -1, 1], columns=list("abcde"))
    frame.to_csv("five.csv", index=False)
    out, metrics = train(cli, "data.path=five.csv", "model=student_t", "plots=false")
    worst = metrics["pairs"][0]
    assert worst["columns"] == ["b", "d"] and worst["opposed"] and "6 of 10 pairs" in out
    assert worst["lower"]["data"] == pytest.approx(1, abs=0.05)
    drawn = genac.load("run").copula.sample(100_000, seed=0)[:, [1, 3]]
    both = ((drawn[:, 0] < 0.05) & (drawn[:, 1] > 0.95)).mean()
    assert worst["lower"]["model"] == pytest.approx(both / 0.05, abs=0.03)


def test_long_tails_get_log_axes():
    z = np.random.default_rng(0).normal(size=2000)
    columns = [z, 1 + np.exp(1.5 * z), np.exp(2 * z) * (z > 0.8), np.sinh(2 * z), np.zeros(9)]
    for values, scale in zip(columns, ["linear", "log", "asinh", "asinh", "linear"], strict=True):
        axes = Figure().subplots()
        axes.plot(values, values)
        assert fit_axis(axes, "x", values) == (scale != "linear") and axes.get_xscale() == scale
