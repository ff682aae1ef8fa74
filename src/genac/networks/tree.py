"""Networks arranged as a copula's tree."""

from collections.abc import Sequence

from torch import Tensor, nn

from genac.copulas.nodes import Group, Node
from genac.generators.base import Composed, Generator, Rng, Subordinator
from genac.generators.tables import Precision
from genac.networks.base import Network


class TreeNetwork(Network[Node]):
    """One node's network, with its columns and groups, under a fixed `parent` if it has one."""

    def __init__(
        self,
        network: Network[Generator | Subordinator],
        columns: Sequence[int],
        groups: Sequence["TreeNetwork"] = (),
        parent: Generator | None = None,
    ) -> None:
        super().__init__()
        self.network, self.columns, self.parent = network, tuple(columns), parent
        self.groups, self._registered_groups = list(groups), nn.ModuleList(groups)

    def make(self, precision: Precision, rng: Rng | None) -> Node:
        return Node(*self._parts(self.parent, precision, rng))

    def roughness(self) -> Tensor:
        return sum((group.roughness() for group in self.groups), self.network.roughness())

    def _parts(self, parent: Generator | None, precision: Precision, rng: Rng | None) -> tuple:
        generator = self.network.make(precision, rng)
        if isinstance(generator, Subordinator):
            assert parent is not None
            generator = Composed(parent, generator)
        groups = tuple(Group(*group._parts(generator, precision, rng)) for group in self.groups)
        return generator, self.columns, groups
