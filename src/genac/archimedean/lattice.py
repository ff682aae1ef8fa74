"""Box probabilities and draws with any number of intervals, by summing over the frailties.

Given their frailties the columns are independent. With t = φ⁻¹(u), a column's factor is M exp(-M t)
/ |φ'(t)| if its value is exact, and exp(-M t_upper) - exp(-M t_lower) if it is an interval. A flat
learned copula has finitely many frailties, so the sum is exact: it equals inclusion-exclusion over
`equations.cdf`. Any other has its frailties rounded to grids first, which makes a copula very near
to it.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from genac.archimedean.density import Node, Points, message
from genac.archimedean.generators.atoms import Atoms
from genac.archimedean.generators.base import Composed, Generator
from genac.archimedean.generators.row_atoms import RowAtoms
from genac.archimedean.inclusion_exclusion import two_sided
from genac.numerics.blocks import block_slices, map_blocks
from genac.numerics.fused import with_plain_twin
from genac.numerics.logspace import (
    HIGHEST,
    LOG_ZERO,
    LOWEST,
    bounded_exp,
    log_exponential_cdf,
    log_sum,
    real,
)
from genac.numerics.variates import Rng, categories, categories_at, categories_given

# The order k of the Post-Widder inversion.
ORDER = 64
# A frailty's grid covers its quantiles between the logits ±REACH.
REACH = 26.0
# The grid's points spread out beyond about this logit.
DENSE_REACH = 5.0
# The least and the greatest number of points in a grid.
FEWEST_GRID_ATOMS, MOST_GRID_ATOMS = 256, 1536
# Every atom keeps at least this probability, so that no row has a likelihood of 0.
LEAST_PROBABILITY = 1e-100
# The most terms that are held in memory at once.
BLOCK_TERMS = 2**21
# Below this share of t, the rounding of an interval's ends would show in their difference.
NARROWEST = 1e-5


def rounded_frailty(generator: Generator, dim: int, coarseness: int) -> Atoms:
    """Return the frailty V rounded to a grid that is fine enough for `dim` columns.

    The method is Post-Widder inversion of the Laplace transform. Let N be Poisson with mean t V.
    Then P(N = n) = t^n |φ^(n)(t)| / n!, and at t = k / x, P(N < k) tends to P(V <= x) as k grows.
    The error goes as 1/k, so Richardson extrapolation from k and k/2 removes most of it.
    """
    edges, log_atoms = _grid(generator, dim, coarseness)

    def cdf(order: int) -> Tensor:
        s = math.log(order) - edges
        return (generator.log_derivatives(s, range(order)) + _log_powers(s, order)).exp().sum(0)

    order = ORDER // coarseness
    return Atoms(log_atoms, _masses(2 * cdf(order) - cdf(order // 2)).log())


def rounded_step(
    parent: Atoms, generator: Composed, dim: int, coarseness: int
) -> tuple[Tensor, Atoms]:
    """Return a group's transition probabilities, and its frailty rounded to a grid.

    The probabilities have shape (parent's atoms, group's atoms). The method is that of
    `rounded_frailty`, given each of the parent's atoms.
    """
    edges, log_atoms = _grid(generator, dim, coarseness)

    def cdf(order: int) -> Tensor:
        """Given V, P(N = n) = t^n / n! Σ_j B[n, j] V^j exp(-V ψ(t))."""
        s, process = math.log(order) - edges, generator.subordinator
        log_exponent, j = process.log_exponent(s), torch.arange(order, dtype=torch.float64)[:, None]
        bell = map_blocks(lambda s: process.log_bell(s, range(order)), s, order**2)
        terms = bell + _log_powers(s, order)[:, None]
        # That is a Poisson number j of jumps, times the probability that they leave N below k.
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
    """Return the inner edges and the middles of a grid's bins in log V.

    -log φ⁻¹(u) is near the u-quantile of log V, so it places them. `dim` columns resolve log V to
    about 1/√dim, which sets their width.
    """
    span = math.asinh(REACH / DENSE_REACH)
    slope = -generator.inverse(real([-3.0, -1.0, 1.0, 3.0])).diff().min().item() / 2
    step = min(0.25, 0.6 / math.sqrt(dim)) * coarseness
    needed = math.ceil(2 * span * DENSE_REACH * slope / step)
    count = min(max(needed, FEWEST_GRID_ATOMS), MOST_GRID_ATOMS)
    z = DENSE_REACH * torch.linspace(-span, span, 2 * count - 1, dtype=torch.float64).sinh()
    levels = -generator.inverse(z).clamp(-1e6, 1e6)
    return levels[1::2], levels[::2]


def _log_powers(s: Tensor, order: int) -> Tensor:
    """Return log(t^n / n!) at t = e^s for n below `order`, of shape (order, points)."""
    n = torch.arange(order, dtype=torch.float64)[:, None]
    return n * s - (n + 1).lgamma()


def _masses(cdf: Tensor) -> Tensor:
    """Return the bins' probabilities from an approximate cdf at their edges, on the last axis."""
    rising = cdf.clamp(0, 1).cummax(-1).values
    ends = torch.zeros_like(rising[..., :1])
    return rising.diff(prepend=ends, append=ends + 1).clamp(min=LEAST_PROBABILITY)


@dataclass(frozen=True)
class Lattice:
    """A tree in which each node's frailty takes finitely many values, its atoms."""

    atoms: Atoms
    columns: list[int]
    # Each group, with its transition probabilities, of shape (these atoms, the group's atoms).
    groups: list[tuple[Tensor, "Lattice"]]

    @classmethod
    def of(cls, root: Node, coarseness: int = 1) -> "Lattice":
        """Return the lattice of a tree. A greater `coarseness` gives a rougher approximation."""

        def grown(node: Node, atoms: Atoms) -> Lattice:
            groups = []
            for group in node.groups:
                step, rounded = rounded_step(atoms, group.generator, len(group.leaves), coarseness)
                groups.append((step, grown(group, rounded)))
            return cls(atoms, list(node.columns), groups)

        if isinstance(root.generator, Atoms):
            return grown(root, root.generator)
        return grown(root, rounded_frailty(root.generator, len(root.leaves), coarseness))

    @property
    def row_cost(self) -> int:
        """The count of numbers that one row holds in memory."""
        of_columns = len(self.atoms.log_atoms) * max(len(self.columns), 2)
        return of_columns + sum(group.row_cost for _, group in self.groups)

    def log_probability(self, lower: Tensor, upper: Tensor) -> Tensor:
        """Return the log likelihood, of shape (rows,), of boxes with ends of shape (rows, dim)."""
        parts = [
            log_sum(self.atoms.log_weights + self._evidence(lower[rows], upper[rows], {}), dim=1)
            for rows in block_slices(len(lower), self.row_cost, BLOCK_TERMS)
        ]
        return torch.cat(parts)

    def draw(self, lower: Tensor, upper: Tensor, count: int, rng: Rng) -> Tensor:
        """Return rows of shape (count, dim): one in each box, or all in the only box.

        Frailties are drawn from their posterior, root first. Exact values stay as they are.
        """
        if len(lower) > 1 and len(lower) * self.row_cost > BLOCK_TERMS:
            blocks = block_slices(count, self.row_cost, BLOCK_TERMS)
            return torch.cat([self.draw(lower[b], upper[b], b.stop - b.start, rng) for b in blocks])
        likelihoods: dict[int, Tensor] = {}
        posterior = self.atoms.log_weights + self._evidence(lower, upper, likelihoods)
        u = lower.new_empty(count, lower.shape[1])

        def descend(node: Lattice, atom: Tensor) -> None:
            if columns := node.columns:
                u[:, columns] = node._draw_columns(lower[:, columns], upper[:, columns], atom, rng)
            for step, group in node.groups:
                descend(group, _draw_group_atoms(step, atom, likelihoods[id(group)], rng))

        if len(lower) == 1:
            descend(self, categories(posterior[0], count, rng))
        else:
            uniforms = real(rng.random((count, 1)))
            descend(self, categories_at(posterior.softmax(1), uniforms)[:, 0])
        return torch.where(lower == upper, lower, u)

    def _evidence(self, lower: Tensor, upper: Tensor, likelihoods: dict[int, Tensor]) -> Tensor:
        """Return log P(the values below this node | each atom), of shape (rows, atoms).

        The same for each group, rescaled and not in logs, is stored in `likelihoods` under its id.
        """
        parts = []
        if columns := self.columns:
            parts.append(Factors.of(lower[:, columns], upper[:, columns]).given(self.atoms))
        for step, group in self.groups:
            evidence = group._evidence(lower, upper, likelihoods)
            largest = evidence.detach().amax(1, keepdim=True)
            likelihoods[id(group)] = scaled = (evidence - largest).clamp(min=-300.0).exp()
            parts.append((scaled @ step.T).log() + largest)
        return sum(parts[1:], parts[0])

    def _draw_columns(self, lower: Tensor, upper: Tensor, atom: Tensor, rng: Rng) -> Tensor:
        """Draw this node's columns given its atom: M t is a truncated exponential."""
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
    """The boxes of one node's columns. An interval that many rows share is computed only once."""

    below: Points
    ends: Tensor  # of shape (2, intervals): the lower and upper ends of the two-sided intervals
    intervals: Tensor  # the number of each two-sided value's interval, row after row
    starts: Tensor  # the index in `intervals` at which each row begins

    @classmethod
    def of(cls, lower: Tensor, upper: Tensor) -> "Factors":
        """Return the factors of boxes whose ends have shape (rows, the node's columns)."""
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
        """Return the log likelihood of each row given each atom M, of shape (rows, atoms).

        An interval's factor is exp(-M t_upper), as if it reached down to 0, times 1 - exp(-M Δt).
        """
        below = message(Node(atoms, tuple(range(len(self.below.z)))), self.below)
        log_atoms = atoms.log_atoms
        powers = torch.addr(below.log_coefficients.T, below.shift.double(), log_atoms)
        total = powers - bounded_exp(below.s[:, None] + log_atoms)
        if not len(self.intervals):
            return total
        factors = log_exponential_cdf(_log_widths(self.ends, atoms)[:, None] + log_atoms)
        sums = torch.nn.functional.embedding_bag(self.intervals, factors, self.starts, mode="sum")
        return total + with_plain_twin(sums, self._plain_sums, factors)

    def _plain_sums(self, factors: Tensor) -> Tensor:
        """Return the sums of `embedding_bag`, by steps that have a second derivative."""
        rows = torch.searchsorted(self.starts, torch.arange(len(self.intervals)), right=True) - 1
        sums = factors.new_zeros(len(self.starts), factors.shape[1])
        return sums.index_add(0, rows, factors[self.intervals])


def log_boxes_by_row(atoms: RowAtoms, lower: Tensor, upper: Tensor) -> Tensor:
    """Return `Lattice.log_probability` of a flat copula in which each row has its own atoms."""
    below = message(Node(atoms, tuple(range(lower.shape[1]))), Points.below(lower, upper))
    powers = below.log_coefficients.T + below.shift[:, None] * atoms.log_atoms
    terms = atoms.log_weights + powers - bounded_exp(below.s[:, None] + atoms.log_atoms)
    sided = two_sided(lower, upper)
    rows = sided.nonzero()[:, 0]
    of_intervals = atoms.of_rows(rows)
    log_widths = _log_widths(torch.stack([lower[sided], upper[sided]]), of_intervals)
    factors = log_exponential_cdf(log_widths[:, None] + of_intervals.log_atoms)
    return log_sum(terms.index_add(0, rows, factors), dim=1)


def _log_widths(ends: Tensor, generator: Generator) -> Tensor:
    """Return log(φ⁻¹(lower) - φ⁻¹(upper)) for `ends` of shape (2, intervals).

    Where that difference would cancel, it is the interval's width over |φ'|.
    """
    lower, upper = ends
    (far, near), slopes = generator.inverse_and_slope(ends.clamp(LOWEST, HIGHEST).logit())
    ratio = (near - far).masked_fill(upper == 1, LOG_ZERO)
    by_difference = far + (-ratio.clamp(max=-NARROWEST).expm1()).log()
    by_slope = (upper - lower).log() - slopes.mean(0)
    return torch.where(ratio < -NARROWEST, by_difference, by_slope)


def _draw_group_atoms(step: Tensor, parent: Tensor, evidence: Tensor, rng: Rng) -> Tensor:
    """Draw a group's atom for each of its parent's, given each box's evidence or the only box's."""
    if len(evidence) > 1:
        return categories_at(step[parent] * evidence, real(rng.random((len(parent), 1))))[:, 0]
    return categories_given(step * evidence, parent, rng)
