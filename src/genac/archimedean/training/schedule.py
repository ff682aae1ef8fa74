"""Fitting a tree: each node from the root down with its parent fixed, then all of them at once.

A flat copula is a tree of one node.
"""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np
import torch

from genac.archimedean.copula import Archimedean
from genac.archimedean.generators.base import Generator, Subordinator
from genac.archimedean.generators.families import FAMILIES
from genac.archimedean.training.best_family import best_family
from genac.archimedean.training.losses import (
    LOSSES,
    train_by_likelihood,
    train_on_empirical_copulas,
)
from genac.archimedean.training.networks import (
    ACNet,
    FamilyNetwork,
    QuadratureNetwork,
    QuadratureSubordinator,
    RandomNetwork,
    RandomSubordinator,
    TreeNetwork,
    atoms_needed,
)
from genac.archimedean.training.user_network import UserNetwork, prepared
from genac.copula.boxes import draw_inside
from genac.copula.pseudo_observations import Intervals
from genac.copula.recipe import Recipe
from genac.copula.structure import Tree, leaves
from genac.errors import InputError, warn
from genac.limits import MIN_ROWS
from genac.numerics.variates import Rng
from genac.optimise.network import Network
from genac.optimise.protocol import Protocol, load_protocol
from genac.optimise.stages import Stage, Training

# The first guess of a node's tau stays inside these bounds, where gradients are healthy.
START_TAUS = (0.02, 0.99)
# A group's step costs its atoms times its knots, and both grow without bound as tau nears 1.
GROUP_TAU, GROUP_ATOMS = 0.96, 1280
# A likelihood over many more rows than this starts from a fit to this many.
WARM_UP_ROWS = 16_000
# A quick flat fit sees at most this many rows, and stops at a gain of these nats.
SKETCH_ROWS, SKETCH_GAIN = 4000, 2.0
ORIENTING_ROWS, ORIENTING_TOLERANCE = 250, 0.1
# A thinner interval says as much of the orientation by its middle, at a quarter of the cost.
ORIENTING_WIDTH = 0.05
# A share of censored values past which one draw of them leans too much on the tree's first guess.
MUCH_IS_CENSORED = 0.25
# Rows cost most, and say least, in a group whose columns nearly repeat each other.
REPEATING_ROWS = 250


@dataclass(frozen=True)
class NodeStart:
    """What is known of a node before training, which sizes and initialises its network."""

    tau: float
    pairs: Intervals  # of columns that meet at it
    dim: int
    rows: int

    def network(
        self, recipe: Recipe, protocol: Protocol, parent: Generator | None, rng: Rng
    ) -> Network[Generator | Subordinator]:
        """Return the untrained network: of a generator at the root, else of a subordinator."""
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
                noise = torch.from_numpy(rng.random((settings.final_draws, 1)))
                drawn.perceptron = prepared(own, noise)
            return drawn if parent is None else RandomSubordinator(drawn)
        sharp = recipe.loss in ("mle", "user")
        fixed = self.quadrature(protocol, sharp, is_group=parent is not None)
        if own is not None:
            return UserNetwork(own, fixed)
        return fixed if parent is None else QuadratureSubordinator(fixed, parent)

    def quadrature(
        self, protocol: Protocol, sharp: bool, is_group: bool = False
    ) -> QuadratureNetwork:
        """Return a quadrature network that starts near this tau, with enough atoms for it."""
        settings, tau = protocol.network, float(np.clip(self.tau, *START_TAUS))
        most = settings.max_atoms
        if is_group:
            tau, most = min(tau, GROUP_TAU), min(most, GROUP_ATOMS)
        exact = torch.from_numpy(np.where(self.pairs.wide, np.nan, self.pairs.lower))
        atoms = min(most, atoms_needed(tau, exact, self.dim, settings.atom_spacing))
        # A sharp step among few rows leaves a gap where the next one falls.
        sharp &= self.rows >= settings.few_rows
        return QuadratureNetwork(settings.width, atoms, tau, self.rows, sharp)


@dataclass
class Schedule:
    """Trains one tree on one orientation of the rows, and collects the stages."""

    training: Training
    recipe: Recipe
    cells: Intervals  # in random order
    taus: np.ndarray
    prefix: str  # of every stage's name
    stages: list[Stage] = field(default_factory=list)

    def fit_nodes(self, tree: Tree) -> TreeNetwork:
        """Return the tree's networks, trained from the root down with each parent fixed."""
        if len(tree) == self.cells.dim:
            return self._fit_node(tree, None, self.recipe.loss)
        # A user's loss is of all the columns, so it has to wait for the joint stage.
        if self.recipe.user_loss is not None:
            by_likelihood = replace(self.recipe, loss="mle", user_loss=None)
            return replace(self, recipe=by_likelihood)._fit_node(tree, None, "root")
        return self._fit_node(tree, None, "root")

    def has_joint_stage(self) -> bool:
        """Return whether a hierarchy ends by training all its nodes at once."""
        if self.recipe.user_loss is not None:
            return True  # No other stage of a hierarchy trains by it.
        # A GAN's discriminator sorts each row, which hides the tree. A pair of columns that nearly
        # repeat each other would take minutes, and would dominate the loss of every other pair.
        return (
            self.training.protocol.nested.joint
            and self.recipe.loss != "gan"
            and np.triu(self.taus, 1).max() <= GROUP_TAU
        )

    def fit_jointly(self, network: TreeNetwork) -> None:
        """Train all nodes at once, in place.

        Interval-censored values are imputed from the current tree, and again if they are many.
        """
        for name in ("joint", "joint, redrawn")[: 1 + (self.cells.wide.mean() > MUCH_IS_CENSORED)]:
            stage = self._stage(name)
            u = draw_inside(Archimedean(network.freeze()), self.cells, stage.rng("cells"))
            self._train(stage, network, Intervals.exact(u))

    def rough_nll(self, tree: Tree) -> float:
        """Return the NLL per row of the best family at each node, to choose an orientation."""
        groups = [child for child in tree if isinstance(child, list)]
        rows, links = self.cells[:, leaves(tree)], 1
        if groups:
            # A node's k children are joined by k - 1 links, each like a pair across them.
            pairs = _pairs_across([leaves(child) for child in tree])
            rows, links = self._stacked(pairs, np.random.default_rng(0)), len(tree) - 1
        rows = rows[: max(ORIENTING_ROWS, SKETCH_ROWS // rows.dim)]
        thin = rows.upper - rows.lower < ORIENTING_WIDTH
        rows = Intervals(*(np.where(thin, rows.middle, end) for end in (rows.lower, rows.upper)))
        best = best_family(rows, [np.zeros(rows.dim, bool)], ORIENTING_TOLERANCE)
        return -float(best.log_likelihood(rows).mean()) * links + sum(map(self.rough_nll, groups))

    def _stage(self, name: str) -> Stage:
        recipe = self.recipe
        return Stage(self.prefix + name, self.training, recipe.loss, user_loss=recipe.user_loss)

    def _fit_node(self, tree: Tree, parent: Generator | None, name: str) -> TreeNetwork:
        stage, parts = self._stage(name), [leaves(child) for child in tree]
        pairs = _pairs_across(parts)
        tau = float(self.taus[pairs[0], pairs[1]].mean())
        stacked = self._stacked(pairs, stage.rng("pairs"))
        start = NodeStart(tau, stacked, len(leaves(tree)), len(self.cells))
        network = start.network(self.recipe, self.training.protocol, parent, stage.rng("weights"))

        def alone(dim: int) -> TreeNetwork:
            return TreeNetwork(network, range(dim), parent=parent)

        has_groups = any(isinstance(child, list) for child in tree)
        if has_groups and self.training.protocol.nested.outer_loss == "cvm":
            rows = complete_rows(self.cells, "protocol.nested.outer_loss=cvm")
            stage.loss, u = "cvm", torch.from_numpy(self._without_intervals(name, rows, tau).lower)
            train_on_empirical_copulas(stage, alone(len(parts)), u, parts)
            self.stages.append(stage)
        else:
            rows = stacked if has_groups else self.cells[:, leaves(tree)]
            rows = rows[:REPEATING_ROWS] if parent and tau > GROUP_TAU else rows
            if parent or self.recipe.loss != "mle" or self.recipe.outer != "learned":
                rows = self._without_intervals(name, rows, tau)
            self._train(stage, alone(rows.dim), rows)
        generator = alone(2).freeze().generator
        subtrees = [child for child in tree if isinstance(child, list)]
        stem = "group " if parent is None else f"{name}."
        groups = [self._fit_node(t, generator, f"{stem}{i}") for i, t in enumerate(subtrees, 1)]
        return TreeNetwork(network, [child for child in tree if isinstance(child, int)], groups)

    def _train(self, stage: Stage, network: TreeNetwork, rows: Intervals) -> None:
        is_full_batch = stage.loss == "mle" and self.training.protocol.mle.optimizer == "lbfgs"
        if is_full_batch and len(rows) > 3 * WARM_UP_ROWS:
            warm_up = Stage(f"{stage.name}, warm-up", self.training, stage.loss)
            self._train(warm_up, network, rows[:WARM_UP_ROWS])
        LOSSES[stage.loss].train(stage, network, rows, len(self.cells))
        self.stages.append(stage)

    def _without_intervals(self, name: str, rows: Intervals, tau: float) -> Intervals:
        """Return the rows with interval-censored values imputed from a quick flat fit."""
        if not rows.wide.any():
            return rows
        sketch = self._sketch(f"{name}, ties", rows[:SKETCH_ROWS], tau)
        return Intervals.exact(draw_inside(sketch, rows, self._stage(name).rng("cells")))

    def _sketch(self, name: str, rows: Intervals, tau: float) -> Archimedean:
        """A quick flat fit by likelihood, whatever the loss and the protocol."""
        protocol = load_protocol("tuned", {"mle.least_gain": SKETCH_GAIN})
        stage = Stage(self.prefix + name, replace(self.training, protocol=protocol), "mle")
        start = NodeStart(tau, rows[:, :2], rows.dim, len(self.cells))
        network = TreeNetwork(start.quadrature(protocol, sharp=True), range(rows.dim))
        train_by_likelihood(stage, network, rows, min(len(rows), len(self.cells)))
        return Archimedean(network.freeze(protocol.precision(protocol.mle)))

    def _stacked(self, pairs: np.ndarray, rng: Rng) -> Intervals:
        """Pairs across a node's children share its generator, so they stack as one table."""
        count, available = len(self.cells), len(self.cells) * pairs.shape[1]
        size = min(available, self.training.protocol.nested.pair_rows)
        pair, row = np.divmod(rng.choice(available, size, replace=False), count)
        return self.cells[row[:, None], pairs[:, pair].T]


def _pairs_across(parts: list[list[int]]) -> np.ndarray:
    """Return the pairs of columns that lie in different parts, of shape (2, pairs)."""
    columns = np.fromiter(itertools.chain(*parts), int)
    owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return columns[np.stack((owners[:, None] < owners).nonzero())]


def complete_rows(u: Intervals, method: str) -> Intervals:
    """Return the rows without a missing value, and warn that `method` drops the others."""
    kept = u[~np.isnan(u.lower).any(1)]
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
