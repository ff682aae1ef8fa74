"""The tree of an Archimedean copula, and the recursion that differentiates its cdf.

This is the fast twin of `equations.cdf` and `equations.log_density`, extended to hierarchies. Given
a node's frailty V, any mixed derivative of the cdf of the columns below it has the form exp(-V t) ×
(a polynomial in V). Each node multiplies those of its children and hands the product up, as a
`Message`. No term is negative, so all of it works in log space.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import torch
from torch import Tensor

from genac.archimedean.generators.base import Composed, Generator, Subordinator
from genac.copula.structure import Tree, ordered
from genac.numerics.logspace import HIGHEST, LOG_ZERO, LOWEST, log_add, log_convolve, log_sum

# Maps log t and a range of orders to a log moment of each order.
Moments = Callable[[Tensor, range], Tensor]


@dataclass(frozen=True)
class Node:
    """A generator that joins its own columns and its groups. A flat copula has no groups."""

    generator: Generator
    columns: tuple[int, ...]
    groups: tuple["Group", ...] = ()

    @cached_property
    def leaves(self) -> list[int]:
        """Every column at or below this node."""
        return [*self.columns, *(leaf for group in self.groups for leaf in group.leaves)]

    @property
    def row_cost(self) -> int:
        """The memory that the density of one row takes, in columns of a flat copula."""
        # A term of a product of polynomials takes about an eighth of a column's.
        terms = sum(len(group.leaves) * len(self.leaves) for group in self.groups)
        return len(self.columns) + terms // 8 + sum(group.row_cost for group in self.groups)

    def tree(self) -> Tree:
        """Return the structure alone: nested column numbers, in their standard order."""
        return ordered([*self.columns, *(group.tree() for group in self.groups)])

    def walk(self) -> Iterator["Node"]:
        """Yield this node and all below it, parents first."""
        yield self
        for group in self.groups:
            yield from group.walk()

    def of_rows(self, rows: Tensor) -> "Node":
        """Return the node for these rows: itself, unless its parameters differ by row."""
        generator = self.generator.of_rows(rows)
        return self if generator is self.generator else Node(generator, self.columns)

    def select(self, by_column: Tensor) -> Tensor:
        """Return the entries along the first axis that belong to `columns`, not to a group."""
        is_all = self.columns == tuple(range(len(by_column)))
        return by_column if is_all else by_column[list(self.columns)]


@dataclass(frozen=True)
class Group(Node):
    """A node below the root: its generator is its parent's, composed with a subordinator."""

    generator: Composed


@dataclass(frozen=True)
class Points:
    """Pseudo-observations of shape (dim, rows), marked as absent or to be differentiated."""

    z: Tensor  # the logit of u
    absent: Tensor | None  # values that are marginalised; None if there are none
    differentiated: Tensor  # where to differentiate the cdf; of shape (dim, 1) if all rows agree

    @classmethod
    def of(cls, u: Tensor, differentiated: Tensor | bool) -> "Points":
        """Return the points of `u`, of shape (rows, dim), in which NaN marks an absent value."""
        columns = u.T.clone(memory_format=torch.contiguous_format).clamp_(LOWEST, HIGHEST)
        absent = columns.isnan() if columns.sum().isnan() else None
        if absent is not None:
            columns = columns.masked_fill(absent, 0.5)
        marks = torch.atleast_2d(torch.as_tensor(differentiated)).expand(-1, len(columns))
        return cls(columns.logit_(), absent, marks.T)

    @classmethod
    def below(cls, lower: Tensor, upper: Tensor) -> "Points":
        """Return the boxes' upper corners, to be differentiated where `lower` equals `upper`."""
        exact = lower == upper
        return cls.of(upper.masked_fill(~exact & (upper == 1), torch.nan), exact)


@dataclass(frozen=True)
class Message:
    """A function of a node's frailty V, for each row: exp(-V t) V^shift Σ_i a_i V^i."""

    s: Tensor  # log t, of shape (rows,); LOG_ZERO where every value is absent
    shift: Tensor  # whole numbers, of shape (rows,)
    log_coefficients: Tensor  # of shape (terms, rows)

    @property
    def empty(self) -> Tensor:
        """Whether all of a row's values below the node are absent, of shape (rows,)."""
        return self.s < LOG_ZERO / 2

    def __mul__(self, other: "Message") -> "Message":
        product = log_convolve(self.log_coefficients, other.log_coefficients)
        return Message(log_add(self.s, other.s), self.shift + other.shift, product)

    def contract(self, moments: Callable[[Tensor | slice], Moments]) -> Tensor:
        """Return the mean over V, log Σ_i a_i m[shift + i](t), of shape (terms of m, rows).

        Rows with the same shift are taken together, and `moments(rows)` gives their log m[n].
        At the root m[n] = E[V^n exp(-V t)] = |φ^(n)(t)|, one term. In a group, given the parent's
        frailty V, E[Λ^n exp(-Λ t) | V] = exp(-V ψ(t)) Σ_k B[n, k] V^k, and m[n] holds the B[n, k].
        """
        s, terms = self.s.masked_fill(self.empty, 0.0), len(self.log_coefficients)

        def log_mean_of(rows: Tensor | slice, shift: int) -> Tensor:
            values = moments(rows)(s[rows], range(shift, shift + terms))
            values = values.reshape(terms, -1, values.shape[-1])
            total = self.log_coefficients[:, None, rows] + values
            return total[0] if terms == 1 else log_sum(total)

        lowest, highest = (int(end) for end in self.shift.aminmax())
        if lowest == highest:
            return log_mean_of(slice(None), lowest)
        parts = {shift: self.shift == shift for shift in self.shift.unique().tolist()}
        sums = {shift: log_mean_of(rows, shift) for shift, rows in parts.items()}
        result = s.new_full((len(sums[highest]), len(s)), LOG_ZERO)
        for shift, rows in parts.items():
            result[: len(sums[shift]), rows] = sums[shift]
        return result

    def log_mean(self, generator: Generator) -> Tensor:
        """Return the log of the mean over the root's frailty, of shape (rows,)."""
        mean = self.contract(lambda rows: generator.of_rows(rows).log_derivatives)
        return mean[0].masked_fill(self.empty, 0.0)

    def through(self, subordinator: Subordinator) -> "Message":
        """Return the mean over a group's frailty, as a function of its parent's frailty."""
        s = subordinator.log_exponent(self.s.masked_fill(self.empty, 0.0))
        coefficients = self.contract(lambda _: subordinator.log_bell)
        no_shift = torch.zeros_like(self.shift)
        return Message(s.masked_fill(self.empty, LOG_ZERO), no_shift, coefficients)


def message(node: Node, points: Points) -> Message:
    """Return the likelihood of the values below `node`, as a function of the node's frailty."""
    parts = [message(group, points).through(group.generator.subordinator) for group in node.groups]
    if node.columns:
        parts.append(_leaf_message(node, points))
    return reduce(Message.__mul__, parts)


def _leaf_message(node: Node, points: Points) -> Message:
    """Return the message of the node's columns, with t = φ⁻¹(u) for each.

    A column gives the factor exp(-V t), and V / |φ'(t)| besides if it is differentiated.
    """
    z, differentiated = node.select(points.z), node.select(points.differentiated)
    absent = None if points.absent is None else node.select(points.absent)
    counted = differentiated if absent is None else differentiated & ~absent
    if differentiated.any():
        s, slope = node.generator.inverse_and_slope(z)
        log_jacobian = -(slope if counted.all() else slope * counted).sum(0)
    else:
        s, log_jacobian = node.generator.inverse(z), z.new_zeros(z.shape[1])
    total = log_sum(s if absent is None else s.masked_fill(absent, LOG_ZERO))
    return Message(total, counted.sum(0).expand(len(total)), log_jacobian[None])


def log_partial(root: Node, points: Points) -> Tensor:
    """Return the log of the cdf's mixed derivative at the points, of shape (rows,).

    With no column differentiated this is the log of `equations.cdf`; with all, it is
    `equations.log_density`.
    """
    return message(root, points).log_mean(root.generator)
