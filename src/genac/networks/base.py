"""What every trainable module here supplies, and the layers that they share."""

import itertools
from collections.abc import Sequence
from typing import Generic, TypeVar

import torch
from torch import Tensor, nn

from genac.generators.base import Rng
from genac.generators.logspace import real
from genac.generators.tables import FROZEN, Precision

Made = TypeVar("Made", covariant=True)


class Network(nn.Module, Generic[Made]):
    """Parameters that make an immutable generator, subordinator or tree."""

    def make(self, precision: Precision, rng: Rng | None) -> Made:
        """`rng` draws a training step's noise; with None, the noise is that of the final model."""
        raise NotImplementedError

    def roughness(self) -> Tensor:
        """Minus the log of the parameters' prior."""
        parts = [child.roughness() for child in self.children() if isinstance(child, Network)]
        return sum(parts, real(0.0))

    @torch.no_grad()
    def freeze(self, precision: Precision = FROZEN) -> Made:
        return self.make(precision, None)


def parameter(value: object) -> nn.Parameter:
    return nn.Parameter(real(value).clone())


class Perceptron(nn.Module):
    """LeakyReLU layers, initialised as torch does it but from a generator of our own."""

    def __init__(self, sizes: Sequence[int], slope: float, rng: Rng) -> None:
        super().__init__()
        self.slope = slope
        self.weights, self.biases = nn.ParameterList(), nn.ParameterList()
        for inputs, outputs in itertools.pairwise(sizes):
            self.weights.append(parameter(rng.uniform(-1, 1, (inputs, outputs)) / inputs**0.5))
            self.biases.append(parameter(rng.uniform(-1, 1, outputs) / inputs**0.5))

    def forward(self, x: Tensor) -> Tensor:
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            x = torch.addmm(bias, nn.functional.leaky_relu(x, self.slope) if layer else x, weight)
        return x
