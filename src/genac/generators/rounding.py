"""A frailty's law on a grid, from nothing but the derivatives of its Laplace transform.

Let N be Poisson with mean t V. Then P(N = n) = t^n |φ^(n)(t)| / n!, and at t = k / x the chance
that N < k tends to P(V <= x) as k grows (Post and Widder). Its error goes as 1/k, so the orders k
and k/2 together remove most of it.
"""

import math

import torch
from torch import Tensor

from genac.blocks import map_blocks
from genac.generators.atoms import Atoms
from genac.generators.base import Composed, Generator
from genac.generators.logspace import bounded_exp, real

ORDER = 64
# The grid spans the logits ±REACH, and spreads out beyond ±DENSE_REACH.
REACH, DENSE_REACH = 26.0, 5.0
FEWEST_CELLS, MOST_CELLS = 256, 1536
# No atom is impossible, so that no row is.
LEAST_CHANCE = 1e-100


def rounded_frailty(generator: Generator, dim: int, coarseness: int) -> Atoms:
    """Atoms close enough that `dim` columns can hardly tell them from the frailty."""
    edges, log_atoms = _grid(generator, dim, coarseness)

    def cdf(order: int) -> Tensor:
        s = math.log(order) - edges
        return (generator.log_derivatives(s, range(order)) + _log_powers(s, order)).exp().sum(0)

    order = ORDER // coarseness
    return Atoms(log_atoms, _masses(2 * cdf(order) - cdf(order // 2)).log())


def rounded_step(
    parent: Atoms, generator: Composed, dim: int, coarseness: int
) -> tuple[Tensor, Atoms]:
    """The chance of each of a group's atoms given each of its parent's, and the group's atoms."""
    edges, log_atoms = _grid(generator, dim, coarseness)

    def cdf(order: int) -> Tensor:
        """Given V, P(N = n) = t^n / n! Σ_j B[n, j] V^j exp(-V ψ(t))."""
        s, process = math.log(order) - edges, generator.subordinator
        log_exponent, j = process.log_exponent(s), torch.arange(order, dtype=torch.float64)[:, None]
        bell = map_blocks(lambda s: process.log_bell(s, range(order)), s, order**2)
        terms = bell + _log_powers(s, order)[:, None]
        # That is a Poisson number j of jumps, times the chance that they bring N to less than k.
        short = (terms - _log_powers(log_exponent, order)).clamp(-300.0, 0.0).exp().sum(0)

        def given(log_frailty: Tensor) -> Tensor:
            log_mean = (log_exponent[:, None] + log_frailty).clamp(-100.0, 6.0)
            poisson = j[..., None] * log_mean - (j[..., None] + 1).lgamma() - bounded_exp(log_mean)
            return (poisson.clamp(min=-300.0).exp() * short[..., None]).sum(0)

        return map_blocks(given, parent.log_atoms, short.numel()).T

    order = ORDER // coarseness
    step = _masses(2 * cdf(order) - cdf(order // 2))
    return step, Atoms(log_atoms, (parent.log_weights.exp() @ step).log())


@torch.no_grad()
def _grid(generator: Generator, dim: int, coarseness: int) -> tuple[Tensor, Tensor]:
    """The inner edges of the cells in log V, and their middles: -log φ⁻¹ follows V's quantiles."""
    span = math.asinh(REACH / DENSE_REACH)
    slope = -generator.inverse(real([-3.0, -1.0, 1.0, 3.0])).diff().min().item() / 2
    step = min(0.25, 0.6 / math.sqrt(dim)) * coarseness
    cells = min(max(math.ceil(2 * span * DENSE_REACH * slope / step), FEWEST_CELLS), MOST_CELLS)
    z = DENSE_REACH * torch.linspace(-span, span, 2 * cells - 1, dtype=torch.float64).sinh()
    levels = -generator.inverse(z).clamp(-1e6, 1e6)
    return levels[1::2], levels[::2]


def _log_powers(s: Tensor, order: int) -> Tensor:
    """log(t^n / n!) for n below `order`."""
    n = torch.arange(order, dtype=torch.float64)[:, None]
    return n * s - (n + 1).lgamma()


def _masses(cdf: Tensor) -> Tensor:
    rising = cdf.clamp(0, 1).cummax(-1).values
    ends = torch.zeros_like(rising[..., :1])
    return rising.diff(prepend=ends, append=ends + 1).clamp(min=LEAST_CHANCE)
