"""The two losses that are sums over rows: likelihood, and Cramér-von Mises distance."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from torch import Tensor

from genac.copulas.nodes import Cells, Node, log_partial


@dataclass(frozen=True)
class Objective(ABC):
    points: Tensor
    prior_weight: float  # of a network's roughness, beside the energy

    @abstractmethod
    def total(self, root: Node, rows: Tensor | slice) -> Tensor:
        """The loss, summed over some of the points."""

    def energy(self, mean: Tensor) -> Tensor:
        """What L-BFGS minimises, from the mean loss."""
        return mean


@dataclass(frozen=True)
class Likelihood(Objective):
    def total(self, root: Node, rows: Tensor | slice) -> Tensor:
        return -log_partial(root, Cells.of(self.points[rows], True)).sum()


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
