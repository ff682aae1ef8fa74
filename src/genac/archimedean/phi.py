"""The paper's generator φ as a public object, which takes t and u as arrays or tensors.

The classes of `generators/` compute with log t and logit u. This one only converts to and fro.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from genac import limits
from genac.archimedean.density import Group, Node
from genac.archimedean.generators import base
from genac.archimedean.generators.compound_poisson import CompoundPoisson
from genac.copula.base import as_tensor
from genac.errors import InputError, check_count
from genac.numerics.blocks import map_blocks
from genac.numerics.boundary import takes_tensors
from genac.numerics.logspace import HIGHEST, log_sum, real
from genac.numerics.variates import Rng

# Stands for log t at t = 0: so low that a derivative without a finite limit there overflows.
LOG_ORIGIN = -1e7


class Generator:
    """The generator φ of an Archimedean copula, or of one node of a hierarchy.

    `Copula.generator` and `Model.generator` return it. φ(t) = E[exp(-M t)] is the Laplace transform
    of the frailty M. Arguments have any shape. An array gives an array, and a tensor gives a tensor
    that keeps its gradient. φ(c t) gives the same copula for any c > 0, so compare two generators
    by `kendall_function`, or after matching their scales.
    """

    def __init__(self, tree: Callable[[], Node], number: int) -> None:
        # `number` is the node's place in `Node.walk`. The tree is asked for at every call, since
        # its parameters may follow an optimiser.
        self._tree, self._number = tree, number

    def __repr__(self) -> str:
        columns = sorted(self._node.leaves)
        shown = f"columns {columns}" if len(columns) <= 12 else f"{len(columns):,} columns"
        return f"<genac.Generator of {shown}, Kendall's tau {self.kendall_tau():.3f}>"

    def __call__(self, t: Any) -> Any:
        """Return φ(t), for t >= 0."""
        return self.derivative(t, 0)

    @takes_tensors
    def derivative(self, t: Any, k: int = 1) -> Any:
        """Return the k-th derivative of φ at t, which is E[(-M)^k exp(-M t)] (equation 11)."""
        check_count("k", k, 0, self._highest_order)

        def of_log(s: Tensor) -> Tensor:
            return (-1) ** k * self._phi.log_derivatives(s, range(k, k + 1))[0].exp()

        values = _at_times(of_log, t, at_infinity=0.0, cost=(k + 1) ** 2)
        return _with_slope_at(0.0, t, values, lambda t: self.derivative(t, k + 1))

    @takes_tensors
    def inverse(self, u: Any) -> Any:
        """Return the t with φ(t) = u, for u in [0, 1]."""
        values = _at_levels(lambda z: self._phi.inverse(z).exp(), u, "u", ends=(math.inf, 0.0))
        return _with_slope_at(1.0, u, values, lambda u: 1 / self.derivative(self.inverse(u)))

    @takes_tensors
    def kendall_function(self, t: Any, dim: int = 2) -> Any:
        """Return K(t) = P(C(U) <= t), for the copula C that φ makes of `dim` columns.

        With x = φ⁻¹(t), K(t) = Σ x^k |φ^(k)(x)| / k! over k < dim (Barbe, Genest, Ghoudi and
        Rémillard, 1996).
        """
        check_count("dim", dim, 2, self._highest_order)
        k = torch.arange(dim, dtype=torch.float64)[:, None]

        def of_logit(z: Tensor) -> Tensor:
            phi = self._phi
            s = phi.inverse(z)
            terms = phi.log_derivatives(s, range(dim)) + k * s - (k + 1).lgamma()
            return log_sum(terms).clamp(max=0).exp()

        return _at_levels(of_logit, t, "t", ends=(0.0, 1.0), cost=dim**2)

    def kendall_tau(self) -> float:
        """Return Kendall's tau of two columns that φ joins."""
        return self._phi.kendall_tau()

    def sample_frailty(self, n: int, seed: int | None = None) -> np.ndarray:
        """Return `n` draws of the frailty M, of which φ is the Laplace transform."""
        return _drawn(self._phi.draw_log_frailty, n, seed)

    @property
    def parent(self) -> "Generator | None":
        """The generator of the node above a group; None for the root, and for a flat copula."""
        nodes = list(self._tree().walk())
        for number, node in enumerate(nodes):
            if any(group is nodes[self._number] for group in node.groups):
                return Generator(self._tree, number)
        return None

    @takes_tensors
    def laplace_exponent(self, t: Any) -> Any:
        """Return a group's ψ(t), with which φ(t) = parent(ψ(t)) (equations 7 and 8)."""
        process = self._subordinator()

        def slope(t: Tensor) -> Tensor:
            return _at_times(lambda s: process.log_bell(s, range(1, 2))[0, 1].exp(), t, 0.0)

        values = _at_times(lambda s: process.log_exponent(s).exp(), t, math.inf)
        return _with_slope_at(0.0, t, values, slope)

    @property
    def drift(self) -> float:
        """The μ of a learned group, whose ψ(t) is μ t + β (1 - E[exp(-J t)]) (equation 9)."""
        return self._compound_poisson().log_drift.exp().item()

    @property
    def intensity(self) -> float:
        """The rate β at which a learned group's subordinator jumps."""
        return self._compound_poisson().log_intensity.exp().item()

    def sample_jumps(self, n: int, seed: int | None = None) -> np.ndarray:
        """Return `n` draws of the size J of a learned group's jumps."""
        return _drawn(self._compound_poisson().jumps.draw_log_frailty, n, seed)

    @property
    def _node(self) -> Node:
        return list(self._tree().walk())[self._number]

    @property
    def _phi(self) -> base.Generator:
        return self._node.generator

    @property
    def _highest_order(self) -> int:
        is_root = self._number == 0
        return limits.COLUMNS if is_root else limits.NESTED_COLUMNS

    def _subordinator(self) -> base.Subordinator:
        if not isinstance(node := self._node, Group):
            raise InputError(
                "This generator is a root, which has no subordinator. Ask for the generator of "
                "two columns in one group of a hierarchy."
            )
        return node.generator.subordinator

    def _compound_poisson(self) -> CompoundPoisson:
        if not isinstance(process := self._subordinator(), CompoundPoisson):
            raise InputError(
                "Only a learned group has a drift, an intensity and jumps. This one is a family, "
                "whose subordinator has infinitely many jumps: use laplace_exponent."
            )
        return process


class _Flat(torch.autograd.Function):
    """Zeros whose derivative in x is `slope(x)`, which may be infinite."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, slope: Callable[[Tensor], Tensor]) -> Tensor:
        ctx.save_for_backward(x)
        ctx.slope = slope
        return torch.zeros_like(x)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return gradient * ctx.slope(*ctx.saved_tensors).masked_fill(gradient == 0, 0.0), None


def _with_slope_at(edge: float, x: Any, values: Any, slope: Callable[[Tensor], Tensor]) -> Any:
    """Return the values, with the gradient `slope` where x is at the edge, and its log has none."""
    if not (isinstance(x, Tensor) and x.requires_grad and (at_edge := real(x) == edge).any()):
        return values
    zeros = _Flat.apply(real(x)[at_edge], slope)
    return values + torch.zeros_like(values).masked_scatter(at_edge, zeros)


def _at_times(of_log: Callable[[Tensor], Tensor], t: Any, at_infinity: float, cost: int = 1) -> Any:
    """Return `of_log(log t)` at the times `t`, which may include 0 and infinity."""
    times = as_tensor(t, "t")
    if (times < 0).any():
        raise InputError(f"t must be at least 0, got {times[times < 0][0]:g}.")

    def values(x: Tensor) -> Tensor:
        is_inside = (x > 0) & x.isfinite()
        s = torch.where(is_inside, x, 1.0).log().masked_fill(x == 0, LOG_ORIGIN)
        return of_log(s).masked_fill(x.isinf(), at_infinity)

    return _elementwise(values, times, isinstance(t, Tensor), cost)


def _at_levels(
    of_logit: Callable[[Tensor], Tensor],
    u: Any,
    name: str,
    ends: tuple[float, float],
    cost: int = 1,
) -> Any:
    """Return `of_logit(logit u)` at the levels `u`, and the two `ends` where u is 0 or 1."""
    levels = as_tensor(u, name)
    if (outside := (levels < 0) | (levels > 1)).any():
        raise InputError(f"{name} must lie in [0, 1], got {levels[outside][0]:g}.")

    def values(x: Tensor) -> Tensor:
        z = torch.where((x > 0) & (x < 1), x, 0.5).clamp(max=HIGHEST).logit()
        return of_logit(z).masked_fill(x == 0, ends[0]).masked_fill(x == 1, ends[1])

    return _elementwise(values, levels, isinstance(u, Tensor), cost)


def _elementwise(
    function: Callable[[Tensor], Tensor], x: Tensor, is_tensor: bool, cost: int
) -> Any:
    """Return `function` of each number in `x`, in the same shape. NaN stays NaN."""
    result = flat = x.reshape(-1)
    has_gradient = is_tensor and torch.is_grad_enabled()
    if len(flat):
        with torch.inference_mode(False), torch.set_grad_enabled(has_gradient):
            result = map_blocks(function, flat, cost).masked_fill(flat.isnan(), torch.nan)
    result = result.reshape(x.shape)
    return result if is_tensor else result.numpy()[()]


@torch.no_grad()
def _drawn(draw_logs: Callable[[int, Rng], Tensor], n: int, seed: int | None) -> np.ndarray:
    """Return `n` draws of a positive variable, from a function that draws its log."""
    check_count("n", n, 0, limits.CELLS)
    if seed is not None:
        check_count("seed", seed, 0)
    return draw_logs(max(n, 1), np.random.default_rng(seed))[:n].exp().numpy()
