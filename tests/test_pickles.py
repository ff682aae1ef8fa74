"""Copulas and models survive pickle: today's, used or not, and those of each older release."""

import dataclasses
import gc
import json
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from operator import methodcaller
from pathlib import Path

import numpy as np
import pytest
import torch
from support import THREE_LEVELS, fit_briefly

import genac
from genac.model.kinds import KINDS

OLD = Path(__file__).parent / "fixtures" / "v2" / "pickles"
EXPECTED = json.loads((OLD / "expected.json").read_text())
POINTS = np.array(EXPECTED["points"])


@pytest.mark.parametrize("name", EXPECTED["answers"])
def test_a_pickle_of_0_2_0_gives_the_answers_that_it_gave(name):
    opened = pickle.loads((OLD / f"{name}.pickle").read_bytes())
    for thing in opened, pickle.loads(pickle.dumps(opened)):
        assert isinstance(thing, genac.Model if name.startswith("model") else genac.Copula)
        expected = EXPECTED["answers"][name]
        copula = getattr(thing, "copula", thing)
        assert copula.log_prob(POINTS) == pytest.approx(expected["log_prob"], abs=1e-9)
        drawn = np.asarray(thing.sample(2, seed=0), float)
        assert drawn == pytest.approx(np.array(expected["sample"]), abs=1e-9)


def test_old_pickles_keep_their_classes_and_attributes():
    joe, risk = (pickle.loads((OLD / f"{name}.pickle").read_bytes()) for name in ("joe", "risk"))
    assert type(joe) is genac.Joe and joe.theta == 2
    assert risk.level == 0.99 and risk.expected_shortfall > risk.value_at_risk


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_pickles_before_and_after_use(kind, table):
    model = fit_briefly(table[:300], model=kind, margins="ranks", flips=["yield"], epochs=2)
    fresh = pickle.dumps(model)
    scores = model.score(table[:3])
    assert pickle.dumps(model) == fresh
    assert np.allclose(pickle.loads(fresh).score(table[:3]), scores)
    copy = pickle.loads(pickle.dumps(model.copula))
    assert type(copy) is type(model.copula)
    assert copy.log_prob(POINTS) == pytest.approx(model.copula.log_prob(POINTS))


def test_a_spawned_worker_uses_them_and_imports_little(table_model, three_levels):
    layer = genac.Generative(torch.linspace(-1, 1, 5), 3)
    things = [
        table_model,
        three_levels,
        genac.Nested(**THREE_LEVELS),
        genac.StudentT(0.5, 4),
        layer,
    ]
    draw = methodcaller("sample", 3, seed=1)
    here = list(map(draw, things))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), gc.disable) as pool:
        for theirs, ours in zip(pool.map(draw, things), here, strict=True):
            assert np.allclose(theirs, ours)
        modules = pool.submit(eval, "__import__('genac').fit and [*__import__('sys').modules]")
        assert not {"hydra", "matplotlib"} & {*modules.result()}


@pytest.mark.parametrize("name", ["resampled", "moving"])
def test_a_model_of_format_3_gives_the_answers_that_it_gave(name):
    folder = OLD.parents[1] / "v3"
    expected = json.loads((folder / "expected.json").read_text())[name]
    for model in (
        genac.load(folder / f"{name}.json"),
        pickle.loads((folder / f"{name}.pickle").read_bytes()),
    ):
        event = {column: (low, None) for column, low in expected["above"].items()}
        answers = [each.probability(event) for each in (model, *model.resamples)]
        assert answers == pytest.approx(expected["probabilities"], rel=1e-6)


@pytest.mark.filterwarnings("ignore:2 resamples")
@pytest.mark.parametrize("name", ["storms", "birds"])
def test_a_model_of_format_4_gives_the_answers_that_it_gave(name):
    folder = OLD.parents[1] / "v4"
    expected = json.loads((folder / "expected.json").read_text())[name]
    model = genac.load(folder / f"{name}.json")
    answers = [
        each.return_period(expected["event"]).return_period for each in (model, *model.resamples)
    ]
    assert answers == pytest.approx(expected["periods"], rel=1e-6)


OF_0_4_0 = OLD.parents[1] / "v4" / "pickles"
GIVEN_BY_0_4_0 = json.loads((OF_0_4_0 / "expected.json").read_text())


def pickled_by_0_4_0(name):
    return pickle.loads((OF_0_4_0 / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize(("name", "expected"), GIVEN_BY_0_4_0["answers"].items())
def test_a_copula_or_model_of_0_4_0_gives_the_answers_that_it_gave(name, expected):
    thing = pickled_by_0_4_0(name)
    assert isinstance(thing, genac.Model if name.startswith("model") else genac.Copula)
    log_densities = getattr(thing, "copula", thing).log_prob(GIVEN_BY_0_4_0["points"])
    assert log_densities == pytest.approx(expected["log_prob"], abs=1e-7)
    drawn = np.asarray(thing.sample(2, seed=0), float)
    assert drawn == pytest.approx(np.array(expected["sample"]), abs=1e-7)


@pytest.mark.parametrize(("name", "expected"), GIVEN_BY_0_4_0["generators"].items())
def test_a_generator_of_0_4_0_gives_the_values_that_it_gave(name, expected):
    assert pickled_by_0_4_0(name)([0.1, 1, 10]) == pytest.approx(expected)


@pytest.mark.parametrize(("name", "expected"), GIVEN_BY_0_4_0["networks"].items())
def test_a_network_of_0_4_0_gives_the_outputs_that_it_gave(name, expected):
    noise = torch.tensor(GIVEN_BY_0_4_0["noise"], dtype=torch.float64)
    assert pickled_by_0_4_0(name)(noise).flatten().tolist() == pytest.approx(expected)


@pytest.mark.parametrize(("name", "expected"), GIVEN_BY_0_4_0["records"].items())
def test_a_record_of_0_4_0_has_the_fields_that_it_had(name, expected):
    def plain(value):
        if dataclasses.is_dataclass(value):
            return {key: plain(part) for key, part in dataclasses.asdict(value).items()}
        return list(value.shape) if np.ndim(value) and hasattr(value, "shape") else value

    found = json.loads(json.dumps(plain(pickled_by_0_4_0(name))))
    assert {key: found[key] for key in expected} == expected


def test_an_error_of_0_4_0_opens():
    assert isinstance(pickled_by_0_4_0("error"), genac.InputError)


def test_a_run_of_0_4_0_opens_with_its_network():
    expected = json.loads((OF_0_4_0.parent / "finished_expected.json").read_text())
    network = genac.load(OF_0_4_0.parent / "finished").network
    log_frailties = network(torch.tensor(expected["noise"], dtype=torch.float64))
    assert log_frailties.flatten().tolist() == pytest.approx(expected["log_frailty"])
