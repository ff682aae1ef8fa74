"""The two losses that are sums over rows: likelihood, and Cramér-von Mises distance."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from genac.copulas.corners import two_sided
from genac.copulas.lattice import Factors
from genac.copulas.nodes import Cells, Node, log_partial
from genac.data.intervals import Intervals
from genac.generators.atoms import Atoms
from genac.generators.logspace import log_sum

FEWEST_TABLE_ROWS = 500


@dataclass(frozen=True)
class Objective(ABC):
    points: Tensor
    prior_weight: float  # of a network's roughness, beside the energy

    @abstractmethod
    def total(self, root: Node, rows: Tensor | slice) -> Tensor:
        """The loss, summed over some of the points."""

    def row_cost(self, root: Node) -> int:
        return root.row_cost

    def energy(self, mean: Tensor) -> Tensor:
        """What L-BFGS minimises, from the mean loss."""
        return mean


@dataclass(frozen=True)
class Likelihood(Objective):
    def total(self, root: Node, rows: Tensor | slice) -> Tensor:
        return -log_partial(root, Cells.of(self.points[rows], True)).sum()


@dataclass(frozen=True)
class IntervalLikelihood(Objective):
    """Of a flat copula of atoms. `points` are the upper ends of the different rows."""

    lower: Tensor
    weights: Tensor  # how often each occurs, scaled to a mean of 1
    log_volumes: Tensor

    @classmethod
    def of(cls, cells: Intervals, prior_weight: float) -> "IntervalLikelihood":
        rows, inverse = cells.distinct()
        weights = np.bincount(inverse) * len(rows) / len(cells)
        upper, *rest = map(torch.tensor, (rows.upper, rows.lower, weights, rows.log_volume))
        return cls(upper, prior_weight, *rest)

    def total(self, root: Node, rows: Tensor | slice) -> Tensor:
        atoms, lower, upper = root.generator, self.lower[rows], self.points[rows]
        assert isinstance(atoms, Atoms)
        weights = self.weights[rows]
        total = weights @ self.log_volumes[rows]
        # Only a row with a two-sided cell needs the sum over atoms; the others have tables.
        summed = two_sided(lower, upper).any(1) | (len(lower) < FEWEST_TABLE_ROWS)
        if summed.any():
            terms = Factors.of(lower[summed], upper[summed]).given(atoms)
            total = total - weights[summed] @ log_sum(terms + atoms.log_weights, dim=1)
        if (rest := ~summed).any():
            total = total - weights[rest] @ log_partial(root, Cells.below(lower[rest], upper[rest]))
        return total

    def row_cost(self, root: Node) -> int:
        assert isinstance(root.generator, Atoms)
        return len(root.generator.log_atoms) * root.row_cost // 8


@dataclass(frozen=True)
class CramerVonMises(Objective):
    """The squared distance of the cdf from the empirical copula (equation 12)."""

    targets: Tensor

    def total(self, root: Node, rows: Tensor | slice) -> Tensor:
        cdf = log_partial(root, Cells.of(self.points[rows], False)).exp()
        return (cdf - self.targets[rows]).square().sum()

    def energy(self, mean: Tensor) -> Tensor:
        # The distance's size varies by orders with rows and columns; its log needs no tuning.
        return (mean + 1e-14).log()
