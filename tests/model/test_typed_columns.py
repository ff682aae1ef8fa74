"""Typed columns in samples and conditions, and an Arrow table's names."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import genac


@pytest.fixture(scope="module")
def typed():
    z = genac.Frank(6, 4).sample(300, seed=0)
    return pd.DataFrame(
        {
            "rain": z[:, 0].round(1).astype(np.float32),
            "grade": pd.cut(z[:, 1], [0, 0.3, 0.8, 1], labels=["low", "mid", "high"]),
            "wet": z[:, 2] > 0.6,
            "wait": pd.to_timedelta((z[:, 3] * 5000).round(), unit="s"),
        }
    )


@pytest.fixture(scope="module")
def typed_file(typed, tmp_path_factory):
    path = tmp_path_factory.mktemp("m") / "model.json"
    genac.fit(typed, model="frank", columns=list(typed), flips="none").save(path)
    return path


def test_samples_give_typed_columns_back_as_they_came(typed, typed_file):
    model = genac.load(typed_file)
    drawn = model.sample(3000, seed=0)
    assert drawn.grade.dtype == typed.grade.dtype and drawn.wet.dtype == bool
    assert abs(drawn.wait.median() - typed.wait.median()) < pd.Timedelta(minutes=4)
    assert set(drawn.rain) == {tenths / 10 for tenths in range(11)}
    assert model.score(drawn[:3]).notna().all(axis=None)


def test_the_tables_own_values_are_conditions(typed, typed_file):
    model = genac.load(typed_file)
    shares = [
        ({"wet": np.True_}, typed.wet),
        ({"grade": ("low", None)}, typed.grade > "low"),
        ({"rain": (np.float32(0.7), None)}, typed.rain > np.float32(0.7)),
        ({"rain": (None, Decimal("0.3"))}, typed.rain <= np.float32(0.3)),
        ({"wait": (pd.Timedelta(hours=1), None)}, typed.wait > pd.Timedelta(hours=1)),
    ]
    for event, holds in shares:
        assert model.probability(event) == pytest.approx(holds.mean(), abs=0.01)
    row = typed.loc[[5], ["rain", "grade"]]
    drawn = model.sample(2, given=row)
    assert (drawn.grade == row.grade.item()).all() and (
        drawn.rain == round(row.rain.item(), 1)
    ).all()
    with pytest.raises(genac.InputError, match="categories=true"):
        model.sample(2, given={"species": "Gentoo"})


def test_labels_on_the_command_line(cli, typed_file):
    assert cli("sample", typed_file, "--given", "grade>=mid", "wet=True", "-o", "s.csv")[0] == 0
    drawn = pd.read_csv("s.csv")
    assert set(drawn.grade) == {"mid", "high"} and drawn.wet.all()
    assert cli("score", typed_file, "s.csv")[0] == 0
    assert "data.categories=true" in cli("sample", typed_file, "--given", "species=Gentoo")[2]


def test_an_arrow_tables_columns_answer_to_names_and_to_their_old_numbers(table):
    arrow = pa.table({"day": pd.date_range("2020", periods=len(table)), **table})
    model = genac.fit(arrow, model="gumbel", flips=[2])
    assert model.columns == list(table) and model.flips == ["yield"]
    assert model.probability({1: (2, None)}) == model.probability({"loss": (2, None)})
    backwards = arrow.select([3, 2, 1]).slice(0, 4)
    assert np.allclose(model.score(backwards), model.score(table[:4]))
