"""Unordered categories, from a table to each answer."""

import io
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import DATA

import genac
from genac.tables.reading.formats import read_table
from genac.tables.reading.parsed_table import as_table

FILE = DATA / "penguins.csv"
PENGUINS = pd.read_csv(FILE)


def drawn(rows, seed):
    """A level shifts x, in no alphabetical order."""
    rng = np.random.default_rng(seed)
    k = rng.choice(4, rows, p=[0.4, 0.3, 0.2, 0.1])
    labels = np.array(["None", "=R&D", "<=50K", "third"])
    return pd.DataFrame({"kind": labels[k], "x": np.array([0, 6, 3, 9])[k] + rng.normal(size=rows)})


@pytest.fixture(scope="module")
def model():
    return genac.fit(PENGUINS, "mixture", classes=3, categories=True)


def test_text_is_fitted_only_when_it_is_asked_for():
    rows = PENGUINS.assign(name=[f"bird {k}" for k in range(len(PENGUINS))])
    numbers, mixed = ["bill_length_mm", "body_mass_g"], ["sex", "body_mass_g"]
    assert genac.fit(rows[["species", *numbers, "name"]], "gaussian").columns == numbers
    assert genac.fit(rows[[*mixed, "name"]], "gaussian", categories=True).columns == mixed
    assert genac.fit(rows, "gaussian", columns=mixed).columns == mixed
    with pytest.raises(genac.InputError, match="too many for a category"):
        genac.fit(rows, columns=["name", "body_mass_g"])


@pytest.mark.parametrize(
    "labels", [["<=50K", ">50K"], ["2", "3", "4", "5more"], ["3M", "6M", "1Y"]]
)
@pytest.mark.filterwarnings("ignore:.*is fitted as a category")
def test_classes_that_look_like_numbers_are_categories_too(labels):
    rows = PENGUINS[["bill_length_mm"]].assign(band=np.resize(labels, len(PENGUINS)))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*no exact value")
        drawn = genac.fit(rows, "gaussian", categories=True).sample(100, seed=0)
    assert set(drawn["band"]) == set(labels)


def test_two_spellings_of_a_level_are_one_or_get_a_warning():
    rows = PENGUINS[["bill_length_mm"]].assign(
        bay=np.resize(["é", "e\u0301 ", "Ross", "ross"], 344)
    )
    with pytest.warns(genac.GenacWarning, match="'Ross', 'ross' in 'bay' are spelt alike"):
        model = genac.fit(rows, "gaussian", categories=True)
    assert model.probability({"bay": "e\u0301"}) == pytest.approx(0.5, abs=0.01)


def test_which_columns_the_key_takes_and_which_cells_are_missing():
    def cycled(count):
        return [f"level {chr(65 + k % count)}" for k in range(len(PENGUINS))]

    rows = PENGUINS[["bill_length_mm"]].assign(
        thirty=cycled(30),
        more=cycled(31),
        site_id=cycled(3),
        cylinders=pd.Categorical(np.resize([4, 6, 8], 344)),
        answer=np.resize(["None", "NA", "some", "n/a"], 344),
    )
    table = as_table(rows).choose(categories=True)
    assert list(table.values) == ["bill_length_mm", "thirty", "cylinders", "answer"]
    assert table.categories == ["thirty", "answer"]
    assert table.types["answer"].labels == ["None", "some"]
    assert table.values["answer"].isna().mean() == 0.5
    many = rows.assign(more=[f"level {k % 201}" for k in range(344)])
    with pytest.raises(genac.InputError, match="200 at most"):
        as_table(many).choose(["more", "thirty"])


def test_samples_keep_each_levels_share_and_its_means(model):
    rows = pickle.loads(pickle.dumps(model)).sample(20_000, seed=0)
    for name in "species", "island", "sex":
        shares, true = (t[name].value_counts(normalize=True).to_dict() for t in (rows, PENGUINS))
        assert shares == pytest.approx(true, abs=0.012)
    means, true = (t.groupby("species")["body_mass_g"].mean().to_dict() for t in (rows, PENGUINS))
    assert means == pytest.approx(true, rel=0.04)


def test_levels_are_put_in_the_order_that_a_single_copula_can_fit():
    model, fresh = genac.fit(drawn(600, 0), "gaussian", categories=True), drawn(400, 1)
    found = model.predict(fresh, "kind")
    assert (found["kind"].astype(str) == fresh["kind"]).mean() > 0.8
    assert found.filter(like="p:kind=").sum(axis=1).to_numpy() == pytest.approx(1)
    for label, mean in {"None": 0, "=R&D": 6, "<=50K": 3, "third": 9}.items():
        rows = model.sample(500, seed=0, given=[f"kind={label}"])
        assert set(rows["kind"]) == {label} and rows["x"].median() == pytest.approx(mean, abs=0.7)


def test_a_levels_probability_is_the_same_however_it_is_asked(model):
    row = PENGUINS.loc[[160], ["species", "bill_length_mm", "sex"]]
    rows = row.reindex(columns=PENGUINS.columns)
    asked = model.probability(["species=Gentoo"], given=row.drop(columns="species"))
    assert model.predict(rows, "species")["p:species=Gentoo"].item() == pytest.approx(
        asked, abs=0.03
    )
    scores = model.score(rows)
    assert scores["p_given_others:species"].item() == pytest.approx(asked, abs=0.03)
    length = rows["bill_length_mm"].item()
    below = model.probability({"bill_length_mm": (None, length)})
    assert scores["p_all_below"].item() == pytest.approx(below, abs=0.005)
    assert scores["species"].item() == "Gentoo" and scores["island"].isna().all()


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (lambda m: m.probability(["species>Adelie"]), "without an order"),
        (lambda m: m.probability({"species": ("Adelie", None)}), "without an order"),
        (lambda m: m.risk({"species": 1}), "without an order"),
        (lambda m: m.contour("species", "body_mass_g", 0.01), "without an order"),
        (lambda m: m.sample(1, given=["species=Emperor"]), "'Adelie', 'Chinstrap'"),
        (lambda m: m.sample(1, given={"species": 1}), "none of the levels"),
        (lambda m: genac.fit(PENGUINS, categories=True, transform="differences"), "no values"),
        (lambda m: genac.fit(PENGUINS, "gaussian", categories=True, dynamics="garch"), "no values"),
        (lambda m: genac.fit(PENGUINS, categories=True, events={"maxima": "year"}), "no values"),
        (
            lambda m: genac.fit(PENGUINS, categories=True, distributions={"sex": "norm"}),
            "no values",
        ),
    ],
)
def test_what_needs_an_order_or_a_known_level_is_refused(model, question, message):
    with pytest.raises(genac.InputError, match=message):
        question(model)


def test_a_table_in_blocks_of_one_level_is_no_series(model):
    assert not any("earlier ones" in line or "storms" in line for line in model.caveats("contour"))


def test_a_total_leaves_the_categories_out(model):
    assert list(model.risk().weights) == list(PENGUINS.select_dtypes("number"))


def test_an_unseen_level_in_a_table_is_missing_and_is_not_overwritten(model):
    rows = PENGUINS[:5].assign(island="Atlantis")
    with pytest.warns(genac.GenacWarning, match="'Atlantis'.*5 cell"):
        found, filled = model.predict(rows, "body_mass_g"), model.impute(rows)
    assert found.equals(model.predict(rows.assign(island=None), "body_mass_g"))
    assert set(filled["island"]) == {"Atlantis"} and filled.notna().all().all()


def test_the_commands_name_the_key_and_write_labels_as_text(cli):
    rows = drawn(80, 0)
    rows.to_csv("rows.csv", index=False)
    rows.assign(y=np.random.default_rng(1).normal(size=80)).to_csv("wider.csv", index=False)
    keys = "model=gaussian", "resamples=0", "data.holdout=none", "plots=false"
    assert "data.categories=true" in cli("fit", "wider.csv", *keys)[2]
    assert cli("fit", "rows.csv", *keys, "data.categories=true", "hydra.run.dir=run")[0] == 0
    stored = json.loads(Path("run/metrics.json").read_text())["reading"]["categories"]
    assert stored["kind"] == ["None", "<=50K", "=R&D", "third"]  # by their means of x
    assert (
        "'kind', as the sum or difference of other columns, or as a category"
        in cli("risk", "run")[1]
    )
    assert cli("sample", "run", "--seed", 0, "-o", "drawn.csv")[0] == 0
    written = pd.read_csv("drawn.csv", keep_default_na=False)["kind"]
    assert set(written) == {"None", "'=R&D", "<=50K", "third"}
    _, out, err = cli("predict", "run", "drawn.csv", "kind")
    assert "not seen" not in err and "p:kind==R&D" in pd.read_csv(io.StringIO(out))


@pytest.mark.parametrize("columns", [["species", "sex", "body_mass_g"], ["species", "island"]])
def test_a_file_of_few_numbers_or_none_keeps_its_header_and_its_first_row(columns, tmp_path):
    rows = PENGUINS[columns][3:].fillna({"sex": "female"})
    rows.to_csv(path := tmp_path / "birds.csv", index=False)
    assert read_table(path, categories=True).values.count().to_dict() == rows.count().to_dict()
