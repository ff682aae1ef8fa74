"""Training by a user's own loss, against the built-in losses that it can imitate."""

from functools import cache

import numpy as np
import pytest
import torch
from support import node

import genac
from genac.archimedean.training import schedule
from genac.archimedean.training.fitting import fit_archimedean
from genac.copula.intervals import Intervals
from genac.copula.kendall import empirical_cdf
from genac.copula.recipe import Recipe
from genac.model.refitting import refit
from genac.optimise.protocol import load_protocol
from genac.optimise.stages import Checkpoint, Training

TRUTH = genac.Clayton(2, 3)
U = TRUTH.sample(400, seed=0)
NESTED = genac.Nested("gumbel", 1.4, [0, node("gumbel", 3, 1, 2)]).sample(150, seed=0)
SMALL = {"network.few_rows": 0, "network.max_atoms": 64}
BRIEF = {"epochs": 2}
SGD = {"mle.optimizer": "sgd", "mle.learning_rate": 1e-4, "mle.batch_size": 100, "epochs": 3}


def nll(copula, u):
    return -copula.log_prob(u).mean()


def distance(copula, u):
    return (copula.cdf(u) - empirical_cdf(u, u)).square().mean()


def noisy(copula, u):
    return nll(copula, u[torch.randperm(len(u))[:50]])


def train(loss, u=U, protocol="tuned", settings=None, path=None, model="ac", tree=None):
    dim, named = u.shape[1], {"loss": "user", "user_loss": loss} if callable(loss) else {}
    recipe = Recipe(range(dim), model, flips=np.zeros(dim, bool), tree=tree, **named)
    protocol = load_protocol(protocol, SMALL | (settings or {}))
    training = Training(protocol, 0, checkpoint=Checkpoint(path))
    return fit_archimedean(Intervals.exact(u), recipe, training)


@cache
def by_likelihood():
    return train("mle")


@pytest.mark.parametrize(("factor", "constant"), [(1, 0), (1e-6, 0), (1e4, 3e5)])
def test_the_mean_nll_gives_the_likelihoods_fit_at_any_scale(factor, constant):
    fit = train(lambda copula, u: factor * nll(copula, u) + constant)
    assert fit.copula.log_prob(U) == pytest.approx(by_likelihood().copula.log_prob(U), abs=1e-3)
    assert fit.stages[0].losses[-1] == pytest.approx(factor * fit.nll + constant, rel=1e-3)


def test_a_tiny_distance_trains():
    fit = train(lambda copula, u: distance(copula, u) / 100)
    (stage,), fresh = fit.stages, TRUTH.sample(5000, seed=1)
    assert stage.converged and stage.losses[-1] < stage.losses[0] < 1e-4
    unscaled = train(distance).copula.log_prob(fresh).mean()
    assert fit.copula.log_prob(fresh).mean() == pytest.approx(unscaled, abs=0.02)


def test_a_loss_that_is_no_sum_reaches_its_target_and_so_does_its_refit():
    def loss(copula, u):
        # Calls without a gradient come first, and must not cost the others theirs.
        copula.cdf(u.numpy()), copula.sample(3, seed=0), copula.kendall_tau()
        return (copula.cdf(torch.full((3,), 0.5)) - 0.2) ** 2

    fit = train(loss)
    recipe = Recipe(range(3), "ac", loss="user", user_loss=loss)
    again = refit(fit, Intervals.exact(U[:300]), recipe, Training(load_protocol("tuned", SMALL), 1))
    assert TRUTH.cdf([0.5] * 3) > 0.3
    assert [f.copula.cdf([0.5] * 3) for f in (fit, again)] == pytest.approx([0.2, 0.2], abs=0.005)


@pytest.mark.parametrize("method", ["log_prob", "conditional_cdf", "rosenblatt", "survival"])
def test_each_method_has_the_gradient_of_its_values_on_many_rows(method):
    # A wrong gradient would warn. The most rows would reach a frozen copula's fast tables.
    u = TRUTH.sample(21_000 if method == "log_prob" else 300, seed=0)
    fit = train(lambda copula, u: getattr(copula, method)(u).square().mean(), u, "tuned", SGD | {
        "epochs": 2, "mle.batch_size": len(u), "mle.learning_rate": 1e-3 / len(u)
    })  # fmt: skip
    assert fit.stages[0].losses[1] < fit.stages[0].losses[0]


def test_sgd_takes_the_same_steps_at_any_scale():
    settings = {"epochs": 4, "mle.learning_rate": 1e-3, "network.final_draws": 20}
    usual, tiny = (
        train(loss, U, "paper", settings) for loss in (nll, lambda copula, u: 1e-5 * nll(copula, u))
    )
    assert usual.stages[0].losses[-1] < usual.stages[0].losses[0]
    assert tiny.nll == pytest.approx(usual.nll, rel=1e-6)


@pytest.mark.parametrize(
    ("protocol", "settings", "group_tau"),
    [("tuned", {"nested.joint": False}, 0.96), ("tuned", {}, 0.5), ("paper", {}, 0.96)],
)
def test_a_hierarchy_always_ends_on_the_users_loss(monkeypatch, protocol, settings, group_tau):
    monkeypatch.setattr(schedule, "REPEATING_TAU", group_tau)
    settings = settings | BRIEF | {"network.final_draws": 100, "network.train_draws": 30}
    fit = train(distance, NESTED, protocol, settings, model="hac", tree=[0, [1, 2]])
    assert [stage.loss for stage in fit.stages[1:]] == ["mle", "user"]
    expected = distance(fit.copula, torch.from_numpy(NESTED)).item()
    assert fit.stages[-1].losses[-1] == pytest.approx(expected, rel=0.1)


def test_a_tree_that_is_found_flat_trains_by_the_users_loss():
    assert [stage.loss for stage in train(distance, settings=BRIEF, model="hac").stages] == ["user"]


@pytest.mark.parametrize(("loss", "settings"), [(distance, {"epochs": 6}), (noisy, SGD)])
def test_an_interrupted_fit_resumes_to_the_same_model(tmp_path, loss, settings):
    calls, last = [], None

    def counted(copula, u):
        calls.append(None)
        if len(calls) == last:
            raise KeyboardInterrupt
        return loss(copula, u)

    whole, needed = train(counted, settings=settings), len(calls)
    last = 2 * needed - 2
    with pytest.raises(KeyboardInterrupt):
        train(counted, settings=settings, path=tmp_path / "checkpoint.pt")
    resumed = train(counted, settings=settings, path=tmp_path / "checkpoint.pt")
    assert resumed.nll == whole.nll and len(calls) - last < needed


def test_a_changed_loss_does_not_resume(tmp_path):
    train(nll, settings=BRIEF, path=tmp_path / "checkpoint.pt")
    with pytest.raises(genac.InputError, match="has changed since"):
        train(distance, settings=BRIEF, path=tmp_path / "checkpoint.pt")


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (lambda copula, u: 1 / 0, "ZeroDivisionError"),
        (lambda copula: 0, "TypeError"),
        (lambda copula, u: nll(copula, u).item(), "got float"),
        (lambda copula, u: -copula.log_prob(u), r"got shape \(400,\)"),
        (lambda copula, u: nll(copula, u) * torch.nan, "got nan"),
        (lambda copula, u: nll(copula, u).detach(), "no gradient"),
        (lambda copula, u: u.requires_grad_().mean(), "no gradient"),
        (lambda copula, u: (0 * nll(copula, u)).sqrt(), "gradient of your loss is not finite"),
        (noisy, "is random.*optimizer=sgd"),
    ],
)
def test_a_loss_that_cannot_train_is_refused(loss, message):
    with pytest.raises(genac.InputError, match=message):
        train(loss)


def test_a_loss_that_stops_being_finite_is_not_taken_as_converged():
    *_, least = losses = by_likelihood().stages[0].losses
    with pytest.raises(genac.InputError, match="got nan"):
        train(lambda copula, u: (nll(copula, u) - (0.1 * losses[0] + 0.9 * least)).sqrt())


def test_a_term_without_a_gradient_is_warned_of():
    with pytest.warns(genac.GenacWarning, match="disagrees with its values"):
        train(lambda copula, u: nll(copula, u) + 10 * copula.kendall_tau() ** 2, settings=BRIEF)
