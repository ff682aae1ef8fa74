"""Root finding, once, with an implicit gradient."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

# Maps x to the pair (f(x), f'(x)) of an increasing f.
Increasing = Callable[[Tensor], tuple[Tensor, Tensor]]

MAX_STEPS = 200


def solve(
    function: Increasing, target: Tensor, low: Tensor, high: Tensor, start: Tensor, tolerance: float
) -> Tensor:
    """The x in [low, high] with f(x) = target, by Newton steps that fall back on bisection.

    The search records no gradient. The result carries that of the implicit function theorem.
    """
    with torch.no_grad():
        x, last_move = start, high - low
        done = torch.zeros_like(x, dtype=torch.bool)
        for _ in range(MAX_STEPS):
            value, slope = function(x)
            miss = value - target
            low, high = torch.where(miss < 0, x, low), torch.where(miss > 0, x, high)
            newton = x - miss / slope
            # Steps that fail to shrink may be cycling between two flat stretches.
            trusted = (newton >= low) & (newton <= high) & ((newton - x).abs() < 0.9 * last_move)
            proposal = torch.where(trusted, newton, (low + high) / 2)
            done = done | (miss.abs() < 1e-15)
            last_move = (proposal - x).abs()
            x = torch.where(done, x, proposal)
            done = done | ~(last_move > tolerance + 1e-15 * x.abs())
            if done.all():
                break
        else:
            raise ArithmeticError(f"A root was not found in {MAX_STEPS} steps.")
    if not torch.is_grad_enabled():
        return x
    value, slope = function(x)
    miss = value - target
    return x - (miss - miss.detach()) / slope.detach().clamp(min=1e-100)


def invert(
    function: Increasing, target: Tensor, low: Tensor, high: Tensor, tolerance: float
) -> Tensor:
    """`solve` for one function and many targets, which a coarse grid gives a close start."""
    with torch.no_grad():
        low, high = low - 0.01, high + 0.01
        if not (high - low).isfinite().all():
            raise ArithmeticError("A root has no finite bracket.")
        grid = torch.linspace(low.min().item(), high.max().item(), 48, dtype=torch.float64)
        guess = np.interp(target.detach().numpy(), function(grid)[0].numpy(), grid.numpy())
        start = torch.from_numpy(guess).clamp(low, high)
    return solve(function, target, low, high, start, tolerance)
