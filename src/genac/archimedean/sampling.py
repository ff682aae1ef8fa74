"""The Marshall-Olkin sampler for a tree: frailties from the root down, then u = φ(E / V).

It is the fast twin of `equations.sample` (Algorithm 1) and `equations.sample_hierarchy` (Algorithm
3), and can also condition on exact values.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from genac.archimedean.density import Node, Points, message
from genac.archimedean.generators.atoms import Atoms
from genac.archimedean.generators.compound_poisson import CompoundPoisson
from genac.numerics.logspace import LOG_ZERO, log_sum
from genac.numerics.variates import Rng, categories, log_exponentials

Frailties = Iterator[tuple[Node, Tensor]]


def marshall_olkin(root: Node, count: int, rng: Rng, given: Tensor) -> Tensor:
    """Return rows of shape (count, dim), by Algorithms 1 and 3 of the paper.

    `given` has shape (dim,), and is NaN in the free columns. The frailties are drawn given its
    other values, which the caller must put back in the result.
    """
    if given.isnan().all():
        frailties = draw_frailties(root, count, rng)
    else:
        frailties = _posterior_frailties(root, count, rng, Points.of(given[None], True))
    columns = torch.empty(len(given), count, dtype=torch.float64)
    for node, log_frailty in frailties:
        if node.columns:
            s = log_exponentials((len(node.columns), count), rng).sub_(log_frailty)
            # A flat copula's columns are in order already, which saves a copy.
            if not root.groups and root.select(given) is given:
                return node.generator.value(s).T
            columns[list(node.columns)] = node.generator.value(s)
    return columns.T


def draw_frailties(root: Node, count: int, rng: Rng) -> Frailties:
    """Yield every node, parents first, with joint draws of its log frailty, of shape (count,)."""

    def descend(node: Node, log_frailty: Tensor) -> Frailties:
        yield node, log_frailty
        for group in node.groups:
            yield from descend(group, group.generator.subordinator.draw(log_frailty, rng))

    return descend(root, root.generator.draw_log_frailty(count, rng))


def has_only_atoms(root: Node) -> bool:
    """Return whether every frailty and jump is learned, as drawing given exact values needs."""
    subordinators = [group.generator.subordinator for node in root.walk() for group in node.groups]
    return isinstance(root.generator, Atoms) and all(
        isinstance(subordinator, CompoundPoisson) for subordinator in subordinators
    )


def _posterior_frailties(root: Node, count: int, rng: Rng, points: Points) -> Frailties:
    """Yield as `draw_frailties` does, but given the one row of values in `points`.

    A node's message is the likelihood of its frailty, so it turns the prior into the posterior.
    """

    def likelihood(node: Node) -> tuple[Tensor, Tensor]:
        """Return the message's log t, and its polynomial's log coefficients from V^0 on."""
        below = message(node, points)
        padding = (int(below.shift), 0)
        return below.s, torch.nn.functional.pad(
            below.log_coefficients[:, 0], padding, value=LOG_ZERO
        )

    def descend(node: Node, log_frailty: Tensor) -> Frailties:
        yield node, log_frailty
        for group in node.groups:
            process = group.generator.subordinator
            assert isinstance(process, CompoundPoisson)
            yield from descend(group, process.draw_tilted(log_frailty, *likelihood(group), rng))

    assert isinstance(root.generator, Atoms)
    s, polynomial = likelihood(root)
    terms = root.generator.log_terms(s, range(len(polynomial)))[:, 0]
    atoms = categories(log_sum(polynomial[:, None] + terms), count, rng)
    return descend(root, root.generator.log_atoms[atoms])
