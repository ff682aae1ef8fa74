"""The discriminator, and the vanilla GAN that the paper compares with."""

import torch
from torch import Tensor, nn

from genac.generators.base import Rng
from genac.generators.logspace import real
from genac.networks.base import Perceptron

# Gaps between logits are not told apart below this, where ranks show their lattice.
FINEST_GAP = 0.02


class Discriminator(nn.Module):
    """The logit of the chance that a row is real.

    An Archimedean copula is exchangeable, so sorting a row loses nothing that it could learn,
    and the gaps between sorted logits show the tails, which raw u crowds into the corners.
    """

    def __init__(self, dim: int, sizes: list[int], slope: float, sorts: bool, rng: Rng) -> None:
        super().__init__()
        self.sorts = sorts
        self.perceptron = Perceptron([2 * dim - 1 if sorts else dim, *sizes, 1], slope, rng)

    def forward(self, u: Tensor) -> Tensor:
        if self.sorts:
            z = u.logit(eps=1e-12).sort(dim=1).values
            u = torch.cat([z / 2, (z.diff(dim=1) + FINEST_GAP).log() + 1], dim=1)
        return self.perceptron(u)[:, 0]


class VanillaNetwork(nn.Module):
    """Noise straight to rows. Nothing makes its margins uniform."""

    def __init__(self, dim: int, sizes: list[int], slope: float, rng: Rng) -> None:
        super().__init__()
        self.dim, self.perceptron = dim, Perceptron([dim, *sizes, dim], slope, rng)

    def draw(self, count: int, rng: Rng) -> Tensor:
        return self.perceptron(real(rng.random((count, self.dim)))).sigmoid()
