"""Fitting a tree: each node from the root down with its parent fixed, then all of them at once.

A flat copula is a tree of one node.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from genac.errors import InputError, warn
from genac.generators.base import Generator, Rng, Subordinator
from genac.generators.families import FAMILIES
from genac.limits import MIN_ROWS
from genac.networks.acnet import ACNet
from genac.networks.base import Network
from genac.networks.frailty import FamilyNetwork, QuadratureNetwork, RandomNetwork, atoms_needed
from genac.networks.subordinator import QuadratureSubordinator, RandomSubordinator
from genac.networks.tree import TreeNetwork
from genac.training.losses import train, train_on_empirical_copulas
from genac.training.stage import Stage, Training
from genac.trees import Tree, leaves

# A likelihood over many more rows than this starts from a fit to this many.
WARM_UP_ROWS = 16_000
# The first guess of a node's tau stays inside these bounds, where gradients are healthy.
START_TAUS = (0.02, 0.99)


@dataclass
class Schedule:
    training: Training
    loss: str
    root_kind: str  # "learned", "acnet" or a family's name
    u: Tensor  # in random order
    taus: np.ndarray
    prefix: str  # of every stage's name
    stages: list[Stage] = field(default_factory=list)

    def fit_nodes(self, tree: Tree) -> TreeNetwork:
        return self._fit_node(tree, None, "root" if len(tree) < self.u.shape[1] else self.loss)

    def fit_jointly(self, network: TreeNetwork) -> None:
        self._train(self._stage("joint"), network, self.u, len(self.u))

    def _stage(self, name: str) -> Stage:
        return Stage(self.prefix + name, self.training, self.loss)

    def _fit_node(self, tree: Tree, parent: Generator | None, name: str) -> TreeNetwork:
        stage, parts = self._stage(name), [leaves(child) for child in tree]
        pairs = _pairs_across(parts)
        tau = float(np.clip(self.taus[pairs[0], pairs[1]].mean(), *START_TAUS))
        stacked = self._stacked(pairs, stage.rng("pairs"))
        network = self._network(parent, tau, stacked, len(leaves(tree)), stage.rng("weights"))

        def alone(dim: int) -> TreeNetwork:
            return TreeNetwork(network, range(dim), parent=parent)

        if all(isinstance(child, int) for child in tree):
            self._train(stage, alone(len(tree)), self.u[:, leaves(tree)], len(self.u))
        elif self.training.protocol.nested.outer_loss == "pairs":
            self._train(stage, alone(2), stacked, len(self.u))
        else:
            stage.loss, rows = "cvm", complete_rows(self.u, "protocol.nested.outer_loss=cvm")
            train_on_empirical_copulas(stage, alone(len(parts)), rows, parts)
            self.stages.append(stage)
        generator = alone(2).freeze().generator
        subtrees = [child for child in tree if isinstance(child, list)]
        stem = "group " if parent is None else f"{name}."
        groups = [self._fit_node(t, generator, f"{stem}{i}") for i, t in enumerate(subtrees, 1)]
        return TreeNetwork(network, [child for child in tree if isinstance(child, int)], groups)

    def _train(self, stage: Stage, network: TreeNetwork, rows: Tensor, sample_size: int) -> None:
        is_full_batch = self.loss == "mle" and self.training.protocol.mle.optimizer == "lbfgs"
        if is_full_batch and len(rows) > 3 * WARM_UP_ROWS:
            warm_up = Stage(f"{stage.name}, warm-up", self.training, self.loss)
            self._train(warm_up, network, rows[:WARM_UP_ROWS], sample_size)
        train(stage, network, rows, sample_size)
        self.stages.append(stage)

    def _network(
        self, parent: Generator | None, tau: float, pairs: Tensor, dim: int, rng: Rng
    ) -> Network[Generator | Subordinator]:
        settings = self.training.protocol.network
        if parent is None and self.root_kind != "learned":
            is_acnet = self.root_kind == "acnet"
            return ACNet(rng) if is_acnet else FamilyNetwork(FAMILIES[self.root_kind])
        if settings.noise == "random":
            sizes = [settings.width] * settings.layers
            drawn = RandomNetwork(
                sizes, settings.slope, settings.train_draws, settings.final_draws, rng
            )
            return drawn if parent is None else RandomSubordinator(drawn)
        atoms = min(settings.max_atoms, atoms_needed(tau, pairs, dim, settings.atom_spacing))
        fixed = QuadratureNetwork(settings.width, atoms, tau, len(self.u), self.loss == "mle")
        return fixed if parent is None else QuadratureSubordinator(fixed, parent)

    def _stacked(self, pairs: np.ndarray, rng: Rng) -> Tensor:
        """Pairs across a node's children share its generator, so they stack as one table."""
        count, available = len(self.u), len(self.u) * pairs.shape[1]
        size = min(available, self.training.protocol.nested.pair_rows)
        pair, row = np.divmod(rng.choice(available, size, replace=False), count)
        return self.u[torch.from_numpy(row), torch.from_numpy(pairs[:, pair])].T


def _pairs_across(parts: list[list[int]]) -> np.ndarray:
    """Of shape (2, pairs): the pairs of columns that lie in different parts."""
    columns = np.fromiter(itertools.chain(*parts), int)
    owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return columns[np.stack((owners[:, None] < owners).nonzero())]


def complete_rows(u: Tensor, method: str) -> Tensor:
    """The rows without a missing cell, for a `method` that cannot marginalise one."""
    kept = u[~u.isnan().any(1)]
    if len(kept) < MIN_ROWS:
        raise InputError(
            f"{method} needs {MIN_ROWS} rows without a missing cell, and there are {len(kept)}. "
            "The likelihood can use them all."
        )
    if len(kept) < len(u):
        warn(
            f"{method} cannot use a missing cell, so it left out {len(u) - len(kept):,} of "
            f"{len(u):,} training rows. The likelihood can use them all."
        )
    return kept
