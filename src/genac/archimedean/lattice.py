"""Boxes with any number of interval cells, by summing over the frailties.

Given their frailties the columns are independent. With t = φ⁻¹(u), a cell's factor is
M exp(-M t) / |φ'(t)| if it is exact, and exp(-M t_upper) - exp(-M t_lower) if it is an interval.
A flat learned copula has finitely many frailties, so the sum is exact. Any other has its frailties
rounded to grids first, which makes a copula very near to it.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from genac.archimedean.density import Node, Points, message
from genac.archimedean.generators.atoms import Atoms
from genac.archimedean.generators.base import Composed, Generator
from genac.archimedean.inclusion_exclusion import two_sided
from genac.numerics.blocks import block_slices, map_blocks
from genac.numerics.logspace import (
    HIGHEST,
    LOG_ZERO,
    LOWEST,
    bounded_exp,
    log_exponential_cdf,
    log_sum,
    real,
)
from genac.numerics.variates import Rng, categories

# A frailty's law on a grid, from nothing but the derivatives of its Laplace transform.
#
# Let N be Poisson with mean t V. Then P(N = n) = t^n |φ^(n)(t)| / n!, and at t = k / x the chance
# that N < k tends to P(V <= x) as k grows (Post and Widder). Its error goes as 1/k, so the orders k
# and k/2 together remove most of it.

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


BLOCK_TERMS = 2**21
# Below this share of t, the rounding of an interval's ends would show in their difference.
NARROWEST = 1e-5


@dataclass(frozen=True)
class Lattice:
    """A node whose frailty is one of its atoms."""

    atoms: Atoms
    columns: list[int]
    # Each group, with the chance of each of its atoms (across) given each of these (down).
    groups: list[tuple[Tensor, "Lattice"]]

    @classmethod
    def of(cls, root: Node, coarseness: int = 1) -> "Lattice":
        def grown(node: Node, atoms: Atoms) -> Lattice:
            steps = [
                (rounded_step(atoms, group.generator, len(group.leaves), coarseness), group)
                for group in node.groups
            ]
            groups = [(step, grown(group, own)) for (step, own), group in steps]
            return cls(atoms, list(node.columns), groups)

        if isinstance(root.generator, Atoms):
            return grown(root, root.generator)
        return grown(root, rounded_frailty(root.generator, len(root.leaves), coarseness))

    @property
    def row_cost(self) -> int:
        own = len(self.atoms.log_atoms) * max(len(self.columns), 2)
        return own + sum(group.row_cost for _, group in self.groups)

    def log_probability(self, lower: Tensor, upper: Tensor) -> Tensor:
        parts = [
            log_sum(self.atoms.log_weights + self._evidence(lower[rows], upper[rows], {}), dim=1)
            for rows in block_slices(len(lower), self.row_cost, BLOCK_TERMS)
        ]
        return torch.cat(parts)

    def draw(self, lower: Tensor, upper: Tensor, count: int, rng: Rng) -> Tensor:
        """`count` rows: one in each box, or all in the only box. Exact cells stay as they are."""
        if len(lower) > 1 and len(lower) * self.row_cost > BLOCK_TERMS:
            blocks = block_slices(count, self.row_cost, BLOCK_TERMS)
            return torch.cat([self.draw(lower[b], upper[b], b.stop - b.start, rng) for b in blocks])
        said: dict[int, Tensor] = {}
        posterior = self.atoms.log_weights + self._evidence(lower, upper, said)
        u = lower.new_empty(count, lower.shape[1])

        def descend(node: Lattice, atom: Tensor) -> None:
            if own := node.columns:
                u[:, own] = node._draw_cells(lower[:, own], upper[:, own], atom, rng)
            for step, group in node.groups:
                descend(group, _pick(step, atom, said[id(group)], rng))

        if len(lower) == 1:
            descend(self, categories(posterior[0], count, rng))
        else:
            descend(self, _pick_in_rows(posterior.softmax(1), rng))
        return torch.where(lower == upper, lower, u)

    def _evidence(self, lower: Tensor, upper: Tensor, said: dict[int, Tensor]) -> Tensor:
        """log P(the cells below | each atom), of shape (rows, atoms). Groups' go into `said`."""
        own = self.columns
        parts = [Factors.of(lower[:, own], upper[:, own]).given(self.atoms)] if own else []
        for step, group in self.groups:
            evidence = group._evidence(lower, upper, said)
            largest = evidence.detach().amax(1, keepdim=True)
            said[id(group)] = scaled = (evidence - largest).clamp(min=-300.0).exp()
            parts.append((scaled @ step.T).log() + largest)
        return sum(parts[1:], parts[0])

    def _draw_cells(self, lower: Tensor, upper: Tensor, atom: Tensor, rng: Rng) -> Tensor:
        """M t is exponential, cut to the interval."""
        lower, upper = lower.nan_to_num(0.0), upper.nan_to_num(1.0)
        near, far = self.atoms.inverse(torch.stack([upper, lower]).clamp(LOWEST, HIGHEST).logit())
        log_frailty = self.atoms.log_atoms[atom, None]
        near = near.masked_fill(upper == 1, LOG_ZERO)
        width = bounded_exp(far + log_frailty) - bounded_exp(near + log_frailty)
        mass = torch.where(lower == 0, 1.0, -(-width.clamp(min=0)).expm1())
        wait = -(-mass * torch.from_numpy(rng.random(mass.shape))).log1p()
        return self.atoms.value(torch.logaddexp(near, wait.clamp(min=1e-300).log() - log_frailty))


@dataclass(frozen=True)
class Factors:
    """Boxes in the columns of one node, set out so that each different interval is met once."""

    below: Points
    ends: Tensor  # of shape (2, intervals): the lower and upper ends of the two-sided cells
    intervals: Tensor  # the number of each such cell's interval, row after row
    starts: Tensor  # where each row's begin

    @classmethod
    def of(cls, lower: Tensor, upper: Tensor) -> "Factors":
        sided = two_sided(lower, upper)
        ends, counts = torch.stack([lower[sided], upper[sided]]), sided.sum(1)
        intervals = torch.arange(ends.shape[1])
        # Equal ends must stay apart if each is to get its own gradient.
        if not ends.requires_grad:
            pairs, inverse = np.unique(torch.complex(*ends).numpy(), return_inverse=True)
            ends = torch.tensor(np.stack([pairs.real, pairs.imag]))
            intervals = torch.from_numpy(inverse)
        return cls(Points.below(lower, upper), ends, intervals, counts.cumsum(0) - counts)

    def given(self, atoms: Atoms) -> Tensor:
        """The log of the product of each row's factors, of shape (rows, atoms).

        An interval's is exp(-M t_upper), as if it reached down to 0, times 1 - exp(-M Δt).
        """
        said = message(Node(atoms, tuple(range(len(self.below.z)))), self.below)
        log_atoms = atoms.log_atoms
        powers = torch.addr(said.log_coefficients.T, said.shift.double(), log_atoms)
        total = powers - bounded_exp(said.s[:, None] + log_atoms)
        if not len(self.intervals):
            return total
        factors = log_exponential_cdf(self._log_widths(atoms)[:, None] + log_atoms)
        bag = torch.nn.functional.embedding_bag
        return total + bag(self.intervals, factors, self.starts, mode="sum")

    def _log_widths(self, atoms: Atoms) -> Tensor:
        """log Δt."""
        lower, upper = self.ends
        (far, near), slopes = atoms.inverse_and_slope(self.ends.clamp(LOWEST, HIGHEST).logit())
        ratio = (near - far).masked_fill(upper == 1, LOG_ZERO)
        by_difference = far + (-ratio.clamp(max=-NARROWEST).expm1()).log()
        by_slope = (upper - lower).log() - slopes.mean(0)
        return torch.where(ratio < -NARROWEST, by_difference, by_slope)


def _pick(step: Tensor, parent: Tensor, evidence: Tensor, rng: Rng) -> Tensor:
    """A group's atom for each of its parent's, given the evidence of each box or of the one."""
    if len(evidence) > 1:
        return _pick_in_rows(step[parent] * evidence, rng)
    # With i added to the running sums of the parent's atom i, one search serves all draws.
    sums = (step * evidence).cumsum(1)
    ladder = (sums / sums[:, -1:] + torch.arange(len(step))[:, None]).flatten()
    found = torch.searchsorted(ladder, parent + torch.from_numpy(rng.random(len(parent))))
    return (found - parent * step.shape[1]).clamp(0, step.shape[1] - 1)


def _pick_in_rows(weights: Tensor, rng: Rng) -> Tensor:
    sums = weights.cumsum(1)
    levels = torch.from_numpy(rng.random((len(sums), 1))) * sums[:, -1:]
    return torch.searchsorted(sums, levels)[:, 0]
