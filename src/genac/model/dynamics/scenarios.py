"""One pool of scenarios that serves every day of a backtest, however the filters have moved."""

import numpy as np

from genac.mixture.distribution import normal_cdf
from genac.mixture.moving import MovingMixture
from genac.model.dynamics.process import day_seeds
from genac.model.joint.distribution import Joint
from genac.model.joint.sampling import draw_rows
from genac.numerics.logspace import real

# Each margin's quantiles are tabulated at normal scores from minus this to this.
FARTHEST_SCORE = 7.5
# The number of even steps in that table.
TABLE_STEPS = 6000
# One guess in this many is enough to find where the worst of them begin.
STRIDE = 16


class ScenarioPool:
    """Draws of the standardised residuals. `moving` is their copula, if its correlations move.

    If they do not, these are the very draws from which `risk` answers, with its default seed.
    """

    def __init__(
        self, innovations: Joint, moving: MovingMixture | None, batches: int, size: int
    ) -> None:
        self._moving = moving
        if moving is None:
            usual = np.vstack([draw_rows(innovations, size, s) for s in day_seeds(0, batches)])
            self._draws = usual
        else:
            levels = normal_cdf(
                real(np.linspace(-FARTHEST_SCORE, FARTHEST_SCORE, TABLE_STEPS + 1))
            ).numpy()
            self._quantiles = np.concatenate(
                [margin.unrounded_quantile(levels) for margin in innovations.margins]
            )
            rng, identity = np.random.default_rng(0), np.eye(len(innovations.columns))
            self._draws, self._members = moving.draw_latent(batches * size, rng)
            usual = self._residuals(moving.scores(self._draws, self._members, identity))
        self._coarse = np.ascontiguousarray(usual.T, np.float32)

    def worst(
        self, slopes: np.ndarray, loading: np.ndarray | None, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return about `count` scenarios under a day's loading, and a guess at each one's loss.

        They are those whose loss is largest by that guess, `slopes` times the residuals. Only
        these are worked out exactly.
        """
        slopes = slopes if loading is None else slopes @ loading
        guesses = (slopes / np.abs(slopes).max()).astype(np.float32) @ self._coarse
        some = guesses[::STRIDE]
        rank = len(some) - 1 - count // STRIDE
        rows = np.flatnonzero(guesses >= (np.partition(some, rank)[rank] if rank > 0 else -np.inf))
        draws = self._draws.take(rows, axis=0)
        if self._moving is not None and loading is not None:
            draws = self._residuals(self._moving.scores(draws, self._members[rows], loading))
        return draws, guesses[rows]

    def _residuals(self, z: np.ndarray) -> np.ndarray:
        """Return the margins' quantiles at the normal scores z, of shape (rows, dim)."""
        places = ((z + FARTHEST_SCORE) * (TABLE_STEPS / 2 / FARTHEST_SCORE)).clip(
            0, TABLE_STEPS - 1e-6
        )
        index = places.astype(np.intp)
        places -= index
        index += np.arange(z.shape[1]) * (TABLE_STEPS + 1)
        below = self._quantiles.take(index)
        return below + places * (self._quantiles.take(index + 1) - below)
