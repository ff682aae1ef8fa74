"""A model reads later rows as it read its own, and `impute` gives them back as they were given."""

import tracemalloc
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import genac

pytestmark = pytest.mark.filterwarnings("ignore::genac.GenacWarning")
QUICK = "model=gaussian", "resamples=0", "plots=false", "hydra.run.dir=run"
Z = stats.multivariate_normal(cov=[[1, 0.9], [0.9, 1]]).rvs(400, 0)
TABLE = pd.DataFrame({"x": 5 + Z[:, 0], "y": np.exp(Z[:, 1])}).round(2)
MODEL = genac.fit(TABLE, "gaussian")


def test_flags_and_missing_codes_are_remembered_and_can_be_overridden(cli):
    table = TABLE.assign(y=TABLE.y.clip(upper=3), cut=1 * (TABLE.y > 3))
    table.assign(x=table.x.mask(table.index % 9 == 0, -777)).to_csv("t.csv", index=False)
    assert cli("fit", "t.csv", "data.missing=-777", "data.censored={y:cut}", *QUICK)[0] == 0
    model, frame = genac.load("run"), pd.read_csv("t.csv")
    for rows in "t.csv", frame:
        assert model.table_count(rows, ["y>4"]).undecided == table.cut.sum()
        assert model.impute(rows).x.astype(float).min() > 0
    assert (
        '"undecided": 0'
        in cli("probability", "run", "y>4", "--data", "t.csv", "--censored", "y=", "--json")[1]
    )
    assert "-777" in cli("impute", "run", "t.csv", "--missing", "-9")[1]


def test_a_filled_gap_gets_its_flag():
    table = TABLE.assign(y=TABLE.y.clip(upper=3), cut=1 * (TABLE.y > 3))
    model = genac.fit(table, "gaussian", censored={"y": "cut"})
    filled = model.impute(pd.DataFrame({"x": [4.0, 7.5], "y": np.nan, "cut": np.nan}))
    assert filled.cut.tolist() == [0, 1] and filled.y[1] == 3


def test_a_stata_files_labels_are_read_as_in_the_fit(cli):
    table = TABLE.assign(sex=pd.Categorical(np.where(TABLE.x > 5, "m", "f")))
    table.loc[2, "sex"] = np.nan
    table.to_stata("t.dta", write_index=False)
    assert cli("fit", "t.dta", "data.categories=true", *QUICK)[0] == 0
    assert genac.load("run").impute("t.dta").sex.tolist() == [*np.where(TABLE.x > 5, "m", "f")]


def test_rows_that_may_be_storms_or_a_series_are_refused_until_the_user_says(cli):
    series = TABLE.rolling(4).mean().dropna().reset_index(drop=True)
    model = genac.fit(series, "gaussian", events={"peaks": "x", "threshold": 5.5, "gap": 1})
    assert len(model.score(model.sample(3, seed=0))) == 3
    model.save("model.json")
    Path("t.csv").write_text("x,y\n5.6,2\n5.9,2\n5.7,2\n")
    status, _, err = cli("score", "model.json", "t.csv")
    assert status == 2 and "--rows-are" in err
    for kind, rows in ("events", 3), ("series", 1):
        assert cli("score", "model.json", "t.csv", "--rows-are", kind)[1].count("\n") == 1 + rows


def test_empty_rows_and_percentages_stay(tmp_path):
    (tmp_path / "t.csv").write_text("x,y\n,\n5,100%\n,\n6,\n\n,\n")
    filled = MODEL.impute(tmp_path / "t.csv")
    assert filled.x[[3, 5]].tolist() == ["5", "6"] and len(filled) == 5
    median = MODEL.predict(pd.DataFrame({"x": [6]}), "y").y[0]
    assert filled.y[5] == f"{100 * median:.0f}%"


def test_a_workbooks_numbers_stay_as_written(tmp_path):
    TABLE.to_excel(tmp_path / "t.xlsx", index=False)
    assert MODEL.impute(tmp_path / "t.xlsx").y[:20].tolist() == [f"{y:g}" for y in TABLE.y[:20]]


def test_narrow_and_decimal_types_hold_their_fills():
    model = genac.fit(TABLE.assign(x=(40 * TABLE.x).round()), "gaussian")
    decimals = pd.array([Decimal("1.25"), None], pd.ArrowDtype(pa.decimal128(6, 2)))
    rows = pd.DataFrame({"x": pd.array([None, 120], "Int8"), "y": decimals})
    filled = model.impute(rows)
    assert filled.y.dtype == rows.y.dtype and filled.x[0] > 127
    assert np.array_equal(filled.astype(float), model.impute(rows.astype(float)))


def test_a_declared_level_called_na_is_a_level_in_later_files_too(tmp_path):
    table = TABLE.assign(region=pd.Categorical(np.where(TABLE.x > 5, "NA", "EU")))
    model = genac.fit(table, "gaussian", categories=True)
    (tmp_path / "t.csv").write_text("x,y,region\n3,1,NA\n7,3,\n")
    assert model.impute(tmp_path / "t.csv").region.tolist() == ["NA", "NA"]
    with pytest.raises(genac.InputError, match="takes no censoring flag"):
        genac.fit(table.assign(cut=0), categories=True, censored={"region": "cut"})


def test_a_gap_below_a_detection_limit_is_written_as_a_bound():
    model = genac.fit(TABLE.assign(y=np.where(TABLE.y < 1, "<1", TABLE.y.astype(str))), "gaussian")
    low, high = model.impute(pd.DataFrame({"x": [3.5, 6], "y": np.nan})).y
    assert low in ("<1", "<1.0") and high > 1


def test_a_positive_column_is_not_rounded_to_0():
    model = genac.fit(TABLE.assign(y=(12 * TABLE.y).round().clip(1)), "gaussian", tails="pareto")
    y = model.sample(100_000, seed=0).y
    assert y.min() == 1 and model.probability({"y": (None, 0)}) == 0
    assert (y == 1).mean() == pytest.approx(model.probability({"y": 1}), rel=0.1)


@pytest.mark.parametrize(
    ("form", "key"),
    [
        (lambda flag: 1 * flag, "p:y=1"),
        (lambda flag: flag, "p:y=True"),
        (lambda flag: pd.Categorical(np.where(flag, "hi", "lo"), ["lo", "hi"], True), "p:y=hi"),
    ],
)
def test_predict_gives_the_probability_of_each_level(form, key):
    model = genac.fit(TABLE.assign(y=form(TABLE.y > 2)), "gaussian", columns=["x", "y"])
    found = model.predict(pd.DataFrame({"x": [5.8]}), "y")
    assert found[key][0] == pytest.approx(model.probability({"y": 1}, {"x": 5.8}), abs=0.01)
    assert found.filter(like="p:").sum(axis=1)[0] == pytest.approx(1) and "low:y" in found


def test_small_inputs_and_large_requests():
    array = TABLE.to_numpy()
    assert len(genac.fit(array, "gaussian").predict(array[:3], np.int64(0))) == 3
    moving = genac.fit(pd.DataFrame(Z, columns=["a", "b"]), "gaussian", dynamics="garch")
    assert list(moving.predict(moving.sample(0), "a")) == ["a", "low:a", "high:a"]
    with pytest.raises(genac.InputError, match="cells in all the draws"):
        MODEL.impute(np.ones((200_000, 2)), draws=500)


def test_a_category_of_many_levels_takes_little_memory():
    rng, rows = np.random.default_rng(0), 30_000
    table = pd.DataFrame({"x": rng.random(rows), "g": rng.integers(200, size=rows)})
    table["g"] = "l" + table.g.astype(str)
    tracemalloc.start()
    genac.fit(table, "gaussian", columns=["x", "g"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak / rows < 3000
