"""`Model.of`: a copula becomes a model that can be saved and asked."""

import numpy as np
import pytest
import torch
from support import THREE_LEVELS, TINY, latent, metrics_of

import genac
from genac.copula.reflections import Reflected
from genac.mixture.copula import Mixture

COPULAS = {
    "flat network": genac.CopulaNetwork(3)(),
    "nested network": genac.CopulaNetwork([[0, 2], 1])(),
    "layer": genac.Generative(torch.tensor([-1.0, 0.0, 2.0], requires_grad=True), 3),
    "family": genac.Joe(2, 3),
    "family of no kind": genac.AMH(0.5, 3),
    "reflected": Reflected(genac.Clayton(2, 3), np.array([True, False, False])),
    "gaussian": genac.Gaussian(0.5 + np.eye(3) / 2),
    "t": genac.StudentT(0.5 + np.eye(3) / 2, 4),
    "mixture": Mixture([latent(2, 3, seed=0)]),
}


@pytest.mark.parametrize("copula", COPULAS.values(), ids=COPULAS)
def test_a_saved_model_answers_as_its_copula_did(copula, tmp_path):
    genac.Model.of(copula, ["a", "b", "c"]).save(tmp_path / "model.json")
    model, u = genac.load(tmp_path / "model.json"), copula.sample(50, seed=0)
    assert model.copula.log_prob(u) == pytest.approx(copula.log_prob(u), abs=1e-4)
    both_low = model.probability({"a": (None, 0.2), "c": (None, 0.3)})
    assert both_low == pytest.approx(copula.cdf([0.2, 1, 0.3]), rel=1e-4)
    assert list(model.sample(3, seed=0)) == ["a", "b", "c"]


def test_the_model_stays_when_the_parameters_move():
    theta = torch.tensor(2.0)
    model = genac.Model.of(genac.Clayton(theta))
    theta += 6
    assert model.columns == [0, 1] and model.copula.kendall_tau() == pytest.approx(0.5)


def test_a_frozen_network_can_be_a_runs_truth(cli):
    copula = genac.CopulaNetwork([0, [1, 2]], tau=0.6)()
    genac.Model.of(copula).save("truth.json")
    assert cli("train", "copula.path=truth.json", *TINY, "hydra.run.dir=run")[0] == 0
    lower = copula.tail_dependence("lower")[np.triu_indices(3, 1)].mean()
    assert metrics_of("run")["tail_dependence"]["truth"]["lower"] == pytest.approx(lower, abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((genac.Nested(**THREE_LEVELS),), "cannot hold a Nested"),
        ((genac.CopulaNetwork(2),), "when it is called"),
        ((genac.Clayton([1, 2]),), "batch of parameters"),
        ((genac.Clayton(1), ["a", "a"]), "2 different names"),
        ((genac.Clayton(1), "ab"), "2 different names"),
    ],
)
def test_what_cannot_be_frozen_is_named(arguments, words):
    with pytest.raises(genac.InputError, match=words):
        genac.Model.of(*arguments)
