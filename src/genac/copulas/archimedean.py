"""The Archimedean copula of any tree of generators, flat or nested, learned or closed-form."""

import numpy as np
import torch
from torch import Tensor

from genac.copulas.base import Copula
from genac.copulas.nodes import Cells, Node, log_partial
from genac.copulas.orthants import orthant
from genac.copulas.sampling import draw_rows
from genac.generators.base import Generator, Rng


class Archimedean(Copula):
    """C(u) = φ(Σ φ⁻¹(u_j)), where any u_j may itself be the copula of a group (equations 3, 6)."""

    def __init__(self, root: Node) -> None:
        self._root, self.dim = root, len(root.leaves)
        self._row_cost = min(root.row_cost, 4 * self.dim)

    def kendall_tau_matrix(self) -> np.ndarray:
        taus = np.ones((self.dim, self.dim))
        for node in self._root.walk():
            taus[np.ix_(node.leaves, node.leaves)] = node.generator.kendall_tau()
        np.fill_diagonal(taus, 1.0)
        return taus

    def _log_density(self, u: Tensor) -> Tensor:
        return log_partial(self._root, Cells.of(u, True))

    def _orthant(self, u: Tensor, above: Tensor) -> Tensor:
        return orthant(self._root, u, above)

    def _conditional_cdf(self, u: Tensor) -> Tensor:
        log_chances = [
            log_partial(self._root, Cells.of(u, ~is_own))
            - self._log_density(u.masked_fill(is_own, torch.nan))
            for is_own in torch.eye(self.dim, dtype=torch.bool)
        ]
        chances = torch.stack(log_chances).clamp(max=0).exp()
        return torch.where((u.T > 0) & (u.T < 1), chances, u.T)

    def _draw(self, count: int, rng: Rng, given: Tensor) -> Tensor:
        return draw_rows(self._root, count, rng, given)


def flat(generator: Generator, dim: int) -> Archimedean:
    return Archimedean(Node(generator, tuple(range(dim))))
