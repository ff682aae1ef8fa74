"""The model files of each older release open, and answer as they did."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from support import FIXTURES

import genac
from genac.compat.model_files import upgraded
from genac.tables.reading.parsed_table import as_table
from genac.tables.seen import Seen

V3 = FIXTURES / "v3"


@pytest.mark.parametrize("name", ["resampled", "moving"])
def test_a_model_of_format_3_gives_the_answers_that_it_gave(name):
    folder = FIXTURES / "v3"
    expected = json.loads((folder / "expected.json").read_text())[name]
    for model in (
        genac.load(folder / f"{name}.json"),
        pickle.loads((folder / f"{name}.pickle").read_bytes()),
    ):
        event = {column: (low, None) for column, low in expected["above"].items()}
        answers = [each.probability(event) for each in (model, *model.resamples)]
        assert answers == pytest.approx(expected["probabilities"], rel=1e-6)


@pytest.mark.filterwarnings("ignore:2 resamples")
@pytest.mark.parametrize(("version", "name"), [("v4", "storms"), ("v4", "birds"), ("v5", "storms")])
def test_a_model_of_format_4_or_5_gives_the_return_periods_that_it_gave(version, name):
    folder = FIXTURES / version
    expected = json.loads((folder / "expected.json").read_text())[name]
    model = genac.load(folder / f"{name}.json")
    answers = [
        each.return_period(expected["event"]).return_period for each in (model, *model.resamples)
    ]
    assert answers == pytest.approx(expected["periods"], rel=1e-6)


@pytest.mark.parametrize("version", ["v4", "v5"])
def test_a_run_opens_with_its_network_of_either_format(version):
    expected = json.loads((FIXTURES / version / "finished_expected.json").read_text())
    network = genac.load(FIXTURES / version / "finished").network
    log_frailties = network(torch.tensor(expected["noise"], dtype=torch.float64))
    assert log_frailties.flatten().tolist() == pytest.approx(expected["log_frailty"])


def test_a_model_of_format_2_still_opens():
    model = genac.load(FIXTURES / "v2" / "finished")
    scores = model.score(pd.read_csv(FIXTURES / "v1" / "table.csv").iloc[:5])
    expected = pd.read_csv(FIXTURES / "v2" / "scores.csv", index_col="row")
    assert scores.to_numpy()[:, :-1] == pytest.approx(expected.to_numpy(), abs=2e-3)


def test_a_model_of_format_1_still_opens():
    model, expected = genac.load(FIXTURES / "v1" / "finished"), FIXTURES / "v1" / "scores.csv"
    assert model.tree == [["a", "b"], "c"] and model.flips == ["c"]
    scores = model.score(pd.read_csv(FIXTURES / "v1" / "table.csv").iloc[:5])
    assert scores.to_numpy()[:, :-1] == pytest.approx(pd.read_csv(expected).to_numpy(), abs=1e-5)


def normal(rows, seed=0, index=None):
    u = genac.Gaussian(0.6).sample(rows, seed=seed)
    return pd.DataFrame(stats.norm.ppf(u), index, ["a", "b"])


def test_an_undated_model_of_0_3_0_moves_on_as_it_did():
    expected = json.loads((V3 / "undated_expected.json").read_text())["undated"]
    event = {column: (low, None) for column, low in expected["above"].items()}
    returns = np.log(pd.read_csv(V3 / "prices.csv")).diff().dropna()
    for model in (
        genac.load(V3 / "undated.json"),
        pickle.loads((V3 / "undated.pickle").read_bytes()),
    ):
        assert [model.probability(event)] == pytest.approx(expected["probabilities"])
        for rows in (returns, returns[299:], V3 / "prices.csv"):
            moved = pickle.loads(pickle.dumps(model.after(rows)))
            assert moved.probability(event) == pytest.approx(expected["after_prices"])


@pytest.mark.parametrize(
    ("stored", "first"),
    [("2096-12-31", "1996-12-30"), ("2020-03-02T15:00:00", "2020-03-01T10:00-05:00")],
)
def test_a_last_date_of_0_3_0_is_read_as_that_release_wrote_it(stored, first):
    old = {"format_version": 3, "provenance": {"last_date": stored}}
    rows = normal(5, index=pd.date_range(first, periods=5))
    assert Seen.parse(upgraded(old)["seen"]).overlap(as_table(rows).choose()) == range(2)


def test_a_last_time_that_0_3_0_kept_local_hides_no_new_row():
    """It dropped the offset of any time that was not in ISO form, and turned the rest to UTC."""
    hours = pd.date_range("2020-03-20 10:00", periods=24, freq="h")
    rows = as_table(normal(24, index=hours.strftime("%d/%m/%Y %H:%M +0900"))).choose()
    last = rows.values.iloc[5].tolist()

    def ending(stored):
        snapshots = [{"date": None, "row": None}, {"date": stored, "row": last}]
        old = {"format_version": 3, "dynamics": {"snapshots": snapshots}}
        return Seen.parse(upgraded(old)["seen"]).ending

    local, utc = ending("2020-03-20T15:00:00"), ending("2020-03-20T06:00:00")
    new = rows.rows(slice(6, None))
    with pytest.warns(genac.GenacWarning, match="local or UTC"):
        assert local.find(new).stop == 0
    with warnings.catch_warnings(action="error"):
        assert (local.find(rows).stop, utc.find(rows).stop, utc.find(new).stop) == (6, 6, 0)
        # These are the changes of a file that begins with the last prices seen.
        repeated = rows.rows(slice(5, None)).with_values(np.vstack([[0, 0], new.values]))
        assert utc.find(repeated).stop == 1
