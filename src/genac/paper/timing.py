"""ACNet's density and sampler as published: by nested autograd calls, and by bisection."""

import time
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from genac.generators.logspace import real
from genac.networks.acnet import ACNet
from genac.report.metrics import timed

BUDGET_SECONDS = 8.0
BUDGET_BYTES = 2 * 1024**3
# Halvings that bring (0, 1) down to the published tolerance of 1e-8.
BISECTIONS = 27


class OverBudget(Exception):
    pass


def time_as_published(network: ACNet, u: np.ndarray) -> dict[str, float | None]:
    """Seconds for the rows of `u`, or None past the budget. Sampling is timed for pairs."""
    seconds = {"published_density": _within_budget(lambda: autograd_density(network, real(u)))}
    if u.shape[1] == 2:
        seconds["published_sample"] = _within_budget(lambda: bisection_sample(network, len(u)))
    return seconds


def autograd_density(network: ACNet, u: Tensor) -> Tensor:
    t = _inverse(network, u)
    total = t.sum(1).requires_grad_()
    slopes = _derivative(network, t.requires_grad_(), 1)
    return (_derivative(network, total, u.shape[1]) / slopes.prod(1)).detach()


def bisection_sample(network: ACNet, count: int) -> Tensor:
    first, level = real(np.random.default_rng(0).random((2, count)))
    t = _inverse(network, first).requires_grad_()
    low, high, slope = torch.zeros_like(first), torch.ones_like(first), _derivative(network, t, 1)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_below = _derivative(network, t + _inverse(network, middle), 1) / slope < level
        low, high = torch.where(is_below, middle, low), torch.where(is_below, high, middle)
    return torch.stack([first, (low + high) / 2], dim=1)


def _derivative(network: ACNet, t: Tensor, order: int) -> Tensor:
    value = network(t)
    for remaining in reversed(range(order)):
        (value,) = torch.autograd.grad(value.sum(), t, create_graph=remaining > 0)
    return value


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
