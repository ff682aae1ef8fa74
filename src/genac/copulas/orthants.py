"""The chance that some columns lie above a point and the others below it."""

import itertools

import numpy as np
import torch
from torch import Tensor

from genac.blocks import map_blocks
from genac.copulas.nodes import Cells, Node, log_partial
from genac.copulas.sampling import draw_frailties
from genac.errors import warn
from genac.generators.atoms import Atoms
from genac.generators.logspace import LOG_ZERO, bounded_exp, log_exponential_cdf, log_sum

MAX_ALTERNATING_COLUMNS = 10
FRAILTY_DRAWS = 8192


def orthant(root: Node, u: Tensor, above: Tensor) -> Tensor:
    """P(U_j > u_j for j in `above`, and U_j <= u_j for the rest)."""
    impossible = (u == above.double()).any(1)
    u = u.masked_fill(u == (~above).double(), torch.nan)
    above = above & ~u.isnan().all(0)
    if above.any() and isinstance(root.generator, Atoms) and not root.groups:
        atoms = root.generator.log_atoms.expand(len(above), -1)
        chance = _over_frailties(root, u, above, atoms, root.generator.log_weights)
    elif above.sum() <= MAX_ALTERNATING_COLUMNS:
        chance = _inclusion_exclusion(root, u, above)
    else:
        warn(
            f"With more than {MAX_ALTERNATING_COLUMNS} columns on the upper side, this model's "
            f"joint probabilities are estimates from {FRAILTY_DRAWS:,} draws of its frailties."
        )
        draws = u.new_empty(len(above), FRAILTY_DRAWS)
        with torch.no_grad():
            for node, log_frailty in draw_frailties(root, FRAILTY_DRAWS, np.random.default_rng(0)):
                draws[list(node.columns)] = log_frailty
        chance = _over_frailties(root, u, above, draws, u.new_zeros(FRAILTY_DRAWS).log_softmax(0))
    return chance.clamp(0, 1).masked_fill(impossible, 0.0)


def _inclusion_exclusion(root: Node, u: Tensor, above: Tensor) -> Tensor:
    total = u.new_zeros(len(u))
    for choice in itertools.product([False, True], repeat=int(above.sum())):
        bounded = above.masked_scatter(above, torch.tensor(choice, dtype=torch.bool))
        corner = u.masked_fill(above & ~bounded, torch.nan)
        cdf = log_partial(root, Cells.of(corner, False)).exp()
        total = total + (-1) ** sum(choice) * cdf * ~u[:, bounded].isnan().any(1)
    return total


def _over_frailties(
    root: Node, u: Tensor, above: Tensor, log_frailties: Tensor, log_weights: Tensor
) -> Tensor:
    """Given their frailties, of shape (dim, draws), the columns are independent."""
    z = Cells.of(u, False).z
    s = torch.empty_like(z)
    for node in root.walk():
        if node.columns:
            s[list(node.columns)] = node.generator.inverse(node.own(z))
    # An absent cell is certain to lie on its side.
    s = torch.where(u.isnan(), torch.where(above, -LOG_ZERO, s.new_tensor(LOG_ZERO)), s.T)

    def log_chance(s: Tensor) -> Tensor:
        high = log_exponential_cdf(s[:, above, None] + log_frailties[above]).sum(1)
        low = -bounded_exp(s[:, ~above, None] + log_frailties[~above]).sum(1)
        return log_sum(log_weights + high + low, dim=1)

    return map_blocks(log_chance, s, log_frailties.numel()).exp()
