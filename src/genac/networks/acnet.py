"""ACNet (Ling, Fang and Kolter, 2020), the paper's neural baseline."""

import torch
from torch import Tensor

from genac.generators.atoms import Atoms
from genac.generators.base import Rng
from genac.generators.tables import Precision
from genac.networks.base import Network, parameter

WIDTH = 10


class ACNet(Network[Atoms]):
    """Two layers whose units are a weighted mean of the layer below, times exp(-b t).

    Each path through the layers is one exponential, so the whole is a mixture of WIDTH² atoms,
    and trains through the same code as the frailty network.
    """

    def __init__(self, rng: Rng) -> None:
        super().__init__()
        self.log_rates = parameter(rng.uniform(0, 2, (2, WIDTH)))
        self.hidden_weights = parameter(rng.uniform(0, 1, (WIDTH, WIDTH)))
        self.output_weights = parameter(rng.uniform(0, 1, WIDTH))

    def make(self, precision: Precision, rng: Rng | None) -> Atoms:
        first, second = self.log_rates
        log_atoms = torch.logaddexp(second[:, None], first)
        log_weights = self.output_weights.log_softmax(0)[:, None]
        log_weights = log_weights + self.hidden_weights.log_softmax(1)
        return Atoms(log_atoms.reshape(-1), log_weights.reshape(-1), precision)

    def forward(self, t: Tensor) -> Tensor:
        """φ(t), layer by layer as published."""
        first, second = (-t[..., None, None] * self.log_rates.exp()).exp().unbind(-2)
        return (first @ self.hidden_weights.softmax(1).T * second) @ self.output_weights.softmax(0)
