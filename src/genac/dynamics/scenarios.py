"""One pool of scenarios that serves every day of a backtest, however the filters have moved."""

import numpy as np

from genac.joint.distribution import Joint
from genac.mixture.distribution import normal_cdf, normal_scores
from genac.mixture.moving import MovingMixture
from genac.numerics.logspace import real

# Each margin's quantiles are tabulated at normal scores out to this size,
REACH = 7.5
# in this many even steps.
STEPS = 6000


class ScenarioPool:
    """Draws of the standardised residuals. `moving` is their copula, if its correlations move."""

    def __init__(self, innovations: Joint, moving: MovingMixture | None, count: int) -> None:
        levels = normal_cdf(real(np.linspace(-REACH, REACH, STEPS + 1))).numpy()
        self._quantiles = np.concatenate(
            [m.unrounded_quantile(levels) for m in innovations.margins]
        )
        self._moving = moving
        if moving is None:
            u = innovations.copula.sample(count, seed=0)
            self._usual = self._residuals(normal_scores(real(u)).numpy())
        else:
            self._latent, self._members = moving.draw_latent(count, np.random.default_rng(0))
            identity = np.eye(len(innovations.columns))
            self._usual = self._residuals(moving.scores(self._latent, self._members, identity))
        self._coarse = self._usual.astype(np.float32)

    def worst(self, slopes: np.ndarray, loading: np.ndarray | None, count: int) -> np.ndarray:
        """Return `count` scenarios under a day's loading, of shape (count, dim).

        They are those whose loss is largest by a linear guess, `slopes` times the residuals. Only
        these are worked out exactly.
        """
        guesses = self._coarse @ (slopes if loading is None else slopes @ loading).astype(
            np.float32
        )
        rows = np.sort(np.argpartition(guesses, -count)[-count:])
        if self._moving is None or loading is None:
            return self._usual[rows]
        return self._residuals(
            self._moving.scores(self._latent[rows], self._members[rows], loading)
        )

    def _residuals(self, z: np.ndarray) -> np.ndarray:
        """Return the margins' quantiles at the normal scores z, of shape (rows, dim)."""
        places = ((z + REACH) * (STEPS / 2 / REACH)).clip(0, STEPS - 1e-6)
        index = places.astype(np.intp)
        places -= index
        index += np.arange(z.shape[1]) * (STEPS + 1)
        below = self._quantiles.take(index)
        return below + places * (self._quantiles.take(index + 1) - below)
