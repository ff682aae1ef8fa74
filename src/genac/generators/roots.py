"""Root finding, once, with an implicit gradient."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

# Maps x to the pair (f(x), f'(x)) of an increasing f.
Increasing = Callable[[Tensor], tuple[Tensor, Tensor]]

MAX_STEPS = 200


def solve(
    functions: Callable[[Tensor], Increasing],
    target: Tensor,
    bracket: tuple[Tensor, Tensor],
    start: Tensor,
    tolerance: float,
) -> Tensor:
    """The x in its bracket with f(x) = target, by Newton steps that fall back on bisection.

    `functions` gives the f of the targets with the given numbers, so that solved ones drop out.
    The search records no gradient. The result carries that of the implicit function theorem.
    """
    with torch.no_grad():
        (low, high), x, root = bracket, start, torch.empty_like(start)
        unsolved, last_move = torch.arange(len(x)), high - low
        for _ in range(MAX_STEPS):
            value, slope = functions(unsolved)(x)
            miss = value - target[unsolved]
            low, high = torch.where(miss < 0, x, low), torch.where(miss > 0, x, high)
            newton = torch.where(miss.abs() < 1e-15, x, x - miss / slope)
            # Steps that fail to shrink may be cycling between two flat stretches.
            trusted = (newton >= low) & (newton <= high) & ((newton - x).abs() < 0.9 * last_move)
            proposal = torch.where(trusted, newton, (low + high) / 2)
            x, last_move = proposal, (proposal - x).abs()
            root[unsolved] = x
            # Newton's error is about the square of its move; bisection's is the move itself.
            going = last_move > torch.where(trusted, tolerance, tolerance**2) + 1e-15 * (
                1 + x.abs()
            )
            if not going.any():
                break
            if not going.all():
                unsolved, x, low, high, last_move = (
                    part[going] for part in (unsolved, x, low, high, last_move)
                )
        else:
            raise ArithmeticError(f"A root was not found in {MAX_STEPS} steps.")
    if not torch.is_grad_enabled():
        return root
    value, slope = functions(torch.arange(len(root)))(root)
    miss = value - target
    return root - (miss - miss.detach()) / slope.detach().clamp(min=1e-100)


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
    return solve(lambda _: function, target, (low, high), start, tolerance)
