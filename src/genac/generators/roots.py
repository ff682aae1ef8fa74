"""Root finding, once, with an implicit gradient."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from genac.generators.fused import Array

# Maps x to the pair (f(x), f'(x)) of an increasing f.
Increasing = Callable[[Tensor], tuple[Tensor, Tensor]]

# Bisection alone takes a bracket of 1e30 down to rounding in 150 steps.
MAX_STEPS = 200
# A few units in float64's last place.
ROUNDING = 1e-15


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
    low, high, x, goal = (part.numpy(force=True) for part in (*bracket, start, target))
    with torch.no_grad(), np.errstate(all="ignore"):
        root = torch.from_numpy(_search(functions, goal, (low, high), x, tolerance))
    if not torch.is_grad_enabled():
        return root
    value, slope = functions(torch.arange(len(root)))(root)
    miss = value - target
    return root - (miss - miss.detach()) / slope.detach().clamp(min=1e-100)


def _search(
    functions: Callable[[Tensor], Increasing],
    target: Array,
    bracket: tuple[Array, Array],
    x: Array,
    tolerance: float,
) -> Array:
    (low, high), root = bracket, np.empty_like(x)
    unsolved, last_move = np.arange(len(x)), high - low
    for _ in range(MAX_STEPS):
        function = functions(torch.from_numpy(unsolved))
        value, slope = (part.numpy(force=True) for part in function(torch.from_numpy(x)))
        miss = value - target[unsolved]
        low, high = np.where(miss < 0, x, low), np.where(miss > 0, x, high)
        newton = np.where(np.abs(miss) < ROUNDING, x, x - miss / slope)
        # Steps that fail to shrink may be cycling between two flat stretches.
        trusted = (newton >= low) & (newton <= high) & (np.abs(newton - x) < 0.9 * last_move)
        proposal = np.where(trusted, newton, (low + high) / 2)
        x, last_move = proposal, np.abs(proposal - x)
        root[unsolved] = x
        # Newton's error is about the square of its move; bisection's is the move itself.
        going = last_move > np.where(trusted, tolerance, tolerance**2) + ROUNDING * (1 + np.abs(x))
        if not going.any():
            return root
        unsolved, x, low, high, last_move = (
            part[going] for part in (unsolved, x, low, high, last_move)
        )
    raise ArithmeticError(f"A root was not found in {MAX_STEPS} steps.")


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
