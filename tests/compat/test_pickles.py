"""The pickles of each older release give the answers that they gave."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
import torch
from support import FIXTURES

import genac

OLD = FIXTURES / "v2" / "pickles"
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


OF_0_4_0 = FIXTURES / "v4" / "pickles"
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

    def without_new_fields(found, old):
        if not isinstance(old, dict):
            return found
        return {key: without_new_fields(found[key], part) for key, part in old.items()}

    found = json.loads(json.dumps(plain(pickled_by_0_4_0(name))))
    assert without_new_fields(found, expected) == expected


def test_an_error_of_0_4_0_opens():
    assert isinstance(pickled_by_0_4_0("error"), genac.InputError)
