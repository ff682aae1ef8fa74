"""A mixture whose correlations move: a day's copula is that of A X, for the day's loading A.

X is the latent variable, with its columns at unit scale. Centres, skews and factors all map
linearly, so each day's copula is again a mixture, and a Gaussian or t copula stays one.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from genac.copula.base import Copula
from genac.mixture.copula import Mixture
from genac.mixture.distribution import LatentMixture, normal_cdf
from genac.mixture.elliptical import Elliptical, Gaussian, StudentT
from genac.numerics.logspace import real
from genac.numerics.matrices import cholesky
from genac.numerics.variates import Rng, categories


class MovingMixture:
    """The copulas that one mixture becomes under the loadings of different days."""

    def __init__(self, copula: Copula) -> None:
        assert isinstance(copula, Mixture)
        self._copula, self._members = copula, list(map(_at_unit_scale, copula.members))

    def on(self, loading: np.ndarray) -> Copula:
        """Return the copula of the day with this loading, of shape (dim, dim)."""
        if isinstance(usual := self._copula, Elliptical):
            covariance = loading @ usual.correlation @ loading.T
            correlation = covariance / np.sqrt(np.outer(*[covariance.diagonal()] * 2))
            return (
                StudentT(correlation, usual.df)
                if isinstance(usual, StudentT)
                else Gaussian(correlation)
            )
        members = (_mapped(member, real(loading)) for member in self._members)
        triangular = [replace(m, factors=cholesky(m.factors @ m.factors.mT)) for m in members]
        return Mixture(triangular, usual.weights)

    def draw_latent(self, count: int, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
        """Return draws of X, of shape (count, dim), and the number of each one's member."""
        owners = categories(real(self._copula.weights).log(), count, rng).sort().values
        sizes = owners.bincount(minlength=len(self._members)).tolist()
        draws = [member.draw(n, rng) for member, n in zip(self._members, sizes, strict=True) if n]
        return torch.cat(draws, 1).T.contiguous().numpy(), owners.numpy()

    def uniforms(self, x: np.ndarray, owners: np.ndarray, loading: np.ndarray) -> np.ndarray:
        """Return those draws as rows of the day's copula, good to about 0.001."""
        u = np.empty(x.shape)
        for number in np.unique(owners):
            margins = _mapped(self._members[number], real(loading)).roughened().margins
            is_own = owners == number
            u[is_own] = normal_cdf(margins.inverse(real(loading @ x[is_own].T))).T.numpy()
        return u


def _at_unit_scale(member: LatentMixture) -> LatentMixture:
    """Return the member with each column's central 68% two units wide, like a normal's."""
    scores = real([-1.0, 1.0]).expand(member.dim, -1)
    return _mapped(member, (2 / member.roughened().margins(scores)[0].diff()[:, 0]).diag())


def _mapped(member: LatentMixture, matrix: Tensor) -> LatentMixture:
    """Return the distribution of `matrix` X, whose factors are no longer triangular."""
    centres, skews = member.centres @ matrix.T, member.skews @ matrix.T
    factors = matrix @ member.factors
    return LatentMixture(
        member.log_shares, centres, skews, factors, member.log_atoms, member.log_weights
    )
