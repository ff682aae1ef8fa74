"""Logarithms of random draws whose values would overflow or underflow."""

import math

import numpy as np
import torch
from torch import Tensor

from genac.numerics.logspace import NEGLIGIBLE

Rng = np.random.Generator


def log_exponentials(shape: tuple[int, ...], rng: Rng) -> Tensor:
    return torch.from_numpy(rng.standard_exponential(shape)).clamp_(min=1e-300).log_()


def log_gammas(shape: Tensor, rng: Rng) -> Tensor:
    """Gamma(a) is Gamma(a + 1) U^(1/a), whose log stays finite for a tiny a."""
    boosted = torch.from_numpy(rng.standard_gamma(shape.numpy() + 1))
    return boosted.log() - torch.from_numpy(rng.standard_exponential(len(shape))) / shape


def log_geometrics(log_rate: Tensor, rng: Rng) -> Tensor:
    """Counts from 1 up, with P(M > k) = exp(-rate k)."""
    wait = log_exponentials(log_rate.shape, rng) - log_rate
    return torch.where(wait > -NEGLIGIBLE, wait, wait.exp().floor().log1p())


def log_stables(alpha: float, count: int, rng: Rng) -> Tensor:
    """Positive stable draws with Laplace transform exp(-t^α), by Kanter's (1975) formula."""
    if alpha == 1:
        return torch.zeros(count, dtype=torch.float64)
    angle = torch.from_numpy(math.pi * (1 - rng.random(count)))
    spread = ((1 - alpha) * angle).sin().log() - log_exponentials((count,), rng)
    return (alpha * angle).sin().log() + ((1 - alpha) * spread - angle.sin().log()) / alpha


def categories(log_weights: Tensor, count: int, rng: Rng) -> Tensor:
    """`count` indices drawn from one set of weights.

    Shuffled multinomial counts are independent draws, and need no search.
    """
    weights = log_weights.detach().softmax(0)
    if weights.isnan().any():
        raise ArithmeticError("The weights of a draw are not numbers.")
    counts = rng.multinomial(count, weights.numpy())
    return torch.from_numpy(rng.permutation(np.repeat(np.arange(len(counts)), counts)))


def categories_by_column(log_weights: Tensor, rng: Rng) -> Tensor:
    """One index for each column of weights, by the Gumbel-max trick."""
    return (log_weights - log_exponentials(log_weights.shape, rng)).argmax(0)
