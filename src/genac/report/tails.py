"""Tail concentration: the chance that one column is extreme, given that another is."""

import itertools
from dataclasses import dataclass

import numpy as np

from genac.copulas.base import Copula
from genac.copulas.flipped import Flipped, flip
from genac.data.scaling import ranks

MAX_PAIRS = 28


@dataclass(frozen=True)
class Tails:
    """Means over pairs of columns, of shape (2, levels): the lower tail, then the upper."""

    levels: np.ndarray
    model: np.ndarray
    data: np.ndarray

    @classmethod
    def of(cls, copula: Copula, u: np.ndarray, levels: np.ndarray) -> "Tails":
        """A pair that moves in opposite directions is taken at its opposite corners."""
        pairs = list(itertools.combinations(range(copula.dim), 2))
        chosen = np.random.default_rng(0).permutation(len(pairs))[:MAX_PAIRS]
        opposed = copula.kendall_tau_matrix() < -1e-6
        model, counts, rows = np.zeros((2, len(levels))), np.zeros((2, len(levels))), 0
        for first, second in (pairs[i] for i in chosen):
            points = np.full((len(levels), copula.dim), np.nan)
            points[:, [first, second]] = levels[:, None]
            both = u[:, [first, second]]
            both = ranks(both[~np.isnan(both).any(1)])
            rows += len(both)
            for upper in (0, 1):
                flips = np.zeros(copula.dim, bool)
                flips[first], flips[second] = upper, upper ^ opposed[first, second]
                model[upper] += Flipped(copula, flips).cdf(points) / len(chosen)
                milder = np.sort(flip(both, flips[[first, second]]).max(1))
                counts[upper] += np.searchsorted(milder, levels, side="right")
        # The data say nothing about a level that no row reaches.
        data = np.where(levels * len(u) >= 1, counts / max(rows, 1), np.nan)
        return cls(levels, model / levels, data / levels)
