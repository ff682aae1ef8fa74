"""A mixture whose correlations move: a day's copula is that of A X, for the day's loading A.

X is the latent variable, with its columns at unit scale. Centres, skews and factors all map
linearly, so each day's copula is again a mixture, and a Gaussian or t copula stays one.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from genac.copula.base import Copula
from genac.mixture.conditionals import NEWTON_TOLERANCE
from genac.mixture.copula import Mixture
from genac.mixture.distribution import FARTHEST_SCORE, LatentMixture, normal_scores
from genac.mixture.elliptical import Elliptical, Gaussian, StudentT
from genac.numerics.logspace import real
from genac.numerics.matrices import cholesky
from genac.numerics.roots import Increasing, solve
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
            variances = covariance.diagonal()
            correlation = covariance / np.sqrt(np.outer(variances, variances))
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

    def scores(self, x: np.ndarray, owners: np.ndarray, loading: np.ndarray) -> np.ndarray:
        """Return those draws as normal scores of the day's copula, good to about 0.001.

        They must be in the order of their members, as they were drawn.
        """
        parts = np.split(x @ loading.T, np.searchsorted(owners, range(1, len(self._members))))
        scores = []
        for member, knots, draws in zip(self._members, self._knots, parts, strict=True):
            day = _mapped(member, real(loading))
            scores.append(day.knots_at(_carried(knots, member, day)).inverse(real(draws.T)))
        return torch.cat(scores, 1).T.numpy()

    def log_densities(self, u: np.ndarray, loadings: np.ndarray) -> np.ndarray:
        """Return the log density (days,) of each exact row of u, under its own day's loading."""
        z, matrices, logs = normal_scores(real(u)), real(loadings), []
        for member in self._members:
            # Each column of each day is one column of a wide distribution.
            days = _mapped(member, matrices.flatten(0, 1))
            unmoved = member.roughened().margins(z.T.contiguous())[0].T.flatten()
            guess = _carried(unmoved[:, None], member, days)[:, 0]
            x, slopes = (part.view(z.shape) for part in _quantiles(days, z.flatten(), guess))
            terms = member.log_components(torch.linalg.solve(matrices, x).T)
            latent = terms.flatten(1).logsumexp(1)
            logs.append(latent - matrices.slogdet()[1] + (slopes.log() + z * z / 2).sum(1))
        return (torch.stack(logs, 1) + real(self._copula.weights).log()).logsumexp(1).numpy()

    @cached_property
    def _knots(self) -> list[Tensor]:
        return [member.roughened().margins.x for member in self._members]


def _carried(x: Tensor, member: LatentMixture, moved: LatentMixture) -> Tensor:
    """Return the member's values x (columns, n), shifted and scaled to lie alike under `moved`."""
    shares, days = member.log_shares.exp(), moved.dim // member.dim
    before, after = (
        torch.stack([shares @ (latent.centres + latent.skews), shares @ latent.spreads])[:, :, None]
        for latent in (member, moved)
    )
    before = before.repeat(1, days, 1)
    return after[0] + (x - before[0]) * after[1] / before[1]


def _quantiles(latent: LatentMixture, z: Tensor, guess: Tensor) -> tuple[Tensor, Tensor]:
    """Return the x at which each column has its normal score z, by Newton's method, and dx/dz."""

    def functions(columns: Tensor) -> Increasing:
        def score(x: Tensor) -> tuple[Tensor, Tensor]:
            exact = latent.knots_at(x[:, None], columns)
            return exact.z[:, 0], 1 / exact.slopes[:, 0]

        return score

    ends = latent.ladder(FARTHEST_SCORE, 2)
    x = solve(functions, z, (ends[:, 0], ends[:, 1]), guess, NEWTON_TOLERANCE)
    return x, latent.knots_at(x[:, None]).slopes[:, 0]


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
