"""What a learned copula has to beat: the best one-parameter family, and a Gaussian copula."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import ndtri

from genac.copulas.flipped import flip
from genac.copulas.parametric import Clayton, Frank, Gumbel, Joe, Parametric

# The candidates for the paper's "BF".
CANDIDATES = (Clayton, Frank, Joe, Gumbel)
# One parameter gains nothing from more cells than this.
FAMILY_CELLS = 500_000
SHRINKAGES = (0.0, 0.03, 0.1, 0.3, 0.6, 0.9, 1.0)


@dataclass(frozen=True)
class BestFamily:
    copula: Parametric
    flips: np.ndarray

    @classmethod
    def fit(cls, u: np.ndarray, orientations: list[np.ndarray]) -> "BestFamily":
        """The likeliest family and orientation on the training rows."""
        u = u[:: -(-u.size // FAMILY_CELLS)]
        fits = [cls(f.fit(flip(u, flips)), flips) for flips in orientations for f in CANDIDATES]
        return max(fits, key=lambda fitted: fitted.log_prob(u).mean())

    def log_prob(self, u: np.ndarray) -> np.ndarray:
        return self.copula.log_prob(flip(u, self.flips))


@dataclass(frozen=True)
class Gaussian:
    correlation: np.ndarray

    @classmethod
    def fit(cls, u: np.ndarray) -> "Gaussian":
        """The normal scores' correlations, shrunk toward their mean size.

        Many columns need the shrinkage to be a fair rival. Every fourth row chooses its amount.
        """
        candidates = _shrunk(np.delete(u, np.s_[::4], axis=0))
        scores = [cls(candidate).log_prob(u[::4][:5000]).mean() for candidate in candidates]
        return cls(_shrunk(u)[int(np.argmax(scores))])

    def log_prob(self, u: np.ndarray) -> np.ndarray:
        missing, z = np.isnan(u), np.nan_to_num(ndtri(u))
        factor = cho_factor(self.correlation)
        precision = cho_solve(factor, np.eye(len(self.correlation)))
        pulls = z @ precision
        cost = (z * (pulls - z)).sum(1) + 2 * np.log(factor[0].diagonal()).sum()
        # Marginalising is a Schur complement on the missing block.
        for row in np.flatnonzero(missing.any(1)):
            block, pull = precision[np.ix_(missing[row], missing[row])], pulls[row, missing[row]]
            cost[row] += np.linalg.slogdet(block)[1] - pull @ np.linalg.solve(block, pull)
        return -cost / 2


def _shrunk(u: np.ndarray) -> list[np.ndarray]:
    z, present = np.nan_to_num(ndtri(u)), (~np.isnan(u)).astype(float)
    squares = (z * z).T @ present
    pairwise = z.T @ z / np.sqrt(squares * squares.T).clip(min=1e-12)
    np.fill_diagonal(pairwise, 1.0)
    # Pairs seen on different rows need not make a positive definite matrix.
    values, vectors = np.linalg.eigh(pairwise)
    sample = vectors * values.clip(min=1e-6) @ vectors.T
    sample /= np.sqrt(np.outer(sample.diagonal(), sample.diagonal()))
    signs = np.where(vectors[:, -1] < 0, -1.0, 1.0)
    mean = (signs @ sample @ signs - len(signs)) / (len(signs) * (len(signs) - 1))
    target = np.outer(signs, signs) * max(mean, 0.0)
    np.fill_diagonal(target, 1.0)
    return [(1 - share) * sample + share * target for share in SHRINKAGES]
