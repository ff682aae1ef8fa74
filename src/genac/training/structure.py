"""Finding the tree: cluster on Kendall's tau, then merge the levels that differ only by noise."""

from dataclasses import dataclass, field

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.special import stdtrit

from genac.training.concordance import Concordance
from genac.training.protocol import NestedSettings
from genac.trees import Tree, ordered

BATCHES = 20


@dataclass(eq=False)
class _Cluster:
    children: list["_Cluster | int"]
    pairs: int  # of columns that first meet here
    tau_sums: np.ndarray  # over those pairs: on all rows, then on each batch
    parent: "_Cluster | None" = field(default=None, repr=False)

    def tree(self) -> Tree:
        return [child if isinstance(child, int) else child.tree() for child in self.children]


def find_tree(pairs: Concordance, settings: NestedSettings) -> Tree:
    dim, batches = len(pairs.taus), min(BATCHES, len(pairs.cells) // 5)
    all_taus = np.stack([pairs.taus, *pairs.batches(batches)])
    *groups, root = _agglomerate(all_taus)
    # The clustering has picked the best of all pairs, so the test allows for that many.
    threshold = -stdtrit(batches - 1, settings.significance / (dim * (dim - 1) / 2))

    def evidence(group: _Cluster) -> float:
        """At least 1 for a level that stands clear of its parent's."""
        assert group.parent is not None
        gaps = group.tau_sums / group.pairs - group.parent.tau_sums / group.parent.pairs
        noise = threshold * gaps[1:].std(ddof=1) / batches**0.5
        return gaps[0] / max(noise, settings.min_tau_gap, 1e-12)

    while groups and evidence(weakest := min(groups, key=evidence)) < 1:
        groups.remove(weakest)
        _dissolve(weakest)
    return ordered(root.tree())


def _agglomerate(taus: np.ndarray) -> list[_Cluster]:
    """Average linkage; the root comes last."""
    dim = taus.shape[1]
    items: list[_Cluster | int] = list(range(dim))
    members = [[column] for column in range(dim)]
    clusters = []
    distances = (1 - taus[0])[np.triu_indices(dim, 1)].clip(min=0)
    for left, right in linkage(distances, "average")[:, :2].astype(int):
        across = taus[:, members[left]][:, :, members[right]]
        cluster = _Cluster([items[left], items[right]], across[0].size, across.sum((1, 2)))
        _adopt(cluster)
        items.append(cluster)
        members.append(members[left] + members[right])
        clusters.append(cluster)
    return clusters


def _dissolve(group: _Cluster) -> None:
    parent = group.parent
    assert parent is not None
    parent.children = [child for child in parent.children if child is not group] + group.children
    parent.pairs, parent.tau_sums = parent.pairs + group.pairs, parent.tau_sums + group.tau_sums
    _adopt(parent)


def _adopt(parent: _Cluster) -> None:
    for child in parent.children:
        if isinstance(child, _Cluster):
            child.parent = parent
