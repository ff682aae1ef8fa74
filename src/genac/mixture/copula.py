"""The mixture copula: our extension of the frailty to correlated noise."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from genac.archimedean.training.networks import QuadratureNetwork
from genac.copula.base import ROUGH, USUAL, Accuracy, Copula
from genac.copula.conditionals import ColumnCdf
from genac.copula.structure import Description, FrailtyCurve
from genac.mixture.conditionals import given_the_others, rosenblatt
from genac.mixture.distribution import LatentMixture, normal_cdf, normal_scores
from genac.mixture.ghk import FINE_PAIR, Box
from genac.mixture.prediction import ColumnGivenRest
from genac.mixture.storage import read_members, stored_members
from genac.numerics.blocks import block_slices, map_in_threads
from genac.numerics.logspace import real
from genac.numerics.variates import Rng, categories, categories_at

# GHK loops over the columns in Python, so its blocks hold more numbers than others do.
GHK_BLOCK_SIZE = 2**20
# A row's intervals are imputed from among this many GHK samples.
IMPUTATION_SAMPLES = 16
# Rows that are drawn from one box share a pool of at least this many GHK samples.
MIN_POOL_SAMPLES = 4096
# A larger pool has this many samples for each row that is drawn.
SAMPLES_PER_DRAW = 4
# With fewer columns than this, GHK samples are cheap, and a probability takes more of them.
SMALL_BOX = 32


class Mixture(Copula):
    """A stack (a weighted mean) of the copulas of a few latent mixture distributions.

    The members differ in their mixture components. `shares`, `correlations`, `log_atoms` and
    `log_weights` describe the `leader`: the heaviest of the trained members, which have a skew.
    """

    def __init__(self, members: Sequence[LatentMixture], weights: Sequence[float] = (1.0,)) -> None:
        self.members, self.weights = list(members), list(weights)
        self.dim, self._log_member_weights = members[0].dim, real(self.weights).log()
        self._row_cost = max(member.row_cost for member in members) // 2 + 1
        skewed = [i for i, member in enumerate(members) if member.skews.any()]
        self.leader = members[max(skewed or range(len(members)), key=lambda i: weights[i])]

    @property
    def shares(self) -> np.ndarray:
        """The probabilities of the mixture components, of shape (components,)."""
        return self.leader.log_shares.exp().numpy()

    @property
    def correlations(self) -> np.ndarray:
        """Each component's Gaussian correlation matrix, of shape (components, dim, dim)."""
        return self.leader.correlations.numpy()

    @property
    def log_atoms(self) -> np.ndarray:
        """The values that the log frailty, log M, takes, of shape (atoms,)."""
        return self.leader.log_atoms.numpy()

    @property
    def log_weights(self) -> np.ndarray:
        """The log probabilities of the frailty's atoms, of shape (atoms,)."""
        return self.leader.log_weights.numpy()

    def __getstate__(self) -> dict[str, Any]:
        return {"version": 1, "dim": self.dim, "stored": store_mixture(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Mixture.__init__(self, *read_members(state["stored"], state["dim"]))

    def __repr__(self) -> str:
        sizes = ", ".join(str(len(member.log_shares)) for member in self.members)
        return f"<mixture copula: {self.dim} columns, members of {sizes} components>"

    @property
    def _resolution(self) -> float:
        return QuadratureNetwork.resolution  # which learned its frailty

    def _describe(self) -> Description:
        components = sorted(zip(self.shares, self.correlations, strict=True), key=lambda c: -c[0])
        return Description(components=components, frailty=self._frailty_curve())

    def _roughened(self) -> "Mixture":
        return Mixture([member.roughened() for member in self.members], self.weights)

    def _frailty_curve(self) -> FrailtyCurve | None:
        if len(self.log_atoms) == 1:
            return None
        weights = np.exp(self.log_weights)
        x, cdf = self.log_atoms - weights @ self.log_atoms, weights.cumsum() - weights / 2
        meaning = (
            "A low M makes a row extreme in all columns at once. The further the curve reaches "
            "to the left, the heavier the joint tails. A Gaussian copula's would be one step."
        )
        return FrailtyCurve(np.r_[x[0], x, x[-1]], np.r_[0, cdf, 1], "log M, centred", meaning)

    def _weighted_members(self, of_member: Callable[[LatentMixture], Tensor]) -> Tensor:
        """Return each member's log likelihood plus its log weight, of shape (rows, members)."""
        return (
            torch.stack([of_member(member) for member in self.members], 1)
            + self._log_member_weights
        )

    def _log_density(self, u: Tensor) -> Tensor:
        if u.isnan().any():
            return self._weighted_members(lambda member: log_box(member, u, u)).logsumexp(1)
        z = normal_scores(u).T.contiguous()
        logs = self._weighted_members(lambda member: member.log_density(z, member.margins))
        return logs.logsumexp(1)

    def _log_box(self, lower: Tensor, upper: Tensor, accuracy: Accuracy = USUAL) -> Tensor:
        if not accuracy.is_rough:
            accuracy = replace(accuracy, draws=accuracy.draws * max(1, SMALL_BOX // self.dim))

        def of_member(member: LatentMixture) -> Tensor:
            # A lighter member gets fewer GHK samples, by a power of two, as Sobol's points need.
            halvings = int(-math.log2(self.weights[self.members.index(member)]))
            draws = max(accuracy.draws >> halvings, ROUGH.draws)
            return log_box(member, lower, upper, replace(accuracy, draws=draws))

        result = self._weighted_members(of_member).logsumexp(1)
        # An estimated probability keeps within Fréchet's bounds.
        widths = (upper - lower).nan_to_num(1.0)
        least, most = (
            bound.clamp(min=1e-300).log() for bound in (1 - (1 - widths).sum(1), widths.amin(1))
        )
        # One clamp would lose the gradient where the bounds meet, as they do for one column.
        return torch.where((widths > 0).all(1), result.maximum(least).minimum(most), result)

    def _conditional_cdf(self, u: Tensor) -> Tensor:
        results = []
        for rows in block_slices(len(u), self._conditional_cost(u, self.dim), GHK_BLOCK_SIZE):
            parts = [given_the_others(member, u[rows]) for member in self.members]
            log_densities, cdfs = (torch.stack(part, 2) for part in zip(*parts, strict=True))
            results.append(((log_densities + self._log_member_weights).softmax(2) * cdfs).sum(2))
        return torch.where((u > 0) & (u < 1), torch.cat(results).clamp(max=1), u).T

    def _given_rest(self, lower: Tensor, upper: Tensor, column: int) -> ColumnCdf:
        return ColumnGivenRest(self.members, self._log_member_weights, (lower, upper), column)

    def _rosenblatt(self, u: Tensor) -> Tensor:
        return self._rosenblatt_in_blocks(u, invert=False)

    def _inverse_rosenblatt(self, v: Tensor) -> Tensor:
        return self._rosenblatt_in_blocks(v, invert=True)

    def _rosenblatt_in_blocks(self, u: Tensor, invert: bool) -> Tensor:
        blocks = block_slices(len(u), self._conditional_cost(u, 1), GHK_BLOCK_SIZE)
        return torch.cat(
            [rosenblatt(self.members, self._log_member_weights, u[b], invert) for b in blocks], 1
        )

    def _conditional_cost(self, u: Tensor, columns: int) -> int:
        """Return the memory for one row. One with a missing value needs a matrix per component."""
        matrix = self.dim**2 if u.isnan().any() else self.dim
        return sum(len(m.log_shares) * max(matrix, columns * len(m.scales)) for m in self.members)

    def _draw_inside(self, lower: Tensor, upper: Tensor, rng: Rng) -> Tensor:
        wide, u = lower < upper, upper.clone()
        counts, largest = wide.sum(1), max(self.members, key=lambda member: member.row_cost)
        for rows in _blocks(
            largest, (counts > 0).nonzero()[:, 0], lower, upper, IMPUTATION_SAMPLES
        ):
            steps, fills, evidence = int(counts[rows].max()), [], []
            for member in self.members:
                box = Box(member, lower[rows], upper[rows], steps, steps)
                paths = box.paths(real(rng.random((len(rows), IMPUTATION_SAMPLES, steps + 1))))
                chosen = categories_at(
                    paths.log_weights.softmax(1), real(rng.random((len(rows), 1)))
                )
                fills.append(box.drawn(paths, chosen, rng)[:, 0])
                evidence.append(paths.log_weights.logsumexp(1))
            posterior = (torch.stack(evidence, 1) + self._log_member_weights).softmax(1)
            owner = categories_at(posterior, real(rng.random((len(rows), 1))))
            u[rows] = torch.stack(fills, 1).take_along_dim(owner[:, :, None], 1)[:, 0]
        return torch.where(wide, u.clamp(lower, upper), upper)

    def _draw(self, count: int, rng: Rng, lower: Tensor, upper: Tensor) -> Tensor:
        if upper.isnan().all():
            return self._draw_among_members(
                count, self._log_member_weights, rng, lambda i, n: self._draw_member(i, n, rng)
            )
        steps, depth = int((lower < upper).sum()), int((lower != upper).sum())
        if not depth:
            return upper.repeat(count, 1)
        pool = max(MIN_POOL_SAMPLES, SAMPLES_PER_DRAW * count) if steps > 1 else count
        boxes = [Box(member, lower[None], upper[None], steps, depth) for member in self.members]
        pools = [box.paths(real(rng.random((1, pool, steps + 1)))) for box in boxes]

        def resampled(i: int, n: int) -> Tensor:
            # Systematic resampling repeats a GHK sample as seldom as possible.
            uniforms = real((np.arange(n) + rng.random()) / n)
            chosen = categories_at(pools[i].log_weights.softmax(1), uniforms)
            return boxes[i].drawn(pools[i], chosen, rng)[0]

        evidence = torch.cat([paths.log_weights.logsumexp(1) for paths in pools])
        u = self._draw_among_members(count, evidence + self._log_member_weights, rng, resampled)
        return u.clamp(lower.nan_to_num(0.0), upper.nan_to_num(1.0))

    def _draw_member(self, number: int, count: int, rng: Rng) -> Tensor:
        """Return unconditional draws from one member's copula, of shape (count, dim)."""
        member = self.members[number]
        return normal_cdf(member.margins.inverse(member.draw(count, rng).contiguous())).T

    def _draw_among_members(
        self, count: int, log_weights: Tensor, rng: Rng, draw: Callable[[int, int], Tensor]
    ) -> Tensor:
        """Return `count` shuffled rows. `draw(i, n)` makes the n rows that fall to member i."""
        counts = categories(log_weights, count, rng).bincount().tolist()
        rows = torch.cat([draw(number, n) for number, n in enumerate(counts) if n])
        return rows[torch.from_numpy(rng.permutation(count))]


def store_mixture(copula: Mixture) -> dict[str, Any]:
    """Return the copula's key of model.json: `mixture`."""
    return stored_members(copula.members, copula.weights)


def read_mixture(content: dict[str, Any], dim: int) -> Mixture:
    """Return the copula that `store_mixture` wrote. Raises `InputError` if it is inconsistent."""
    return Mixture(*read_members(content, dim))


def log_box(
    latent: LatentMixture, lower: Tensor, upper: Tensor, accuracy: Accuracy = ROUGH
) -> Tensor:
    """Return each box's log likelihood under one member's copula, of shape (rows,).

    `lower` and `upper` have shape (rows, dim), as in `Copula._log_box`. Up to two intervals in a
    row are integrated, and more are estimated by the GHK simulator.
    """
    counts, result = (lower < upper).sum(1), upper.new_zeros(len(upper))
    # Rows with no interval, one, two and more take different routes, at different costs.
    costs = [0, 0, FINE_PAIR[1] * len(latent.scales), accuracy.draws]
    blocks = [
        rows
        for kind, samples in enumerate(costs)
        for rows in _blocks(
            latent, (counts.clamp(max=3) == kind).nonzero()[:, 0], lower, upper, samples
        )
    ]

    def of_block(rows: Tensor) -> Tensor:
        steps = int(counts[rows].max())
        return Box(latent, lower[rows], upper[rows], steps, steps).log_likelihood(accuracy)

    for rows, values in zip(blocks, map_in_threads(of_block, blocks), strict=True):
        result[rows] = values
    return result


def _blocks(
    latent: LatentMixture, rows: Tensor, lower: Tensor, upper: Tensor, samples: int
) -> Iterator[Tensor]:
    """Yield blocks of `rows` that fit in memory, sorted by their number of inexact values."""
    if not len(rows):
        return
    hidden, order = (lower[rows] != upper[rows]).sum(1).sort(stable=True)
    components, steps = len(latent.log_shares), int((lower[rows] < upper[rows]).sum(1).max())
    walks = max(samples, latent.log_component_weights.numel()) * (steps + components)
    cost = max(components * int(hidden[-1]) ** 2, walks, 2 * latent.row_cost)
    for block in block_slices(len(rows), cost, GHK_BLOCK_SIZE):
        yield rows[order[block]]
