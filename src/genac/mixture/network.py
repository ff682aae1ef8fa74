"""The trainable form of a latent law: small moves from a start, in each class's own coordinates."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from genac.archimedean.training.networks import QuadratureNetwork
from genac.mixture.distribution import LatentMixture
from genac.numerics.interpolation import Precision
from genac.numerics.variates import Rng
from genac.optimise.network import Network, parameter

FRAILTY_WIDTH = 6
# The frailty starts about as spread as that of a Student t with 10 degrees of freedom.
START_TAU = 0.06
# No atom's log M goes beyond this, where a row's cells would lose their digits.
FARTHEST_ATOM = 24.0
# The priors, each as strong as so many rows: on equal shares, and on no skew.
SHARE_ROWS, SKEW_ROWS = 2.0, 2.0
# Each class's scatter is drawn to the others' as by this many rows for each column, and two more.
POOLING = 1.0
# A skew acts only through the frailty's spread, so it takes longer steps.
SKEW_STEP = 3.0
FEWEST_ATOMS = 13


def frailty_network(rows: int, dim: int) -> QuadratureNetwork:
    """`dim` columns place log M to about √(2/dim), so the atoms must be that close."""
    atoms = max(FEWEST_ATOMS, math.ceil(4.5 * math.sqrt(dim)))
    return QuadratureNetwork(FRAILTY_WIDTH, atoms, START_TAU, rows, sharp=False)


@dataclass(frozen=True)
class ShrinkagePrior:
    """A prior that draws each class's correlations toward a target."""

    factors: Tensor  # of the targets, of shape (classes, dim, dim)
    rows: float  # its strength


class MixtureNetwork(Network[LatentMixture]):
    """Its parameters start at zero, and are scaled so that the loss curves alike in all."""

    def __init__(
        self, start: LatentMixture, frailty: QuadratureNetwork, pull: ShrinkagePrior, rows: int
    ) -> None:
        super().__init__()
        self.start, self.frailty, self.pull = start, frailty, pull
        classes, dim = start.centres.shape
        self.pooling = POOLING * (dim + 2) if classes > 1 else 0.0
        counts = rows * start.log_shares.exp()[:, None]
        self.place_step = (rows / (counts + 10)).sqrt()
        self.shape_step = (rows / (counts + self.pooling + pull.rows)).sqrt()
        self.lower = tuple(torch.tril_indices(dim, dim, -1))
        self.logits = parameter(torch.zeros(classes))
        self.shifts, self.leans, self.stretches = (
            parameter(torch.zeros(classes, dim)) for _ in range(3)
        )
        self.shears = parameter(torch.zeros(classes, len(self.lower[0])))

    def _classes(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        start = self.start
        change = torch.diag_embed((self.stretches * self.shape_step).exp())
        change[:, *self.lower] = self.shears * self.shape_step
        moves = torch.stack([self.shifts, SKEW_STEP * self.leans], 2) * self.place_step[:, :, None]
        shift, lean = (start.factors @ moves).unbind(2)
        log_shares = (start.log_shares + self.logits * self.place_step[:, 0]).log_softmax(0)
        # A skew alone leaves the class where it is at the middle atom, s = 1.
        return log_shares, start.centres + shift - lean, start.skews + lean, start.factors @ change

    def make(self, precision: Precision, rng: Rng | None) -> LatentMixture:
        return LatentMixture(*self._classes(), *atoms_of(self.frailty))

    def roughness(self) -> Tensor:
        """Both priors on scatter are Wishart's, rows × KL(target ‖ class), free of the columns'
        scales, which the copula ignores."""
        log_shares, _, skews, factors = self._classes()
        identity = torch.eye(factors.shape[1], dtype=torch.float64)
        inverses = torch.linalg.solve_triangular(factors, identity, upper=False)
        log_determinant = factors.diagonal(dim1=1, dim2=2).log().sum()
        cost = SKEW_ROWS * (inverses @ skews[:, :, None]).square().sum() / 2
        if self.pull.rows:
            spreads = factors.norm(dim=2, keepdim=True)
            squares = (inverses @ (spreads * self.pull.factors)).square().sum()
            cost = cost + self.pull.rows * (squares / 2 + log_determinant - spreads.log().sum())
        if self.pooling:
            # The likeliest common target is the harmonic mean of the classes' scatters.
            stacked = inverses.flatten(0, 1)
            pooled = (stacked.T @ stacked).logdet()
            cost = cost + self.pooling * (log_determinant + len(factors) * pooled / 2)
        return cost - SHARE_ROWS * log_shares.sum() + self.frailty.roughness()


def atoms_of(frailty: QuadratureNetwork) -> tuple[Tensor, Tensor]:
    """Log atoms and log weights."""
    return FARTHEST_ATOM * (frailty.log_atoms() / FARTHEST_ATOM).tanh(), frailty.log_weights
