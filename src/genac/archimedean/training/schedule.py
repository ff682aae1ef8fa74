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
from genac.archimedean.training.best_family import best_family, is_slow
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
    TaperedNetwork,
    TreeNetwork,
)
from genac.archimedean.training.user_network import UserNetwork, prepared
from genac.copula.boxes import draw_inside
from genac.copula.hidden_tails import is_hidden, visible_shares
from genac.copula.intervals import Intervals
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
# Above this tau, a group's columns nearly repeat each other. Its network is sized for this tau at
# most, since a step costs atoms times knots, and both grow without bound as tau nears 1.
REPEATING_TAU = 0.96
# Such a group trains on only this many rows, since they are slow there and all say the same.
REPEATING_ROWS = 250
# The most atoms in a group's network.
MOST_GROUP_ATOMS = 1280
# A likelihood of more than three times this many rows starts from a fit to this many.
WARM_UP_ROWS = 16_000
# The quick flat fit that imputes intervals, the "sketch", sees at most this many rows.
SKETCH_ROWS = 4000
# The sketch stops when its last steps gain less than this many nats over all rows.
SKETCH_GAIN = 2.0
# Its network under a protocol with straight tails, as the paper's is.
STRAIGHT_SKETCH = {"network.tails": "straight", "network.width": 12}
# An orientation is chosen on about this many cells of each node,
ORIENTING_CELLS = 4000
# but on at least this many rows.
ORIENTING_ROWS = 250
# The relative tolerance in θ of the families that choose the orientation.
ORIENTING_TOLERANCE = 0.1
# They take a thinner interval by its middle, which says as much at a quarter of the cost.
ORIENTING_WIDTH = 0.05
# If more than this share of the cells are intervals, the joint stage runs twice. Their first
# imputation comes from a tree that has not yet been trained as a whole.
MUCH_IS_CENSORED = 0.25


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
        settings = protocol.network
        users_module = recipe.network if parent is None else None
        if parent is None and recipe.model == "acnet":
            return ACNet(rng)
        if parent is None and recipe.outer != "learned":
            return FamilyNetwork(FAMILIES[recipe.outer])
        if settings.noise == "random":
            sizes = [settings.width] * settings.layers
            drawn = RandomNetwork(
                sizes, settings.slope, settings.train_draws, settings.final_draws, rng
            )
            if users_module is not None:
                noise = torch.from_numpy(rng.random((settings.final_draws, 1)))
                drawn.perceptron = prepared(users_module, noise)
            return drawn if parent is None else RandomSubordinator(drawn)
        sharp = recipe.loss in ("mle", "user")
        fixed = self.quadrature(protocol, sharp, is_group=parent is not None)
        if users_module is not None:
            return UserNetwork(users_module, fixed)
        return fixed if parent is None else QuadratureSubordinator(fixed, parent)

    def quadrature(
        self, protocol: Protocol, sharp: bool, is_group: bool = False
    ) -> QuadratureNetwork:
        """Return a quadrature network that starts near this tau, with enough atoms for it."""
        settings, tau = protocol.network, float(np.clip(self.tau, *START_TAUS))
        most = settings.max_atoms
        if is_group:
            tau, most = min(tau, REPEATING_TAU), min(most, MOST_GROUP_ATOMS)
        exact = torch.from_numpy(np.where(self.pairs.wide, np.nan, self.pairs.lower))
        kind = TaperedNetwork if settings.tails == "tapered" else QuadratureNetwork
        atoms = min(most, kind.atoms_needed(tau, exact, self.dim, settings.atom_spacing))
        # A sharp step among few rows leaves a gap where the next one falls.
        sharp &= self.rows >= settings.few_rows
        if kind is QuadratureNetwork:
            return QuadratureNetwork(settings.width, atoms, tau, self.rows, sharp)
        hidden = is_hidden(visible_shares(self.pairs).prod(1), self.rows).tolist()
        return TaperedNetwork(settings.width, atoms, tau, self.rows, sharp, hidden)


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
        if self.recipe.loss == "gan":
            return False  # The discriminator sorts each row, which hides the tree.
        # If two columns nearly repeat each other, their group's many atoms make every step slow.
        # Its part of the loss also dwarfs the rest, so the search would improve no other node.
        has_repeats = np.triu(self.taus, 1).max() > REPEATING_TAU
        return self.training.protocol.nested.joint and not has_repeats

    def fit_jointly(self, network: TreeNetwork) -> None:
        """Train all nodes at once, in place.

        Interval-censored values are imputed from the current tree, and again if they are many.
        """
        names = ["joint"]
        if self.cells.wide.mean() > MUCH_IS_CENSORED:
            names.append("joint, redrawn")
        for name in names:
            stage = self._stage(name)
            u = draw_inside(Archimedean(network.freeze()), self.cells, stage.rng("cells"))
            self._train(stage, network, Intervals.exact(u))

    def rough_nll(self, tree: Tree) -> float:
        """Return the NLL per row of the best family at each node, to choose an orientation."""
        groups = [child for child in tree if isinstance(child, list)]
        rows, links = self.cells[:, leaves(tree)], 1
        count = max(ORIENTING_ROWS, ORIENTING_CELLS // (2 if groups else rows.dim))
        if groups or is_slow(_thin_as_exact(rows[:count])):
            # A node's k children are joined by k - 1 links, each like a pair across them.
            pairs = _pairs_across([leaves(child) for child in tree])
            rows, links = self._stacked(pairs, np.random.default_rng(0)), len(tree) - 1
        rows = _thin_as_exact(rows[:count])
        best = best_family(rows, [np.zeros(rows.dim, bool)], ORIENTING_TOLERANCE)
        return -float(best.log_likelihood(rows).mean()) * links + sum(map(self.rough_nll, groups))

    def _stage(self, name: str) -> Stage:
        recipe = self.recipe
        return Stage(self.prefix + name, self.training, recipe.loss, user_loss=recipe.user_loss)

    def _fit_node(self, tree: Tree, parent: Generator | None, name: str) -> TreeNetwork:
        """Return the networks of `tree`: train its top node under `parent`, and then its groups.

        A node over columns learns from those. A node over groups learns from the pairs of columns
        across them or, as in the paper, by CvM on the groups' empirical copulas.
        """
        stage, parts = self._stage(name), [leaves(child) for child in tree]
        pairs = _pairs_across(parts)
        tau = float(self.taus[pairs[0], pairs[1]].mean())
        stacked = self._stacked(pairs, stage.rng("pairs"))
        start = NodeStart(tau, stacked, len(leaves(tree)), len(self.cells))
        network = start.network(self.recipe, self.training.protocol, parent, stage.rng("weights"))

        def as_flat(dim: int) -> TreeNetwork:
            return TreeNetwork(network, range(dim), parent=parent)

        subtrees = [child for child in tree if isinstance(child, list)]
        if subtrees and self.training.protocol.nested.outer_loss == "cvm":
            rows = complete_rows(self.cells, "protocol.nested.outer_loss=cvm")
            u = torch.from_numpy(self._without_intervals(name, rows, tau).lower)
            stage.loss = "cvm"
            train_on_empirical_copulas(stage, as_flat(len(parts)), u, parts)
            self.stages.append(stage)
        else:
            rows = stacked if subtrees else self.cells[:, leaves(tree)]
            if parent and tau > REPEATING_TAU:
                rows = rows[:REPEATING_ROWS]
            # Only the likelihood of a learned root can take intervals as they are.
            if parent or self.recipe.loss != "mle" or self.recipe.outer != "learned":
                rows = self._without_intervals(name, rows, tau)
            self._train(stage, as_flat(rows.dim), rows)
        generator = as_flat(2).freeze().generator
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
        """Return a quick flat fit by likelihood, whatever the loss and the protocol."""
        is_straight = self.training.protocol.network.tails == "straight"
        changes = STRAIGHT_SKETCH if is_straight else {}
        protocol = load_protocol("tuned", {"mle.least_gain": SKETCH_GAIN, **changes})
        stage = Stage(self.prefix + name, replace(self.training, protocol=protocol), "mle")
        start = NodeStart(tau, rows[:, :2], rows.dim, len(self.cells))
        network = TreeNetwork(start.quadrature(protocol, sharp=True), range(rows.dim))
        train_by_likelihood(stage, network, rows, min(len(rows), len(self.cells)))
        return Archimedean(network.freeze(protocol.precision(protocol.mle)))

    def _stacked(self, pairs: np.ndarray, rng: Rng) -> Intervals:
        """Return a random sample of the rows of all these pairs of columns, as one table of two.

        Pairs across a node's children all have its generator, so they have one copula.
        """
        count, available = len(self.cells), len(self.cells) * pairs.shape[1]
        size = min(available, self.training.protocol.nested.pair_rows)
        pair, row = np.divmod(rng.choice(available, size, replace=False), count)
        return self.cells[row[:, None], pairs[:, pair].T]


def _thin_as_exact(rows: Intervals) -> Intervals:
    """Return the rows with the middle of each interval that is thinner than ORIENTING_WIDTH."""
    thin = rows.upper - rows.lower < ORIENTING_WIDTH
    return Intervals(*(np.where(thin, rows.middle, end) for end in (rows.lower, rows.upper)))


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
            f"{len(u):,} training rows. The likelihood can use them all.",
            kind=("incomplete rows", method),
        )
    return kept
