"""Columns that others determine: copies, near copies and totals."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from support import CASES, latent

import genac
from genac.mixture.copula import Mixture
from genac.model.preparing.redundancy import find_totals
from genac.tables.table import Table


def one_row_moved(rows=500, seed=0):
    a, b, c = np.random.default_rng(seed).normal(size=(3, rows))
    return pd.DataFrame({"a": a, "copy": np.where(a == a.min(), 0.3, -a), "b": b, "c": b + c})


@pytest.mark.filterwarnings("ignore::genac.GenacWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda: pd.read_csv(CASES / "kg_and_lb.csv"),
        *(partial(one_row_moved, seed=seed) for seed in (0, 7)),
    ],
)
def test_a_near_copy_leaves_the_other_pairs_alone(make):
    model = genac.fit(table := make(), model="mixture")
    errors = model.sample(10_000, seed=0).corr("kendall") - table.corr("kendall")
    assert errors.abs().max(axis=None) < 0.04
    event = {name: (table[name].median(), None) for name in table.columns[[0, -1]]}
    share = (table[list(event)] > table[list(event)].median()).all(axis=1).mean()
    assert model.probability(event) == pytest.approx(share, abs=0.04)


def test_a_stored_mixture_that_is_all_but_singular_still_answers():
    member = latent(2, 3, seed=0)
    factors = member.factors.clone()
    factors[:, 1] = factors[:, 0]
    factors[:, 1, 1] = 1e-9
    copula = Mixture([replace(member, factors=factors)])
    assert 0 < copula.survival([0.5, np.nan, 0.5]) < 0.5
    assert np.isfinite(copula.conditional_cdf([0.4, 0.4, np.nan])[:2]).all()
    assert copula.sample(5, seed=0, given={2: (0.9, None)}).shape == (5, 3)


def test_one_refusal_lists_all_copies_and_the_columns_that_run(cli):
    table = one_row_moved(100)
    table.loc[:9, "copy"] += 1  # So that the training rows hold no mirror image of a.
    table.assign(**{"twice a": 2 * table.a, "minus": -table.b}).to_csv("t.csv", index=False)
    status, _, err = cli("train", "data.path=t.csv")
    assert status == 2 and "'a' and 'twice a' are identical; 'b' and 'minus' are mirror" in err
    key = re.search(r"'(data.columns=\S+)'", err)[1]
    assert key == "data.columns=[a,copy,b,c]"
    assert cli("train", "data.path=t.csv", key, "model=gaussian", "plots=false")[0] == 0


def test_risk_leaves_a_total_out_unless_it_has_a_weight(tmp_path):
    table = pd.read_csv(CASES / "parts_and_total.csv")
    with pytest.warns(genac.GenacWarning, match="'Total' is the sum of"):
        genac.fit(table, "clayton").save(tmp_path / "model.json")
    model, expected = genac.load(tmp_path / "model.json"), table.Total.quantile(0.9)
    assert model.risk(level=0.9).value_at_risk == pytest.approx(expected, rel=0.15)
    assert model.risk({"Total": 1}, level=0.9).value_at_risk == pytest.approx(expected, rel=0.03)


@pytest.mark.filterwarnings("ignore::genac.GenacWarning")
@pytest.mark.parametrize(
    ("derive", "expected"),
    [
        (lambda a, b, c: {"claims": a + b, "a": a, "b": b, "c": c}, ["claims"]),
        (lambda a, b, c: {"a": a, "b": b, "d": a - b}, ["d"]),
        (lambda a, b, c: {"gross": a + b, "ceded": b, "net": a}, ["net"]),
        (lambda a, b, c: {"t": a + b + c, "a": a, "b": b, "s": a + b, "c": c}, ["t", "s"]),
        (lambda a, b, c: {"a": a, "b": b, "t": a + b + 50 * (a == a.max())}, ["t"]),
        (lambda a, b, c: {"a": a, "b": b, "nearly": a + b + c / 10}, []),
        (lambda a, b, c: {"a": a > 9, "b": (a > 9) & (b > 5), "c": c > 12}, []),
    ],
)
def test_sums_and_differences_are_found_up_to_rounding(derive, expected):
    parts = np.random.default_rng(0).lognormal(2, 1, (3, 300))
    table = pd.DataFrame(derive(*parts), dtype=float).round(1)
    assert table.columns[find_totals(Table.exact(table))].tolist() == expected


@pytest.mark.parametrize(
    ("signs", "rule"),
    [
        ([1, 1], "the sum of 'a', 'b'"),
        ([1, -1], "'a' minus 'b'"),
        ([-1, -1], "minus the sum of 'a', 'b'"),
    ],
)
def test_the_warning_gives_a_totals_rule(signs, rule):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)), columns=["a", "b"])
    with pytest.warns(genac.GenacWarning, match=f"Column 'total' is {rule}. Samples"):
        find_totals(Table.exact(table.assign(total=table @ signs)))


def test_a_row_that_breaks_a_near_copy_is_not_left_out_in_silence():
    with pytest.warns(genac.GenacWarning, match=r"'a' and 'copy' repeat.*\(1 of 500\)"):
        genac.fit(one_row_moved(), model="gaussian")
