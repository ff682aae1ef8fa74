"""Random draws: logs of variates that would overflow or underflow, and categorical indices."""

import math

import numpy as np
import torch
from torch import Tensor

from genac.numerics.logspace import NEGLIGIBLE

Rng = np.random.Generator


def log_exponentials(shape: tuple[int, ...], rng: Rng) -> Tensor:
    """Return the logs of standard exponential draws, in the given shape."""
    return torch.from_numpy(rng.standard_exponential(shape)).clamp_(min=1e-300).log_()


def log_gammas(shape: Tensor, rng: Rng) -> Tensor:
    """Return the log of one Gamma(a, 1) draw for each a in `shape`, of shape (n,).

    Gamma(a) is Gamma(a + 1) U^(1/a), whose log stays finite for a tiny a.
    """
    boosted = torch.from_numpy(rng.standard_gamma(shape.numpy() + 1))
    return boosted.log() - torch.from_numpy(rng.standard_exponential(len(shape))) / shape


def log_geometrics(log_rate: Tensor, rng: Rng) -> Tensor:
    """Return log M for each rate, where M = 1, 2, … is geometric: P(M > k) = exp(-rate k)."""
    wait = log_exponentials(log_rate.shape, rng) - log_rate
    return torch.where(wait > -NEGLIGIBLE, wait, wait.exp().floor().log1p())


def log_stables(alpha: float, count: int, rng: Rng) -> Tensor:
    """Return the logs of `count` positive stable draws, by Kanter's (1975) formula.

    Their Laplace transform is exp(-t^α).
    """
    if alpha == 1:
        return torch.zeros(count, dtype=torch.float64)
    angle = torch.from_numpy(math.pi * (1 - rng.random(count)))
    spread = ((1 - alpha) * angle).sin().log() - log_exponentials((count,), rng)
    return (alpha * angle).sin().log() + ((1 - alpha) * spread - angle.sin().log()) / alpha


def categories(log_weights: Tensor, count: int, rng: Rng) -> Tensor:
    """Return `count` independent indices, drawn from one vector of unnormalised log weights.

    Shuffled multinomial counts are independent draws, and need no search.
    """
    weights = log_weights.detach().softmax(0)
    if weights.isnan().any():
        raise ArithmeticError("The weights of a draw are not numbers.")
    counts = rng.multinomial(count, weights.numpy())
    return torch.from_numpy(rng.permutation(np.repeat(np.arange(len(counts)), counts)))


def categories_at(weights: Tensor, uniforms: Tensor) -> Tensor:
    """Return indices of shape (rows, draws), by inverting the cdf of each row of weights.

    `weights` has shape (rows, categories), and need not sum to one. `uniforms` has shape
    (rows, draws), or (draws,) if all rows share them; they may be quasi-random or stratified.
    """
    sums = weights.cumsum(1)
    levels = (uniforms * sums[:, -1:]).contiguous()
    return torch.searchsorted(sums, levels, right=True).clamp(max=sums.shape[1] - 1)


def categories_given(weights: Tensor, rows: Tensor, rng: Rng) -> Tensor:
    """Return one index for each entry of `rows`, drawn from that row of `weights`.

    `weights` has shape (rows, categories). No row is copied, so many draws can share a few rows.
    """
    # With i added to the cdf of row i, one search serves all draws.
    sums = weights.cumsum(1)
    cdfs = (sums / sums[:, -1:] + torch.arange(len(sums))[:, None]).flatten()
    found = torch.searchsorted(cdfs, rows + torch.from_numpy(rng.random(len(rows))))
    return (found - rows * sums.shape[1]).clamp(0, sums.shape[1] - 1)


class GuidedSearch:
    """`np.searchsorted` for positive numbers, sped up by a guide table (Chen and Asau, 1974).

    The leading bits of a positive float rise with it, so they number its slot in the table.
    """

    SLOTS = 2**16

    def __init__(self, edges: np.ndarray) -> None:
        self.edges, (low, high) = edges, edges[[0, -1]].view(np.int64).tolist()
        self.shift = min(((high - low) // self.SLOTS).bit_length(), 52)
        self.first = (low >> self.shift) - 1
        starts = np.arange(self.first, (high >> self.shift) + 3) << self.shift
        below = edges.searchsorted(starts.view(np.float64))
        # A slot with an edge in it has no one answer.
        self.answers = np.where(below[:-1] == below[1:], below[:-1], -1)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the number of edges below each x, in the shape of x."""
        slots = x.view(np.int64) >> self.shift
        slots -= self.first
        found = self.answers.take(slots, mode="clip")
        unsure = np.flatnonzero(found < 0)
        found.put(unsure, self.edges.searchsorted(x.take(unsure)))
        return found
