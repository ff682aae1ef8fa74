"""`CopulaNetwork` inside a survival model, beside a flat layer of bare atoms."""

import statistics
import time
from functools import partial

import torch
from torch import Tensor, nn

import genac
from benchmarks.measuring import Row, each_alone, in_parallel, median_seconds, timed
from examples.dependent_censoring import TREE, curve_error

ROWS, STEPS, SEEDS = 5000, 500, 5


class _FlatLayer(nn.Module):
    """`Generative` on 64 evenly weighted atoms, with a penalty on the bends of their steps."""

    def __init__(self) -> None:
        super().__init__()
        self.log_steps = nn.Parameter(torch.full((64,), -2.8))

    def forward(self) -> genac.Copula:
        return genac.Generative(self.log_steps.exp().cumsum(0), dim=4)

    def penalty(self) -> Tensor:
        return 5 * self.log_steps.diff().square().sum()


LAYERS = {"flat Generative": _FlatLayer, "CopulaNetwork": partial(genac.CopulaNetwork, TREE)}


def _trained(name: str, seed: int) -> tuple[float, float]:
    return timed(partial(curve_error, LAYERS[name](), ROWS, STEPS, seed), time.process_time)


def competing_risks() -> list[Row]:
    """The example's error of the survival curves, and its time a step: medians of five seeds"""
    cases = [(name, seed) for seed in range(SEEDS) for name in LAYERS]
    results, table = in_parallel(_trained, cases), []
    for place, name in enumerate(LAYERS):
        errors, seconds = zip(*results[place :: len(LAYERS)], strict=True)
        step = 1000 * statistics.median(seconds) / STEPS
        table.append({"copula": name, "error": statistics.median(errors), "ms a step": step})
    return [row | {"ratio": row["ms a step"] / table[0]["ms a step"]} for row in table]


def _draws_over_density(tau: float) -> Row:
    network = genac.CopulaNetwork(10, tau)
    u = network().rsample(256, seed=0).detach()
    draws, density = median_seconds(
        lambda: network().rsample(256).sum().backward(),
        lambda: network().log_prob(u).sum().backward(),
        repeats=31,
    )
    return {"tau": tau, "rsample ÷ log_prob": draws / density}


def reparameterised_draws() -> list[Row]:
    """The time of a flat network's `rsample` over that of `log_prob`: 256 × 10, with backward"""
    return each_alone(_draws_over_density, [(0.3,), (0.7,)])
