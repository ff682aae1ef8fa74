"""The library in a user's hands: typed columns and conditions, tensors, masks and reprs."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import torch
from support import fit_briefly, node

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


def test_a_family_warns_on_either_bound():
    u = genac.Gumbel(4).sample(300, seed=0)
    with pytest.warns(genac.GenacWarning, match="no negative dependence"):
        genac.Clayton.fit(np.c_[u[:, 0], 1 - u[:, 1]])
    with pytest.warns(genac.GenacWarning, match="strongest"):
        genac.AMH.fit(u)


@pytest.mark.parametrize(
    "make",
    [genac.Clayton, lambda theta: genac.Nested("clayton", 1, [0, node("clayton", theta, 1, 2)])],
)
def test_a_float32_theta_follows_its_optimiser(make):
    theta = torch.tensor(2.0, requires_grad=True)
    copula, u = make(theta), torch.tensor(make(5.0).sample(500, seed=0))
    optimizer = torch.optim.LBFGS([theta], line_search_fn="strong_wolfe")

    def loss():
        optimizer.zero_grad()
        (value := -copula.log_prob(u).mean()).backward()
        return value

    optimizer.step(loss)
    assert theta.item() == pytest.approx(5, abs=0.4)


@pytest.mark.parametrize("kind", ["ac", "mixture"])
def test_inference_mode_stops_no_fit_and_spoils_no_later_gradient(kind):
    u = genac.Clayton(2).sample(300, seed=0)
    with torch.inference_mode():
        copula = fit_briefly(u, model=kind, margins="ranks", flips="auto").copula
        assert copula.log_prob(u).mean() > 0.3
    points = torch.tensor(u, requires_grad=True)
    copula.log_prob(points).sum().backward()
    assert points.grad.isfinite().all()


def test_a_masked_cell_is_missing():
    row = np.ma.array([0.3, 0.4, 9], mask=[0, 0, 1])
    assert genac.Clayton(2, 3).log_prob(row) == pytest.approx(genac.Clayton(2).log_prob([0.3, 0.4]))


def test_reprs_tell_what_a_thing_is(table_model, three_levels):
    assert "model=ac" in repr(table_model) and "'claims'" in repr(table_model)
    assert "reflected" in repr(table_model.copula)
    assert "[[[0, 2], 1], 3]" in repr(three_levels.copula)
    for copula in genac.StudentT(0.5, 4), genac.Nested("gumbel", 2, [0, node("gumbel", 3, 1, 2)]):
        assert eval(f"genac.{copula!r}").kendall_tau() == copula.kendall_tau()
