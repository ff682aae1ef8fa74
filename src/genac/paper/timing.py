"""ACNet's density and sampler by its authors' route: autograd through the inverse, and bisection.

The route is theirs and the code is ours, so the seconds are not those of their program.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch import Tensor

from genac.generators.logspace import real
from genac.networks.acnet import ACNet
from genac.report.metrics import timed

BUDGET_SECONDS = 8.0
BUDGET_BYTES = 2 * 1024**3
# As in the authors' code, although a double is settled after 53.
BISECTIONS = 100


class OverBudget(Exception):
    pass


def time_as_published(network: ACNet, u: np.ndarray) -> dict[str, float | None]:
    """Seconds for the rows of `u`, or None past the budget. Sampling is timed for pairs."""
    seconds = {"published_density": _within_budget(lambda: autograd_density(network, real(u)))}
    if u.shape[1] == 2:
        # Its time and memory are bounded, so it needs no budget.
        with suppress(OverBudget):
            seconds["published_sample"] = timed(lambda: bisection_sample(network, len(u)))[1]
    return seconds


def autograd_density(network: ACNet, u: Tensor) -> Tensor:
    """∂ᵈC / ∂u₁…∂u_d of C(u) = φ(Σ φ⁻¹(u_j))."""
    return _cdf_derivative(network, u, u.shape[1])


def bisection_sample(network: ACNet, count: int) -> Tensor:
    """Solves ∂C/∂u₁ = level for u₂."""
    first, level = real(np.random.default_rng(0).random((2, count)))
    low, high = torch.zeros_like(first), torch.ones_like(first)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_below = _cdf_derivative(network, torch.stack([first, middle], dim=1), 1) < level
        low, high = torch.where(is_below, middle, low), torch.where(is_below, high, middle)
    return torch.stack([first, (low + high) / 2], dim=1)


def _cdf_derivative(network: ACNet, u: Tensor, columns: int) -> Tensor:
    """In each of the first `columns` columns, one autograd call after another."""
    roots = _inverse(network, u)
    u = u.clone().requires_grad_()
    value = network(_Inverse.apply(u, roots, network).sum(1))
    for column in range(columns):
        value = torch.autograd.grad(value.sum(), u, create_graph=True)[0][:, column]
    return value.detach()


class _Inverse(torch.autograd.Function):
    """Roots t of φ(t) = u that are known already, with dt/du = 1 / φ'(t) to every order."""

    @staticmethod
    def forward(ctx: Any, u: Tensor, roots: Tensor, network: ACNet) -> Tensor:
        t, ctx.network = roots.clone(), network
        ctx.save_for_backward(t)
        return t

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None]:
        (t,) = ctx.saved_tensors
        (slope,) = torch.autograd.grad(ctx.network(t).sum(), t, create_graph=True)
        return grad / slope, None, None


def _inverse(network: ACNet, u: Tensor) -> Tensor:
    """Newton's method from t = 0, which cannot overshoot since φ is convex."""
    t = torch.zeros_like(u)
    for _ in range(1000):
        value = network(t.requires_grad_())
        miss = value.detach() - u
        if miss.abs().max() < 1e-10:
            return t.detach()
        t = t.detach() - miss / torch.autograd.grad(value.sum(), t)[0]
    raise OverBudget


def _within_budget(action: Callable[[], Tensor]) -> float | None:
    deadline, held = time.perf_counter() + BUDGET_SECONDS, 0

    class Saved:
        """A tensor that autograd keeps, counted for as long as it is kept."""

        def __init__(self, tensor: Tensor) -> None:
            nonlocal held
            self.tensor = tensor.detach()
            held += tensor.nbytes
            if held > BUDGET_BYTES or time.perf_counter() > deadline:
                raise OverBudget

        def __del__(self) -> None:
            nonlocal held
            held -= self.tensor.nbytes

    try:
        with torch.autograd.graph.saved_tensors_hooks(Saved, lambda saved: saved.tensor):
            action()
    except OverBudget:
        return None
    # Once more without the counting, which would be charged to ACNet.
    return timed(action)[1]
