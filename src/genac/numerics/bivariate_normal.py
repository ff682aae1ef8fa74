"""The probability of a rectangle under the standard bivariate normal, by Owen's T function."""

from itertools import product

import numpy as np

# Beyond this many standard deviations, a normal tail is less than the least float.
FARTHEST = 38.0
# Stands in for a bound of 0, by which Owen's formula would divide.
NEAR_ZERO = 1e-100
# The relative error of one term of that formula, far tails included.
TERM_ERROR = 1e-13


def rectangle_probability(
    low: np.ndarray, high: np.ndarray, angle: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return P(low < Z <= high) and a bound on its absolute error, each of shape (...).

    `low` and `high` have shape (2, ...). The correlation is sin(angle), a form that keeps its
    precision near ±1. The error matters where the probability is far below both margins' tails.
    """
    # Each interval is mirrored toward the lower tail, where the corners' cdfs are small, and so are
    # their absolute errors.
    is_mirrored = low > -high
    low, high = np.where(is_mirrored, -high, low), np.where(is_mirrored, -low, high)
    correlation = np.where(is_mirrored[0] == is_mirrored[1], 1, -1) * np.sin(angle)
    spread = np.broadcast_to(np.cos(angle), correlation.shape)
    total, size = np.zeros((2, *correlation.shape))
    sides = ([(high[j], 1), (low[j], -1)] for j in range(2))
    for (h, h_sign), (k, k_sign) in product(*sides):
        if (has_mass := np.minimum(h, k) > -FARTHEST).any():
            terms = _owen_terms(h[has_mass], k[has_mass], correlation[has_mass], spread[has_mass])
            total[has_mass] += h_sign * k_sign * sum(terms)
            size[has_mass] += sum(map(np.abs, terms))
    return total, TERM_ERROR * size


def _owen_terms(
    h: np.ndarray, k: np.ndarray, correlation: np.ndarray, spread: np.ndarray
) -> list[np.ndarray]:
    """Return terms whose sum is P(Z₁ <= h, Z₂ <= k) (Owen, 1956). `spread` is √(1 - ρ²)."""
    from scipy.special import ndtr, owens_t  # Slow to import, and most commands have no use for it.

    h, k = (np.where(np.abs(x) < NEAR_ZERO, NEAR_ZERO, x.clip(max=FARTHEST)) for x in (h, k))
    # The formula has Φ(h) / 2 + Φ(k) / 2, less 1/2 if h and k differ in sign. For a positive x,
    # Φ(x) / 2 is 1/2 less half a tail. The halves get a term apart, so they round off no tail.
    terms = [((h > 0) & (k > 0)).astype(float)]
    for x, other in (h, k), (k, h):
        terms.append(-np.sign(x) * ndtr(-np.abs(x)) / 2)
        terms.append(-owens_t(x, (other - correlation * x) / (x * spread)))
    return terms
