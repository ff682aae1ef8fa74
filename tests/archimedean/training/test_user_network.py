"""A user's torch module as the frailty network."""

import shutil
from pathlib import Path

import pytest
import torch
from support import TINY, fit_briefly, gap, node
from torch import nn

import genac

TRUTH = genac.Nested("clayton", 2, [0, node("clayton", 4, 1, 2)])
LEVELS = (torch.arange(500, dtype=torch.float64)[:, None] + 0.5) / 500


def perceptron(*last):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return nn.Sequential(nn.Linear(1, 8), nn.Softplus(), nn.Dropout(), nn.Linear(8, 1), *last)


@pytest.mark.parametrize(
    "choices",
    [{"loss": "cvm"}, {"loss": "gan"}, {"model": "hac", "tree": [0, [1, 2]]}],
    ids=str,
)
def test_it_trains_with_every_loss_and_as_a_root(choices):
    network = perceptron(nn.Flatten(0))
    network[0].bias.requires_grad_(False)
    before = [parameter.clone() for parameter in network.parameters()]
    model = fit_briefly(TRUTH.sample(400, seed=0), network=network, **choices)
    # Independence is 1.3 behind.
    assert gap(TRUTH, model, 2000) < 0.3
    assert all(map(torch.equal, before, network.parameters()))


@pytest.mark.parametrize("protocol", ["tuned", "paper"])
def test_the_module_sets_the_frailty(protocol):
    # Its output hardly varies, however it is trained.
    network = perceptron(nn.Hardtanh(-1e-3, 1e-3))
    u, settings = TRUTH.sample(400, seed=0), {"network.final_draws": 100}
    model = fit_briefly(u, epochs=2, network=network, protocol=protocol, settings=settings)
    assert model.copula.kendall_tau() < 0.001


@pytest.mark.parametrize(
    ("network", "choices", "message"),
    [
        (nn.Linear(1, 3), {}, r"it gave shape \(\d+, 3\)"),
        (nn.Linear(2, 1), {}, r"noise of shape \(L, 1\).*failed"),
        (nn.Identity(), {}, "no parameter"),
        (torch.tanh, {}, "must be a torch.nn.Module"),
        (nn.Linear(1, 1), {"model": "acnet"}, "needs model=ac"),
    ],
)
def test_mistakes_are_named(network, choices, message):
    with pytest.raises(genac.InputError, match=message):
        genac.fit(TRUTH.sample(50, seed=0), network=network, flips="none", **choices)


def test_a_stored_run_needs_none_of_the_users_code(cli):
    Path("mine.py").write_text(
        "from pathlib import Path\nimport torch\n"
        "def make(bias):\n    Path('made').mkdir()\n    return torch.nn.Linear(1, 1, bias)\n"
    )
    own = "model.network._target_=mine.make", "+model.network.bias=false"
    assert cli("train", "-m", *own, *TINY, "hydra.sweep.dir=sweep")[0] == 0
    shutil.rmtree("made")
    assert cli("report", "sweep")[0] == cli("sample", "sweep/0")[0] == 0
    model = genac.load("sweep/0")
    assert model.network is None and not Path("made").exists()
    # The user's module takes the stored weights, and then gives the model's frailty.
    line = nn.Linear(1, 1, bias=False)
    line.load_state_dict(torch.load("sweep/0/network.pt"))
    tau = genac.Generative(line(LEVELS.float().logit() / 1.8138), 2).kendall_tau()
    assert tau == pytest.approx(model.copula.kendall_tau(), abs=0.005)
    status, _, err = cli("train", "model.network._target_=mine.absent", *TINY)
    assert status == 2 and "Cannot make model.network._target_=mine.absent" in err


@pytest.mark.parametrize(
    ("network", "protocol"),
    [
        (None, "tuned"),
        (None, "paper"),
        (perceptron(), "tuned"),
        # No linear layer can take the scale of these two, so they get one more.
        (perceptron(nn.Tanh()), "tuned"),
        (nn.PReLU(), "tuned"),
    ],
)
def test_the_trained_network_gives_the_models_frailty(network, protocol):
    model = fit_briefly(TRUTH.sample(400, seed=0), 4, network=network, protocol=protocol)
    with torch.no_grad():
        log_frailties = model.network(LEVELS.logit() / 1.8138 if protocol == "tuned" else LEVELS)
    layer = genac.Generative(log_frailties, 2)
    assert layer.kendall_tau() == pytest.approx(model.copula.kendall_tau(), abs=0.005)


def test_a_run_saves_the_weights_of_its_network(cli):
    assert cli("train", *TINY, "hydra.run.dir=usual")[0] == 0
    model = genac.load("usual")
    assert model.network.log_atoms().tolist() == model.copula._root.generator.log_atoms.tolist()
