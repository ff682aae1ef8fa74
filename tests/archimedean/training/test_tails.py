"""The tails of the learned generator: light or dependent as the rows say, and light if hidden."""

import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.integrate import quad
from support import fit_drawn, node

import genac
from genac.archimedean.training.best_family import best_family
from genac.archimedean.training.networks import LOGISTIC_SPREAD, TaperedNetwork
from genac.copula.hidden_tails import visible_shares
from genac.copula.intervals import Intervals


def learned(truth, rows, seeds, loss="mle"):
    return [fit_drawn(truth.sample(rows, seed), loss=loss).copula for seed in range(seeds)]


@pytest.mark.parametrize("loss", ["mle", "cvm"])
def test_frank_gets_no_tail(loss):
    truth, copulas = genac.Frank(5), learned(genac.Frank(5), 2000, 7, loss)
    for tail in "lower", "upper":
        found = np.median([copula.tail_concentration(1e-4, tail)[0, 1] for copula in copulas])
        assert 0.5 < found / truth.tail_concentration(1e-4, tail)[0, 1] < 4
        assert np.median([copula.tail_dependence(tail)[0, 1] for copula in copulas]) < 0.01


@pytest.mark.parametrize(
    ("truth", "tail"), [(genac.Gumbel(2.5), "upper"), (genac.Clayton(2), "lower")]
)
def test_a_dependent_tail_goes_on_to_one_in_a_hundred_million(truth, tail):
    true, copulas = truth.tail_dependence(tail)[0, 1], learned(truth, 5000, 5)
    far = np.median([copula.tail_concentration(1e-8, tail)[0, 1] for copula in copulas])
    coefficient = np.median([copula.tail_dependence(tail)[0, 1] for copula in copulas])
    assert [far, coefficient] == pytest.approx([true, true], abs=0.06)


def test_more_rows_give_a_better_far_tail():
    def error(rows):
        found = [c.tail_concentration(1e-4, "lower")[0, 1] for c in learned(truth, rows, 10)]
        return np.sqrt(np.mean((np.array(found) - 0.5) ** 2))

    truth = genac.Clayton(1)
    assert error(12_000) < 0.7 * error(400)


def test_a_ramp_is_the_integral_of_its_fading_slope():
    network, taper = TaperedNetwork(8, 64, 0.5, 1000, sharp=False), 0.3
    network.root_tapers.data[:] = taper**0.5
    z = network.knee + torch.tensor([[8.0], [10.0], [16.0]], dtype=torch.float64)
    first, second = network(z / LOGISTIC_SPREAD)[:, 0].diff().tolist()
    near, far = (quad(lambda x: (1 + 2 * x) ** (-6 * taper**2), *e)[0] for e in [(8, 10), (10, 16)])
    assert second / first == pytest.approx(far / near)


def test_the_visible_share_of_a_tail_leaves_out_what_reaches_past_it():
    # Of 100 rows, 10 are only known to lie above 0.5. A tenth of their weight is in the top 5%.
    lower = np.linspace(0.005, 0.995, 100)[:, None].repeat(2, 1)
    upper = lower.copy()
    lower[90:, 0], upper[90:, 0] = 0.5, 1.0
    assert visible_shares(Intervals(lower, upper)) == pytest.approx(np.array([[1, 1], [0.8, 1]]))


def lifetimes(truth, seed, mean_end=1 / 3):
    """Exponential times, of which three quarters are censored by default, with their flags."""
    times = -np.log1p(-truth.sample(1000, seed))
    ends = np.random.default_rng(100 + seed).exponential(mean_end, times.shape)
    flags = {name: f"{name}_cut" for name in "abcd"[: truth.dim]}
    columns = np.c_[np.minimum(times, ends), ends < times]
    return pd.DataFrame(columns, columns=[*flags, *flags.values()]), flags


@pytest.mark.filterwarnings("ignore:.*no exact value was seen")
@pytest.mark.parametrize("seed", range(2))
def test_a_tail_that_censoring_hides_is_light_unreflected_and_called_a_guess(seed):
    table, flags = lifetimes(genac.Clayton(3, 4), seed)
    with pytest.warns(genac.GenacWarning, match="hides the joint upper tail .* a guess"):
        model = genac.fit(table, censored=flags)
    assert not model.flips
    assert model.copula.tail_concentration(0.01)[0, 1] < 0.15  # truly 0.039
    seen = model.copula.tail_concentration(0.01, "lower")[0, 1]
    assert seen == pytest.approx(0.5 ** (1 / 3), abs=0.1)


@pytest.mark.filterwarnings("ignore::genac.GenacWarning")
def test_censoring_does_not_reflect_a_nested_clayton():
    table, flags = lifetimes(genac.Nested("clayton", 1, [0, node("clayton", 3, 1, 2)]), 0)
    assert not genac.fit(table, "hac", censored=flags, settings={"epochs": 2}).flips


def test_light_censoring_hides_no_tail():
    table, flags = lifetimes(genac.Gumbel(2.5), 0, mean_end=10)
    with warnings.catch_warnings(action="error"):
        model = genac.fit(table, censored=flags, flips="none")
    assert model.copula.tail_concentration(0.01)[0, 1] > 0.45  # truly 0.68


def test_the_shortlist_of_families_keeps_the_true_one():
    u = genac.Frank(6, 4).sample(300, seed=0)
    cells = Intervals(np.floor(6 * u) / 6, np.ceil(6 * u) / 6)
    best = best_family(cells, [np.zeros(4, bool)]).copula
    assert type(best) is genac.Frank and best.theta == pytest.approx(6, rel=0.2)
