"""Sums of Poisson jumps, at a cost that does not grow with their number."""

import numpy as np
import torch
from torch import Tensor

from genac.blocks import map_blocks
from genac.generators.base import Rng
from genac.generators.draws import log_gammas
from genac.generators.logspace import LOG_ZERO, log_sum

# With K jumps drawn singly, no probability of the copula moves by more than about 0.033 / K².
SINGLE_JUMPS = 20


class JumpSums:
    """Jumps of the given sizes, each of which arrives at its own rate.

    There may be e^100 of them. The largest are drawn one by one, in falling order (Ferguson and
    Klass, 1972). Each of the rest is a small part of the sum, so their total is drawn as a gamma
    variable with its exact mean and variance.
    """

    def __init__(self, log_sizes: Tensor, log_rates: Tensor) -> None:
        log_sizes, order = log_sizes.sort(descending=True)
        log_rates = log_rates[order]
        # One more entry stands for "no jump is left".
        self.log_sizes = _padded(log_sizes, 1)
        self.log_rates_above = log_rates.logcumsumexp(0)
        self.log_moments_below = [
            _padded((log_rates + power * log_sizes).flip(0).logcumsumexp(0).flip(0)[1:], 2)
            for power in (1, 2)
        ]

    def draw(self, log_time: Tensor, rng: Rng) -> Tensor:
        """The log of the sum, for each log time."""
        return map_blocks(lambda block: self._draw(block, rng), log_time, SINGLE_JUMPS)

    def _draw(self, log_time: Tensor, rng: Rng) -> Tensor:
        waits = torch.from_numpy(rng.standard_exponential((SINGLE_JUMPS, len(log_time))))
        arrivals = waits.cumsum_(0).log_().sub_(log_time)
        atoms = torch.from_numpy(np.searchsorted(self.log_rates_above.numpy(), arrivals.numpy()))
        rest = self._rest(log_time, arrivals[-1], atoms[-1], rng)
        return torch.logaddexp(log_sum(self.log_sizes.take(atoms)), rest)

    def _rest(self, log_time: Tensor, arrival: Tensor, atom: Tensor, rng: Rng) -> Tensor:
        """All smaller jumps, and those of the last one's size that are still to come."""
        reach = _padded(self.log_rates_above, 1)[atom]
        log_rate_left = reach + (-(arrival - reach).clamp(max=-1e-300).expm1()).log()
        log_mean, log_variance = (
            log_time + torch.logaddexp(below[atom], log_rate_left + power * self.log_sizes[atom])
            for power, below in enumerate(self.log_moments_below, 1)
        )
        log_shape = (2 * log_mean - log_variance).clamp(-100.0, 100.0)
        return log_mean + log_gammas(log_shape.exp(), rng) - log_shape


def _padded(values: Tensor, count: int) -> Tensor:
    return torch.nn.functional.pad(values, (0, count), value=LOG_ZERO)
