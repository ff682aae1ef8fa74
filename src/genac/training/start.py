"""The network with which a node's training starts."""

from dataclasses import dataclass

import numpy as np
import torch

from genac.data.intervals import Intervals
from genac.generators.base import Generator, Rng, Subordinator
from genac.generators.families import FAMILIES
from genac.networks.acnet import ACNet
from genac.networks.base import Network
from genac.networks.frailty import FamilyNetwork, QuadratureNetwork, RandomNetwork, atoms_needed
from genac.networks.own import OwnNetwork, prepared
from genac.networks.subordinator import QuadratureSubordinator, RandomSubordinator
from genac.training.protocol import Protocol
from genac.training.recipe import Recipe

# The first guess of a node's tau stays inside these bounds, where gradients are healthy.
START_TAUS = (0.02, 0.99)
# A group's step costs its atoms times its knots, and both grow without bound as tau nears 1.
GROUP_TAU, GROUP_ATOMS = 0.96, 1280


@dataclass(frozen=True)
class Start:
    """What is known of a node beforehand."""

    tau: float
    pairs: Intervals  # of columns that meet at it
    dim: int
    rows: int

    def network(
        self, recipe: Recipe, protocol: Protocol, parent: Generator | None, rng: Rng
    ) -> Network[Generator | Subordinator]:
        settings, own = protocol.network, recipe.network if parent is None else None
        if parent is None and recipe.model == "acnet":
            return ACNet(rng)
        if parent is None and recipe.outer != "learned":
            return FamilyNetwork(FAMILIES[recipe.outer])
        if settings.noise == "random":
            sizes = [settings.width] * settings.layers
            drawn = RandomNetwork(
                sizes, settings.slope, settings.train_draws, settings.final_draws, rng
            )
            if own is not None:
                drawn.perceptron = prepared(own, torch.from_numpy(drawn.final_noise))
            return drawn if parent is None else RandomSubordinator(drawn)
        fixed = self.quadrature(protocol, sharp=recipe.loss == "mle", is_group=parent is not None)
        if own is not None:
            return OwnNetwork(own, fixed)
        return fixed if parent is None else QuadratureSubordinator(fixed, parent)

    def quadrature(
        self, protocol: Protocol, sharp: bool, is_group: bool = False
    ) -> QuadratureNetwork:
        settings, tau = protocol.network, float(np.clip(self.tau, *START_TAUS))
        most = settings.max_atoms
        if is_group:
            tau, most = min(tau, GROUP_TAU), min(most, GROUP_ATOMS)
        exact = torch.from_numpy(np.where(self.pairs.wide, np.nan, self.pairs.lower))
        atoms = min(most, atoms_needed(tau, exact, self.dim, settings.atom_spacing))
        # A sharp step among few rows leaves a gap where the next one falls.
        sharp &= self.rows >= settings.few_rows
        return QuadratureNetwork(settings.width, atoms, tau, self.rows, sharp)
