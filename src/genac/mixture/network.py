"""The trainable form of a latent mixture: moves from a start, in whitened coordinates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from genac.archimedean.training.networks import QuadratureNetwork
from genac.mixture.distribution import LatentMixture
from genac.numerics.fused import Array, Fused
from genac.numerics.interpolation import Precision
from genac.numerics.logspace import real
from genac.numerics.matrices import by_factor, inverse_factor
from genac.numerics.variates import Rng
from genac.optimise.network import Network, parameter
from genac.optimise.protocol import MixtureSettings

# The frailty starts about as spread as that of a Student t with 10 degrees of freedom.
START_TAU = 0.06
# No atom's log M goes beyond this, where a row's values would lose their digits.
FARTHEST_ATOM = 24.0
# A skew acts only through the frailty's spread, so it takes longer steps.
SKEW_STEP = 3.0
# A learned frailty has at least this many atoms.
FEWEST_ATOMS = 13
# The standard deviation of a light frailty's log M, which is just enough for a skew to act.
LIGHT_SPREAD = 0.12


class LightFrailty(torch.nn.Module):
    """A fixed frailty of three close atoms (Gauss-Hermite's), which adds no tail dependence.

    A learned frailty is shared by all components, so a few outlying rows make it put mass in every
    corner. Under this one, a corner has only the mass of the components that reach it.
    """

    def __init__(self) -> None:
        super().__init__()
        self.log_weights = real([1 / 6, 2 / 3, 1 / 6]).log()

    def log_atoms(self) -> Tensor:
        """Return log M, of shape (3,)."""
        return real([-1.0, 0.0, 1.0]) * math.sqrt(3) * LIGHT_SPREAD

    def roughness(self) -> float:
        """Return minus the log prior, which is constant."""
        return 0.0


Frailty = QuadratureNetwork | LightFrailty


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


@dataclass(frozen=True)
class ComponentPrior(Fused):
    """Minus the log prior of log shares, skews and Cholesky factors, with strengths in rows.

    Both priors on scatter are Wishart's, rows × KL(target ‖ component), and are free of the
    columns' scales, which the copula ignores.
    """

    share: float  # toward equal shares
    skew: float  # toward no skew
    pooling: float  # toward a scatter matrix that all components share
    shrinkage: ShrinkagePrior

    def direct(self, *inputs: Tensor) -> Tensor:
        log_shares, skews, factors = inputs
        inverses, spreads = factors.inverse(), factors.norm(dim=2, keepdim=True)
        log_determinant = factors.diagonal(dim1=1, dim2=2).log().sum()
        squares = (inverses @ (spreads * self.shrinkage.factors)).square().sum()
        # The likeliest common target is the harmonic mean of the components' scatters.
        pooled = (inverses.mT @ inverses).sum(0).logdet()
        return (
            self.skew * (inverses @ skews[:, :, None]).square().sum() / 2
            - self.share * log_shares.sum()
            + self.shrinkage.rows * (squares / 2 + log_determinant - spreads.log().sum())
            + self.pooling * (log_determinant + len(factors) * pooled / 2)
        )

    def forward(self, *inputs: Array) -> tuple[Array, Sequence[Array]]:
        """Return the cost, and its gradient in each input."""
        (log_shares, skews, factors), rows = inputs, self.shrinkage.rows
        inverses, spreads = inverse_factor(factors), np.linalg.norm(factors, axis=2, keepdims=True)
        transposed, targets = inverses.swapaxes(1, 2), spreads * self.shrinkage.factors.numpy()
        tilts, white = inverses @ skews[:, :, None], inverses @ targets
        cost = self.skew * (tilts * tilts).sum() / 2 - self.share * log_shares.sum()
        cost += rows * ((white * white).sum() / 2 - np.log(spreads).sum())
        cost += (rows + self.pooling) * np.log(factors.diagonal(0, 1, 2)).sum()
        by_inverses = self.skew * tilts * skews[:, None] + rows * white @ targets.swapaxes(1, 2)
        if self.pooling:
            # A wild trial step gives NaN here, where NumPy's inverse would raise an error.
            pooled = real((transposed @ inverses).sum(0))
            cost += self.pooling * len(factors) * pooled.logdet().item() / 2
            by_inverses += (
                self.pooling * len(factors) * inverses @ torch.linalg.inv_ex(pooled)[0].numpy()
            )
        by_log_spreads = rows * ((transposed @ white * targets).sum(2) - 1)
        by_factors = by_factor(factors, inverses, by_inverses, rows + self.pooling, by_log_spreads)
        by_skews = self.skew * (transposed @ tilts)[..., 0]
        return cost, (np.full(len(factors), -self.share), by_skews, by_factors)

    def backward(
        self, gradient: Array, kept: Sequence[Array], wanted: Sequence[bool]
    ) -> Sequence[Array]:
        return [gradient * by_input for by_input in kept]


class MixtureNetwork(Network[LatentMixture]):
    """Makes a `LatentMixture` from a `start` and trainable moves, which are zero at first.

    A component's moves are scaled by its number of rows, so that the loss has about the same
    curvature in every parameter.
    """

    def __init__(
        self,
        start: LatentMixture,
        frailty: Frailty,
        shrinkage: ShrinkagePrior,
        rows: int,
        settings: MixtureSettings,
    ) -> None:
        super().__init__()
        self.start, self.frailty = start, frailty
        classes, dim = start.centres.shape
        pooling = settings.pooling_prior * (dim + 2) if classes > 1 else 0.0
        self.prior = ComponentPrior(settings.share_prior, settings.skew_prior, pooling, shrinkage)
        counts = rows * start.log_shares.exp()[:, None]
        self.place_step = (rows / (counts + 10)).sqrt()
        self.shape_step = (rows / (counts + pooling + shrinkage.rows)).sqrt()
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
        self._made = LatentMixture(*self._components(), *atoms_of(self.frailty))
        return self._made

    def roughness(self) -> Tensor:
        """Return minus the log prior of the mixture that `make` last gave."""
        made = self._made
        return self.prior(made.log_shares, made.skews, made.factors) + self.frailty.roughness()


def atoms_of(frailty: Frailty) -> tuple[Tensor, Tensor]:
    """Return the frailty's log atoms, softly bounded, and log weights, both (atoms,)."""
    return FARTHEST_ATOM * (frailty.log_atoms() / FARTHEST_ATOM).tanh(), frailty.log_weights
