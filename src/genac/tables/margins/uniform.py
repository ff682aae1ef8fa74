"""The margin of a column that holds pseudo-observations already."""

import math
from typing import Any, NoReturn

import numpy as np

from genac.tables.margins.base import Margin


class UniformMargin(Margin):
    """The uniform distribution on [0, 1]. It is known, as if from infinitely many rows."""

    values, count, decimals, domain = np.array([0.0, 1.0]), math.inf, None, (0.0, 1.0)

    @property
    def support(self) -> tuple[float, float]:
        return self.domain

    @property
    def edges(self) -> tuple[float, float]:
        return self.domain

    def unrounded_cdf(self, x: np.ndarray, inclusive: bool = True) -> np.ndarray:
        return x.clip(0, 1)

    def unrounded_quantile(self, u: np.ndarray) -> np.ndarray:
        return u

    def log_density(self, x: np.ndarray) -> np.ndarray:
        return np.zeros(len(x))

    def stored(self) -> dict[str, Any]:
        """Return no keys, since there is nothing to remember."""
        return {}

    def refitted(self, x: np.ndarray, sides: np.ndarray, knots: int) -> "UniformMargin":
        return self

    def rescaled(self, location: float, scale: float) -> NoReturn:
        raise NotImplementedError("Dynamics fit margins of their own to the residuals.")


UNIFORM = UniformMargin()
