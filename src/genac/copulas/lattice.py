"""Boxes with any number of interval cells, by summing over the frailties.

Given their frailties the columns are independent. With t = φ⁻¹(u), a cell's factor is
M exp(-M t) / |φ'(t)| if it is exact, and exp(-M t_upper) - exp(-M t_lower) if it is an interval.
A flat learned copula has finitely many frailties, so the sum is exact. Any other has its frailties
rounded to grids first, which makes a copula very near to it.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from genac.blocks import block_slices
from genac.copulas.base import HIGHEST, LOWEST
from genac.copulas.corners import two_sided
from genac.copulas.nodes import Cells, Node, message
from genac.generators.atoms import Atoms
from genac.generators.base import Rng
from genac.generators.draws import categories
from genac.generators.logspace import LOG_ZERO, bounded_exp, log_exponential_cdf, log_sum
from genac.generators.rounding import rounded_frailty, rounded_step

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

    def log_chance(self, lower: Tensor, upper: Tensor) -> Tensor:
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

    below: Cells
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
        return cls(Cells.below(lower, upper), ends, intervals, counts.cumsum(0) - counts)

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
