"""`CopulaNetwork`: the paper's model as a torch module."""

import copy
import pickle
import warnings

import numpy as np
import pytest
import torch
from scipy import stats
from support import node
from torch import nn
from torch.nn.utils import parameters_to_vector, vector_to_parameters

import genac

TREE = [0, [1, [2, 3]]]
ROWS = torch.tensor(genac.Gumbel(1.5, 4).sample(300, seed=0))


def shaken(tree=TREE, tau=0.4):
    network = genac.CopulaNetwork(tree, tau)
    start = parameters_to_vector(network.parameters())
    noise = torch.from_numpy(np.random.default_rng(0).normal(0, 0.15, len(start)))
    vector_to_parameters(start.detach() + noise, network.parameters())
    return network


def gap(truth, network):
    fresh = truth.sample(10_000, seed=99)
    return (truth.log_prob(fresh) - network().log_prob(fresh)).mean()


@pytest.mark.parametrize("tau", [0.1, 0.5, 0.85])
def test_it_starts_near_tau_with_each_group_above_its_parent(tau):
    root, group, inner = genac.CopulaNetwork(TREE, tau)().kendall_tau_matrix().diagonal(1)
    assert root == pytest.approx(tau, abs=0.05) and root < group < inner


QUESTIONS = {
    "log_prob": lambda copula, u: copula.log_prob(u),
    "cdf": lambda copula, u: copula.cdf(u),
    "censored": lambda copula, u: copula.log_interval_prob(u * torch.tensor([1, 0, 0, 0.5]), u),
    "rsample": lambda copula, u: copula.rsample(10, seed=0) * u[:10],
}


@pytest.mark.parametrize("tree", [4, TREE], ids=["flat", "nested"])
@pytest.mark.parametrize("question", QUESTIONS)
def test_gradients_agree_with_finite_differences(tree, question):
    network, u, rng = shaken(tree), ROWS.clone().requires_grad_(), np.random.default_rng(1)
    start = parameters_to_vector(network.parameters()).detach()
    way = torch.from_numpy(rng.normal(size=len(start)))
    u_way = torch.from_numpy(rng.normal(size=u.shape)) * ROWS * (1 - ROWS)
    *parts, of_u = torch.autograd.grad(
        QUESTIONS[question](network(), u).sum(), [*network.parameters(), u]
    )

    @torch.no_grad()
    def at(step):
        vector_to_parameters(start + step * way, network.parameters())
        return QUESTIONS[question](network(), ROWS + step * u_way).sum().item()

    slope = (parameters_to_vector(parts) @ way + (of_u * u_way).sum()).item()
    assert slope == pytest.approx((at(1e-5) - at(-1e-5)) / 2e-5, rel=1e-3)


def test_adam_learns_a_hierarchy():
    truth = genac.Nested("clayton", 1, [node("clayton", 3, 0, 1), node("clayton", 8, 2, 3)])
    u, network = torch.tensor(truth.sample(3000, seed=0)), genac.CopulaNetwork([[0, 1], [2, 3]])
    optimiser = torch.optim.Adam(network.parameters(), lr=0.05)
    for _ in range(120):
        optimiser.zero_grad()
        (network.penalty() - network().log_prob(u).sum()).backward()
        optimiser.step()
    assert gap(truth, network) < 0.03


def test_a_parent_that_grows_does_not_swallow_its_groups():
    network = genac.CopulaNetwork(TREE)
    network.root.network.log_scale.data += 1
    root, group, inner = network().kendall_tau_matrix().diagonal(1)
    assert root > 0.6 and group > root + 0.015 and inner > group + 0.015


@pytest.mark.filterwarnings("ignore:CopulaNetwork has outgrown")  # in a line search
def test_lbfgs_takes_it_to_a_tau_of_nine_tenths():
    truth = genac.Clayton(18)
    u, network = torch.tensor(truth.sample(2000, seed=0)), genac.CopulaNetwork(2)
    optimiser = torch.optim.LBFGS(network.parameters(), max_iter=40, line_search_fn="strong_wolfe")

    def loss():
        optimiser.zero_grad()
        (value := (network.penalty() - network().log_prob(u).sum()) / len(u)).backward()
        return value

    optimiser.step(loss)
    with warnings.catch_warnings(action="error"):
        assert gap(truth, network) < 0.02
    network.root.network.log_scale.data += 1.5
    with pytest.warns(genac.GenacWarning, match="outgrown its atoms"):
        network()


def test_copies_and_float32_give_the_same_copula():
    network, loaded = shaken(), genac.CopulaNetwork(TREE, tau=0.1)
    expected = network().log_prob(ROWS)
    loaded.load_state_dict(network.state_dict())
    for other in loaded, copy.deepcopy(network), pickle.loads(pickle.dumps(network)):
        assert other().log_prob(ROWS).equal(expected)
    frozen = pickle.loads(pickle.dumps(network()))
    assert frozen.log_prob(ROWS.numpy()) == pytest.approx(expected.detach().numpy(), abs=1e-3)
    nn.ModuleList([network]).float()
    found = network().log_prob(ROWS.float())
    assert found.allclose(expected, atol=1e-3)
    (found.sum() + network.penalty()).backward()
    assert all(p.grad.dtype == torch.float32 and p.grad.any() for p in network.parameters())


def test_a_question_without_gradients_takes_none_from_the_next():
    network = shaken(4)
    expected = torch.autograd.grad(network().log_prob(ROWS).sum(), network.parameters())
    copula = network()
    copula.log_prob(ROWS.numpy()), copula.kendall_tau(), copula.sample(500)
    found = torch.autograd.grad(copula.log_prob(ROWS).sum(), network.parameters())
    assert parameters_to_vector(found).equal(parameters_to_vector(expected))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([0, [1, 1]],), "repeats '1'"),
        (([0, [1, 5]],), "names 5"),
        (([0, [], 1],), "empty group"),
        (([0, ["a", 1]],), "column's number"),
        (([0],), "two or more"),
        ((1,), "at least 2"),
        ((2.5,), "whole number"),
        ((2, 0.95), "at most 0.9"),
    ],
)
def test_a_bad_argument_is_named(arguments, words):
    with pytest.raises(genac.InputError, match=words):
        genac.CopulaNetwork(*arguments)


@pytest.mark.parametrize("tree", [4, TREE], ids=["flat", "nested"])
def test_rsample_draws_from_the_copula(tree):
    copula = shaken(tree)()
    with torch.no_grad():
        u = copula.rsample(1500, seed=0).numpy()
    assert min(stats.kstest(v, "uniform").pvalue for v in copula.rosenblatt(u).T) > 1e-4


def test_rsample_gives_a_familys_theta_the_gradient_of_spearmans_rho():
    theta = torch.tensor(3.0, requires_grad=True)
    (12 * (genac.Frank(theta).rsample(20_000, seed=0) - 0.5).prod(1).mean()).backward()
    grid = np.stack(np.meshgrid(*[(np.arange(100) + 0.5) / 100] * 2), axis=-1)
    low, high = (12 * genac.Frank(t).cdf(grid).mean() for t in (2.9, 3.1))
    assert theta.grad.item() == pytest.approx((high - low) / 0.2, rel=0.05)


def test_rsample_without_a_seed_follows_torchs():
    copula = genac.CopulaNetwork(3)()
    with torch.random.fork_rng():
        torch.manual_seed(0)
        first, second = copula.rsample(5), copula.rsample(5)
        torch.manual_seed(0)
        assert copula.rsample(5).equal(first) and not first.equal(second)
