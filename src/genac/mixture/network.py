"""The trainable form of a latent mixture: moves from a start, in whitened coordinates."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from genac.archimedean.training.networks import QuadratureNetwork
from genac.mixture.distribution import LatentMixture
from genac.numerics.interpolation import Precision
from genac.numerics.variates import Rng
from genac.optimise.network import Network, parameter
from genac.optimise.protocol import MixtureSettings

# The frailty starts about as spread as that of a Student t with 10 degrees of freedom.
START_TAU = 0.06
# No atom's log M goes beyond this, where a row's values would lose their digits.
FARTHEST_ATOM = 24.0
# A skew acts only through the frailty's spread, so it takes longer steps.
SKEW_STEP = 3.0
FEWEST_ATOMS = 13


def frailty_network(rows: int, dim: int, width: int) -> QuadratureNetwork:
    """Return the untrained frailty network of a mixture.

    `dim` columns determine log M to about √(2/dim), so the atoms must be that close.
    """
    atoms = max(FEWEST_ATOMS, math.ceil(4.5 * math.sqrt(dim)))
    return QuadratureNetwork(width, atoms, START_TAU, rows, sharp=False)


@dataclass(frozen=True)
class ShrinkagePrior:
    """A prior that shrinks each mixture component's correlations toward a target."""

    factors: Tensor  # of the targets, of shape (classes, dim, dim)
    rows: float  # its strength


class MixtureNetwork(Network[LatentMixture]):
    """Makes a `LatentMixture`. Parameters start at zero, scaled to like curvature."""

    def __init__(
        self,
        start: LatentMixture,
        frailty: QuadratureNetwork,
        shrinkage: ShrinkagePrior,
        rows: int,
        settings: MixtureSettings,
    ) -> None:
        super().__init__()
        self.settings = settings
        self.start, self.frailty, self.shrinkage = start, frailty, shrinkage
        classes, dim = start.centres.shape
        self.pooling = settings.pooling_prior * (dim + 2) if classes > 1 else 0.0
        counts = rows * start.log_shares.exp()[:, None]
        self.place_step = (rows / (counts + 10)).sqrt()
        self.shape_step = (rows / (counts + self.pooling + shrinkage.rows)).sqrt()
        self.lower = tuple(torch.tril_indices(dim, dim, -1))
        self.logits = parameter(torch.zeros(classes))
        self.shifts, self.leans, self.stretches = (
            parameter(torch.zeros(classes, dim)) for _ in range(3)
        )
        self.shears = parameter(torch.zeros(classes, len(self.lower[0])))

    def _components(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Return the current log shares, centres, skews and Cholesky factors."""
        start = self.start
        change = torch.diag_embed((self.stretches * self.shape_step).exp())
        change[:, *self.lower] = self.shears * self.shape_step
        moves = torch.stack([self.shifts, SKEW_STEP * self.leans], 2) * self.place_step[:, :, None]
        shift, lean = (start.factors @ moves).unbind(2)
        log_shares = (start.log_shares + self.logits * self.place_step[:, 0]).log_softmax(0)
        # A skew alone leaves the class where it is at the middle atom, s = 1.
        return log_shares, start.centres + shift - lean, start.skews + lean, start.factors @ change

    def make(self, precision: Precision, rng: Rng | None) -> LatentMixture:
        return LatentMixture(*self._components(), *atoms_of(self.frailty))

    def roughness(self) -> Tensor:
        """Return minus the log prior of the shares, skews, scatter matrices and frailty.

        Both priors on scatter are Wishart's, rows × KL(target ‖ component), and are free of the
        columns' scales, which the copula ignores.
        """
        log_shares, _, skews, factors = self._components()
        identity = torch.eye(factors.shape[1], dtype=torch.float64)
        inverses = torch.linalg.solve_triangular(factors, identity, upper=False)
        log_determinant = factors.diagonal(dim1=1, dim2=2).log().sum()
        cost = self.settings.skew_prior * (inverses @ skews[:, :, None]).square().sum() / 2
        if self.shrinkage.rows:
            spreads = factors.norm(dim=2, keepdim=True)
            squares = (inverses @ (spreads * self.shrinkage.factors)).square().sum()
            cost = cost + self.shrinkage.rows * (
                squares / 2 + log_determinant - spreads.log().sum()
            )
        if self.pooling:
            # The likeliest common target is the harmonic mean of the classes' scatters.
            stacked = inverses.flatten(0, 1)
            pooled = (stacked.T @ stacked).logdet()
            cost = cost + self.pooling * (log_determinant + len(factors) * pooled / 2)
        return cost - self.settings.share_prior * log_shares.sum() + self.frailty.roughness()


def atoms_of(frailty: QuadratureNetwork) -> tuple[Tensor, Tensor]:
    """Return the frailty's log atoms, softly bounded, and log weights, both (atoms,)."""
    return FARTHEST_ATOM * (frailty.log_atoms() / FARTHEST_ATOM).tanh(), frailty.log_weights
