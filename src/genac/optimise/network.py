"""What every trainable module here supplies, and the layers that they share."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor, nn

from genac.numerics.interpolation import FROZEN, Precision
from genac.numerics.logspace import real
from genac.numerics.variates import Rng

Made = TypeVar("Made", covariant=True)


class Network(nn.Module, Generic[Made]):
    """Parameters that make an immutable generator, subordinator or tree."""

    def make(self, precision: Precision, rng: Rng | None) -> Made:
        """Return the object that the parameters define, differentiable in them.

        `rng` draws a training step's noise; with None, the noise is that of the final model.
        """
        raise NotImplementedError

    def roughness(self) -> Tensor:
        """Return the penalty on the parameters: minus the log of their prior."""
        parts = [child.roughness() for child in self.children() if isinstance(child, Network)]
        return sum(parts, real(0.0))

    @torch.no_grad()
    def freeze(self, precision: Precision = FROZEN) -> Made:
        """Return the final model's object, without gradients."""
        return self.make(precision, None)


def parameter(value: object) -> nn.Parameter:
    """Return a trainable float64 copy of `value`."""
    return nn.Parameter(real(value).clone())


class Perceptron(nn.Module):
    """A multilayer perceptron with LeakyReLU, initialised as in torch but from `rng`."""

    def __init__(self, sizes: Sequence[int], slope: float, rng: Rng) -> None:
        super().__init__()
        self.slope, self.arguments = slope, {"sizes": list(sizes), "slope": slope}
        self.weights, self.biases = nn.ParameterList(), nn.ParameterList()
        for inputs, outputs in itertools.pairwise(sizes):
            self.weights.append(parameter(rng.uniform(-1, 1, (inputs, outputs)) / inputs**0.5))
            self.biases.append(parameter(rng.uniform(-1, 1, outputs) / inputs**0.5))

    def forward(self, x: Tensor) -> Tensor:
        """Map inputs (rows, sizes[0]) to outputs (rows, sizes[-1])."""
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            x = torch.addmm(bias, nn.functional.leaky_relu(x, self.slope) if layer else x, weight)
        return x


@dataclass(frozen=True)
class Objective(ABC):
    """A loss that is a sum over the rows of `points`, as a function of what a network makes."""

    points: Tensor
    prior_weight: float  # of the network's roughness, beside the energy

    @abstractmethod
    def total(self, made: Any, rows: Tensor | slice, /) -> Tensor:
        """Return the loss, summed over some of the points."""

    def row_cost(self, made: Any, /) -> int | None:
        """Return about how many numbers one point needs, by which blocks are sized.

        None keeps all points in one block.
        """
        return made.row_cost

    def energy(self, mean: Tensor, /) -> Tensor:
        """Return what L-BFGS minimises, from the mean loss."""
        return mean
