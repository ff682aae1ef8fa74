"""Roots of increasing functions: by Newton's method with bisection, or else by regula falsi.

The plain twin is `phi_inverse` in archimedean/equations.py.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from genac.numerics.fused import Array, first_order_only

# Maps x to the pair (f(x), f'(x)) of an increasing f.
Increasing = Callable[[Tensor], tuple[Tensor, Tensor]]

# Bisection alone takes a bracket of 1e30 down to rounding in 150 steps.
MAX_STEPS = 200
# A few units in float64's last place.
ROUNDING = 1e-15
# The least slope by which a gradient is divided.
FLATTEST = 1e-100
# The points of the grid from which `invert` starts. In training, one Newton step then mostly does.
GRID_POINTS = 48


def solve(
    functions: Callable[[Tensor], Increasing],
    target: Tensor,
    bracket: tuple[Tensor, Tensor],
    start: Tensor,
    tolerance: float,
) -> Tensor:
    """Return the x in its bracket with f(x) = target, of shape (n,), by safeguarded Newton steps.

    `functions(indices)` returns f for those targets alone, so that solved ones drop out. The search
    records no gradient. The result carries that of the implicit function theorem, and no more.
    """

    def function(unsolved: Array, x: Array) -> tuple[Array, Array]:
        value, slope = functions(torch.from_numpy(unsolved))(torch.from_numpy(x))
        return value.numpy(force=True), slope.numpy(force=True)

    low, high, x, goal = (part.numpy(force=True) for part in (*bracket, start, target))
    with torch.no_grad():
        root = torch.from_numpy(search(function, goal, (low, high), x, tolerance))
    if not torch.is_grad_enabled():
        return root
    value, slope = functions(torch.arange(len(root)))(root)
    miss = value - target
    return first_order_only(
        root - (miss - miss.detach()) / slope.detach().clamp(min=FLATTEST),
        "inverse_rosenblatt has first derivatives only. Take finite differences of its gradient.",
    )


@np.errstate(all="ignore")
def search(
    function: Callable[[Array, Array], tuple[Array, Array]],
    target: Array,
    bracket: tuple[Array, Array],
    x: Array,
    tolerance: float,
) -> Array:
    """Return the roots that `solve` describes, in NumPy and without gradients, starting at `x`.

    `function(indices, x)` returns f and f' for those targets alone.
    """
    (low, high), root = bracket, np.empty_like(x)
    unsolved, last_move = np.arange(len(x)), high - low
    for _ in range(MAX_STEPS):
        value, slope = function(unsolved, x)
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
    function: Callable[[Array], tuple[Array, Array]],
    target: Array,
    ends: tuple[float, float],
    tolerance: float,
) -> Array:
    """Return the x between `ends` with f(x) = target, of shape (n,), for one increasing f.

    `function` returns f and f' in NumPy. Hermite's cubic on a coarse grid starts each Newton
    search.
    """
    low, high = ends[0] - 0.01, ends[1] + 0.01
    if not math.isfinite(high - low):
        raise ArithmeticError("A root has no finite bracket.")
    step = (high - low) / (GRID_POINTS - 1)
    values, slopes = function(low + step * np.arange(GRID_POINTS))
    segment = values[1:-1].searchsorted(target)
    rise = values[segment + 1] - values[segment]
    f = np.fmin(np.fmax((target - values[segment]) / rise, 0), 1)
    # Slopes up to three times the chord's keep the cubic rising (Fritsch and Carlson, 1980).
    left, right = (np.fmin(rise / (step * slopes[segment + i]), 3) - 1 for i in (0, 1))
    start = low + step * (segment + f + f * (1 - f) * (left * (1 - f) - right * f))
    bracket = low + step * (segment - 1), low + step * (segment + 2)
    return search(lambda _, x: function(x), target, bracket, start, tolerance)


@np.errstate(all="ignore")
def regula_falsi(
    function: Callable[[Array, Array], Array], low: Array, high: Array, tolerance: float
) -> Array:
    """Return roots of rising functions without slopes, to |f| < tolerance, by the Illinois method.

    `function(x, is_open)` returns f for the x that the mask marks, so that solved ones drop out.
    Where there is no root between `low` and `high`, the result is the nearer end.
    """
    is_open, value = np.ones(len(low), bool), np.zeros(len(low))
    at_low, at_high = function(low, is_open), function(high, is_open)
    root, last_side = np.where(at_low > -tolerance, low, high), np.zeros(len(low))
    is_open = (at_low <= -tolerance) & (at_high >= tolerance)
    for _ in range(MAX_STEPS):
        if not is_open.any():
            break
        root = np.where(is_open, (low * at_high - high * at_low) / (at_high - at_low), root)
        value[is_open] = function(root, is_open)
        side = np.sign(value)
        # An end that stays twice counts half, so that both ends move.
        kept = np.where(side == last_side, 0.5, 1.0)
        low, at_low = np.where(side < 0, root, low), np.where(side < 0, value, kept * at_low)
        high, at_high = np.where(side > 0, root, high), np.where(side > 0, value, kept * at_high)
        last_side, is_open = side, is_open & (np.abs(value) >= tolerance) & (high - low > 1e-9)
    return root
