"""Negative dependence by reflection, 1 - u for u: the reflected copula, and what to reflect.

A frailty can only make columns rise together. `flips` is a mask of the reflected columns.
"""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import torch
from torch import Tensor

from genac.copula.base import USUAL, Accuracy, Copula, without_whole_cells
from genac.copula.conditionals import ColumnCdf
from genac.copula.intervals import Intervals
from genac.copula.structure import Tree
from genac.errors import warn
from genac.numerics.variates import Rng

# A negative tau closer to zero than this is not worth a warning.
NOTABLE_TAU = 0.05


class Reflected(Copula):
    """The copula of U with 1 - U_j in place of U_j wherever `flips` is true."""

    def __init__(self, copula: Copula, flips: np.ndarray) -> None:
        self._copula, self._flips = copula, torch.tensor(flips)
        self.dim, self._row_cost = copula.dim, copula._row_cost

    def __reduce__(self) -> tuple:
        return Reflected, (self._copula, self._flips.numpy())

    def __repr__(self) -> str:
        return f"<{self._copula!r}, with columns {np.flatnonzero(self._flips).tolist()} reflected>"

    def _tree(self) -> Tree:
        return self._copula._tree()

    def kendall_tau_matrix(self) -> np.ndarray:
        """Return the inner taus, (dim, dim), negated where one of a pair is reflected."""
        signs = np.where(self._flips, -1, 1)
        return self._copula.kendall_tau_matrix() * np.outer(signs, signs)

    def _tail_dependence(self, is_upper: np.ndarray) -> np.ndarray:
        return self._copula._tail_dependence(is_upper ^ self._flips.numpy())

    @property
    def _resolution(self) -> float:
        return self._copula._resolution

    def _pair_kinds(self) -> np.ndarray:
        flips = self._flips.numpy()
        # Each of the inner copula's labels splits in four, by which of the pair is reflected.
        return 4 * self._copula._pair_kinds() + 2 * flips[:, None] + flips

    def _generator(self, i: int, j: int) -> Any:
        generator = self._copula._generator(i, j)
        if count := int(self._flips[[i, j]].sum()):
            which = "One" if count == 1 else "Each"
            warn(
                f"{which} of the two columns was reflected for the fit, so "
                "this generator describes 1 - u there, not u. Fit with flips=none to prevent that."
            )
        return generator

    def _flip(self, u: Tensor) -> Tensor:
        # Arithmetic is several times as fast as torch.where.
        return torch.addcmul(self._flips.double(), 1 - 2 * self._flips.double(), u)

    def _log_density(self, u: Tensor) -> Tensor:
        return self._copula._log_density(self._flip(u))

    def _flip_box(self, lower: Tensor, upper: Tensor) -> tuple[Tensor, Tensor]:
        flips = self._flips
        return torch.where(flips, 1 - upper, lower), torch.where(flips, 1 - lower, upper)

    def _log_box(self, lower: Tensor, upper: Tensor, accuracy: Accuracy = USUAL) -> Tensor:
        low, high = self._flip_box(lower, upper)
        # 1 - u rounds the width of a tiny interval, even to 0, which asks for a density.
        true, rounded = (torch.where(w > 0, w, 1.0).log() for w in (upper - lower, high - low))
        inner = self._copula._log_box(*without_whole_cells(low, high), accuracy)
        return inner + (true - rounded).sum(1)

    def _conditional_cdf(self, u: Tensor) -> Tensor:
        return self._flip(self._copula._conditional_cdf(self._flip(u)).T).T

    def _given_rest(self, lower: Tensor, upper: Tensor, column: int) -> ColumnCdf:
        cdf = self._copula._given_rest(*without_whole_cells(*self._flip_box(lower, upper)), column)
        return (lambda u: 1 - cdf(1 - u)) if self._flips[column] else cdf

    def _rosenblatt(self, u: Tensor) -> Tensor:
        return self._flip(self._copula._rosenblatt(self._flip(u)).T).T

    def _inverse_rosenblatt(self, v: Tensor) -> Tensor:
        return self._flip(self._copula._inverse_rosenblatt(self._flip(v)).T).T

    def _draw_inside(self, lower: Tensor, upper: Tensor, rng: Rng) -> Tensor:
        return self._flip(self._copula._draw_inside(*self._flip_box(lower, upper), rng))

    def _draw(self, count: int, rng: Rng, lower: Tensor, upper: Tensor) -> Tensor:
        return self._flip(self._copula._draw(count, rng, *self._flip_box(lower, upper)))


def reflect(u: np.ndarray, flips: np.ndarray) -> np.ndarray:
    """Return `u`, of shape (..., dim), with 1 - u in the columns that `flips` marks."""
    return np.where(flips, 1 - u, u) if flips.any() else u


def agreeing_flips(taus: np.ndarray) -> np.ndarray:
    """Return a (dim,) mask of reflections that locally maximises the sum of Kendall's taus.

    The signs of the leading eigenvector are improved one column at a time. A mask and its
    complement give the same taus, and the one that reflects fewer columns is returned.
    """
    between = taus - np.eye(len(taus))
    signs = np.where(np.linalg.eigh(between)[1][:, -1] < 0, -1.0, 1.0)
    # The leading eigenvector says little about columns that are tied only to each other.
    while (support := signs * (between @ signs)).min() < -1e-9:
        signs[support.argmin()] *= -1
    flips = signs != signs[0]
    return ~flips if flips.mean() > 0.5 else flips


def orientations(u: np.ndarray, taus: np.ndarray, significance: float | None) -> list[np.ndarray]:
    """Return the candidate reflections to fit, as one or two (dim,) masks.

    The first is `agreeing_flips` among the columns that are dependent at the level `significance`
    (all, if that is None). The second is its complement, which gives the survival copula; it is
    left out if no column is dependent.
    """
    flips = agreeing_flips(taus)
    if significance is None:
        return [flips, ~flips]
    depends = _dependent_columns(u, flips, significance)
    if 2 * (flips & depends).sum() > depends.sum():
        flips = ~flips
    flips &= depends
    return [flips, ~flips] if depends.any() else [flips]


def _dependent_columns(u: np.ndarray, flips: np.ndarray, significance: float) -> np.ndarray:
    """Return a mask of the columns that correlate significantly with another, or with the sum."""
    from scipy.special import ndtri, ndtri_exp, stdtrit  # Slow, and only a fit needs it.

    dim, present = u.shape[1], (~np.isnan(u)).astype(np.float32)
    x = np.nan_to_num((u - np.nanmean(u, 0)) / np.nanstd(u, 0).clip(min=1e-12), copy=False)
    x *= np.where(flips, -1, 1)
    counts = (present.T @ present).clip(min=3)
    correlations = (x.T @ x / counts).clip(-1, 1)
    np.fill_diagonal(correlations, 0.0)
    # Student's test of a correlation, for the best of all pairs.
    degrees = np.unique(counts - 2)
    t = -stdtrit(degrees, significance / dim / (dim - 1))[np.searchsorted(degrees, counts - 2)]
    in_pair = (correlations > t / np.sqrt(counts - 2 + t**2)).any(1)
    # Without dependence the variance of a row's sum is chi-squared. It is the best of 2^(d-1)
    # signings, and its cube root is nearly normal (Wilson and Hilferty).
    rows = counts.mean()
    spread = 2 / 9 * (dim - 1) / dim / (rows - 1)
    z = -ndtri_exp(np.log(significance) - (dim - 1) * np.log(2))
    variance = 1 + correlations.sum() / dim
    if variance < (1 - spread + z * spread**0.5) ** 3:
        return in_pair
    with_sum = correlations.sum(1) / np.sqrt((dim - 1) * variance)
    return in_pair | (with_sum > -ndtri(significance) / np.sqrt(rows))


def warn_of_disagreement(taus: np.ndarray, cells: Intervals, names: Sequence, chosen: bool) -> None:
    """Warn if a pair's tau is significantly negative even after the reflections.

    `taus` are those of the reflected columns. `chosen` says that genac chose the reflections.
    """
    first, second = pair = divmod(int(taus.argmin()), len(taus))
    # Under independence, a tau of n exact rows has a variance of about 4 / (9 n). Ties and gaps
    # shrink the midpoints' variances below 1/12, and the rows count for less by the same factors.
    squares = np.nan_to_num(cells[:, list(pair)].middle - 0.5) ** 2
    effective_rows = 144 * squares.sum(0).prod() / len(cells)
    standard_error = (4 / 9 / max(effective_rows, 1)) ** 0.5
    # A test at 1%, with Bonferroni's correction for taking the lowest of all pairs.
    critical = -NormalDist().inv_cdf(0.01 / taus.size) * standard_error
    if taus.min() < -max(critical, NOTABLE_TAU):
        lead = "No flips make all pairs agree" if chosen else "The pairs disagree under these flips"
        remedy = "model=mixture can." if chosen else "Let genac choose: flips=auto."
        warn(
            f"{lead}: {names[first]!r} and {names[second]!r} are left with a tau of "
            f"{taus.min():.2f}, and the model cannot go below 0. {remedy}",
            kind=("disagreement", names[first], names[second]),
        )
