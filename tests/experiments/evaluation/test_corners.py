"""The verdict's test of each pair's corners."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom
from support import FIXTURES

import genac
from genac.experiments.evaluation.corner_search import _rows_in_order
from genac.experiments.evaluation.corners import corner_test
from genac.experiments.evaluation.record import Metrics
from genac.experiments.report.summary import details, headline
from genac.model.options import Options
from genac.model.preparing.plan import Plan
from genac.tables.table import ABOVE, Table

RELEASED = json.loads((FIXTURES / "v1/finished/metrics.json").read_text())


def summary(stored):
    metrics = Metrics.parse(stored, "")
    return f"{headline(metrics)} {details(metrics)}"


def judged(values, copula, sides=None, pool=None):
    table = Table.exact(pd.DataFrame(values))
    table = table if sides is None else Table(table.values, sides.astype(np.int8))
    pool = copula.sample(3000, seed=99) if pool is None else pool
    return corner_test(table, np.arange(copula.dim), copula, pool, len(values))


def held(u, rows, seed=0):
    """Each row lasts for `rows` on average, which leaves the copula as it is."""
    return u[np.cumsum(np.random.default_rng(seed).random(len(u)) < 1 / rows)]


def test_a_corner_has_its_counts_and_its_binomial_p_value():
    u, model = genac.Frank(3).sample(1999, seed=0), genac.Clayton(2)
    corner = judged(u, model).failed
    level, ranks = corner.levels[0], pd.DataFrame(u).rank().to_numpy() / 2000
    assert corner.ends == ["lowest", "lowest"] and corner.levels == [level, level]
    assert corner.count == (ranks <= level).all(1).sum() and not corner.undecided
    trials, rate = round(2000 * level), (2 * level**-2 - 1) ** -0.5 / level
    assert corner.expected == pytest.approx(trials * rate) and corner.dispersion < 1.2
    # Four corners, four levels and two directions.
    exact = 32 * binom.cdf(corner.count, trials, rate)
    assert np.log(corner.p_value) == pytest.approx(np.log(exact), rel=0.2)


def test_more_pairs_and_fewer_training_rows_raise_a_corners_p_value():
    u = genac.Frank(3, 6).sample(1999, seed=0)

    def failed(dim, train_rows):
        table, model = Table.exact(pd.DataFrame(u[:, :dim])), genac.Clayton(2, dim)
        return corner_test(table, np.arange(2), model, model.sample(3000, 99), train_rows).failed

    alone, among_many, barely_trained = failed(2, 1999), failed(6, 1999), failed(2, 500)
    # The searched pair may be the worst of all 15.
    assert among_many.p_value / alone.p_value == pytest.approx(15)
    # The count has the variance of 1,999 rows, and the fit that of 500, which are among them.
    assert barely_trained.dispersion / alone.dispersion == pytest.approx(1999 / 500 - 1)
    assert np.log(barely_trained.p_value) > np.log(alone.p_value) / 2


def test_one_opposed_corner_of_a_wide_table_is_named():
    truth = genac.Frank(2, 20)
    u = truth.sample(2000, seed=0)
    u[np.argsort(u[:, 4])[:15], 17] += 1
    corner = judged(u, truth).failed
    assert (corner.columns, corner.ends) == ([4, 17], ["lowest", "highest"])
    assert corner.count > 5 * corner.expected


@pytest.mark.parametrize("how", ["runs", "narrow ties", "gaps", "censored together"])
def test_a_right_model_seldom_fails(how):
    truth, tests = genac.Gumbel(4), []
    pool, *tables = truth.sample(21 * 1000, seed=0).reshape(21, 1000, 2)
    for seed, u in enumerate(tables):
        noise = np.random.default_rng(seed).random(u.shape)
        bound = noise[:, :1] ** 0.3
        values, sides = {
            "runs": (held(u, 10, seed), None),
            "narrow ties": (np.ceil(60 * u), None),
            "gaps": (np.where(noise < 0.3, np.nan, u), None),
            "censored together": (np.minimum(u, bound), ABOVE * (u > bound)),
        }[how]
        tests.append(judged(values, truth, sides, pool))
    assert sum(test.failed is not None for test in tests) <= 1


def test_ties_and_gaps_hide_no_misfit():
    u = genac.Gumbel(2).sample(3000, seed=0)
    values = np.ceil(30 * u)
    values[::5, 0] = np.nan
    corner = judged(values, genac.Clayton(2)).failed
    assert corner.ends == ["highest", "highest"] and not corner.undecided
    edges = np.nanquantile(values, 1 - np.array(corner.levels) / 1.05, axis=0).diagonal()
    assert corner.count == (values >= edges).all(1).sum() > 2 * corner.expected


def test_one_storm_is_no_proof_but_as_many_rows_apart_are():
    truth = genac.Frank(1)
    u = truth.sample(4000, seed=0)
    u[1000:1020] += 1
    storm = judged(u, truth)
    assert storm.failed is None and storm.unsettled.count == 20
    assert judged(np.random.default_rng(0).permutation(u), truth).failed.count == 20


@pytest.mark.parametrize(
    "choices",
    [{"holdout": "random"}, {"holdout": "chronological"}, {"holdout": "none"},
     {"holdout": "random", "validation_share": 0.2, "split": 3}],
)  # fmt: skip
def test_held_out_rows_return_to_their_places(choices):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"row": np.arange(200.0), "x": rng.random(200)}, rng.permutation(200))
    plan = Plan.of(Table.exact(frame), Options("gumbel", test_share=0.25, **choices))
    rows = _rows_in_order(plan).values["row"]
    assert rows.is_monotonic_increasing and len(rows) == 200 - len(plan.validation or ())


@pytest.mark.judged_in_full
def test_the_verdict_names_a_corner_whatever_the_bulk_shows(cli):
    u = genac.Frank(3, 3).sample(3000, seed=0)
    u[::200, 1:] += 1
    pd.DataFrame(u, columns=list("abc")).to_csv("t.csv", index=False)
    _, out, _ = cli("train", "data.path=t.csv", "model=frank", "plots=false", "hydra.run.dir=run")
    out, metrics = " ".join(out.split()), json.loads(Path("run/metrics.json").read_text())
    assert "'b' is in its highest 0.5% and 'c' is in its highest 0.5%" in out
    assert "the data have 15. That is too few in the model, beyond chance" in out
    assert "model=auto" in out
    metrics["goodness_of_fit"]["p_value"] = 0.5
    out = " ".join(summary(metrics).split())
    assert "bulk of the held-out rows" in out and "could have come" not in out
    # The same counts, had they come in one run.
    metrics["corners"] |= {"failed": None, "unsettled": metrics["corners"]["failed"]}
    out = " ".join(summary(metrics).split())
    assert (
        "neither confirm nor" in out and "could have come" not in out and "beyond chance" not in out
    )


def test_an_older_run_is_reported_without_corners():
    assert "corners" not in RELEASED and "corner" not in summary(RELEASED)
