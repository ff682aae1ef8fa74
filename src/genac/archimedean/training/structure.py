"""Finding a hierarchy from Kendall's taus, corrected for ties and censoring.

Columns are clustered by average linkage, and levels that differ only by noise are merged.

Ties make the sample tau too small. But the correlation of two columns' interval midpoints rises
with the copula's tau, so it is tabulated on checkerboard copulas of a few families, and inverted
under the likeliest.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from genac.archimedean.parametric import Clayton, Frank, Gumbel
from genac.copula.intervals import Intervals
from genac.copula.kendall import kendall_taus
from genac.copula.structure import Tree, ordered
from genac.numerics.blocks import block_slices
from genac.optimise.protocol import NestedSettings

# The checkerboard's lines crowd toward the edges, where a rare value's interval lies.
EDGES = np.concatenate([[0], 1 / (1 + np.exp(-np.sinh(np.linspace(-2.6, 2.6, 47)))), [1]])
# The taus at which each family's checkerboard is tabulated.
TAUS = np.linspace(0, 0.95, 20)
# This many rows show how coarse a column is, and which family is likeliest.
SHOWN_ROWS = 2000
# The families are compared on at most this many pairs of columns.
COMPARED_PAIRS = 12
# The rows are cut into at most this many batches, whose spread shows the noise of a tau.
BATCHES = 20


@dataclass(frozen=True)
class Concordance:
    """Every pair's tau. Batches of rows show its noise, so the rows must be in random order."""

    cells: Intervals
    taus: np.ndarray
    of_batch: Callable[[Intervals, int], np.ndarray]  # takes the number of batches too

    @classmethod
    def of(cls, cells: Intervals) -> "Concordance":
        """Return the uncorrected taus (dim, dim) of the midpoints, which have the right signs."""
        return cls(
            cells, kendall_taus(cells.middle), lambda b, count: kendall_taus(b.middle, count)
        )

    def flipped(self, flips: np.ndarray) -> "Concordance":
        """Return the taus after reflecting the columns in `flips`, corrected for ties."""
        signs, cells = np.where(flips, -1, 1), self.cells.flipped(flips)
        if not cells.wide.any():
            return replace(self, cells=cells, taus=self.taus * np.outer(signs, signs))
        covers = _covers(cells[:SHOWN_ROWS])
        observed, scores = _correlations(cells), _expected_scores(cells[:SHOWN_ROWS], covers)
        sample = np.linspace(0, cells.dim - 1, min(cells.dim, COMPARED_PAIRS)).astype(int)
        among = observed[np.ix_(sample, sample)]
        # All families are judged on the same pairs: each column with its closest.
        closest = (among - 2 * np.eye(len(among))).argmax(1)

        def likelihood(boards: np.ndarray) -> float:
            taus = _invert_to_taus(among, scores[sample], boards)
            total = 0.0
            for i, j in enumerate(closest):
                weights = (1 - np.abs(TAUS - max(taus[i, j], 0)) / TAUS[1]).clip(min=1e-9)
                density = np.tensordot(weights / weights.sum(), boards, 1) / _areas()
                rows = covers(sample[i]) @ density * covers(sample[j])
                total += np.log(rows.sum(1).clip(min=1e-3)).sum()
            return total

        likeliest = max(_checkerboards(), key=likelihood)
        taus = _invert_to_taus(observed, scores, likeliest)

        def of_batch(batch: Intervals, count: int) -> np.ndarray:
            # The curves bend, so they are read at a step of the whole table's noise, not a batch's.
            nudged = observed + (_correlations(batch) - observed) / count**0.5
            return taus + (_invert_to_taus(nudged, scores, likeliest) - taus) * count**0.5

        return Concordance(cells, taus, of_batch)

    def batches(self, count: int) -> list[np.ndarray]:
        """Return the taus (dim, dim) of each of `count` disjoint batches of rows."""
        parts = np.array_split(np.arange(len(self.cells)), count)
        return [self.of_batch(self.cells[part], count) for part in parts]


def _centred(cells: Intervals) -> np.ndarray:
    return np.nan_to_num(cells.middle - 0.5)


def _correlations(cells: Intervals) -> np.ndarray:
    """Return the midpoints' correlations about 1/2, over pairwise complete rows."""
    x = _centred(cells)
    squares = (x * x).T @ (~np.isnan(cells.lower)).astype(float)
    return x.T @ x / np.sqrt(squares * squares.T).clip(min=1e-12)


def _covers(cells: Intervals) -> Callable[[int], np.ndarray]:
    """Return a function from a column to each row's shares in the board's strips, (rows, strips).

    A share is the part of the row's interval that lies in the strip.
    """

    def cover(column: int) -> np.ndarray:
        lower = np.nan_to_num(cells.lower[:, column, None], nan=0.0).clip(max=1 - 1e-9)
        width = np.nan_to_num(cells.upper[:, column, None], nan=1.0) - lower
        return np.diff(((EDGES - lower) / width.clip(min=1e-10)).clip(0, 1), axis=1)

    return cover


def _expected_scores(cells: Intervals, covers: Callable[[int], np.ndarray]) -> np.ndarray:
    """Return the mean of each column's standardised middle given its strip: (dim, strips)."""
    scores = []
    for j, x in enumerate(_centred(cells).T):
        present = ~np.isnan(cells.lower[:, j])
        shares, x = covers(j)[present], x[present]
        # A strip that no row reaches takes its centre as its mean.
        centres = (EDGES[1:] + EDGES[:-1]) / 2 - 0.5
        means, squares = (
            (x**k @ shares + 1e-9 * centres**k) / (shares.sum(0) + 1e-9) for k in (1, 2)
        )
        # Strips are weighted by their widths, as on the board. The rows' shares match those only
        # roughly, unless the rows are ranks.
        spread = max(np.sqrt(squares @ np.diff(EDGES)), 1e-9)
        scores.append((means - means @ np.diff(EDGES)) / spread)
    return np.array(scores)


def _invert_to_taus(observed: np.ndarray, scores: np.ndarray, boards: np.ndarray) -> np.ndarray:
    """Return the taus (dim, dim) at which a family's `boards` give the observed correlations."""
    taus = np.empty(observed.shape)
    for rows in block_slices(len(scores), len(scores) * len(TAUS), budget=2**22):
        curves = scores[rows] @ boards @ scores.T
        step = ((curves < observed[rows]).sum(0, keepdims=True) - 1).clip(0, len(TAUS) - 2)
        low, high = (np.take_along_axis(curves, step + i, 0)[0] for i in (0, 1))
        taus[rows] = TAUS[step[0]] + TAUS[1] * (observed[rows] - low) / (high - low).clip(min=1e-3)
    taus = taus.clip(-0.95, 0.95)
    np.fill_diagonal(taus, 1.0)
    return taus


def _areas() -> np.ndarray:
    return np.outer(np.diff(EDGES), np.diff(EDGES))


@cache
def _checkerboards() -> list[np.ndarray]:
    """Return, for each family and mirror image, the probability of each square at each of TAUS."""
    known = np.geomspace(1e-3, 100, 40)
    franks = np.interp(TAUS, [Frank(theta).kendall_tau() for theta in known], known)
    thetas = {Clayton: 2 * TAUS / (1 - TAUS), Gumbel: 1 / (1 - TAUS), Frank: franks}
    corners, boards = np.stack(np.meshgrid(EDGES, EDGES), axis=-1), []
    for family, values in thetas.items():
        cdfs = np.array([family(theta + 1e-9).cdf(corners) for theta in values])
        boards.append(np.diff(np.diff(cdfs, axis=1), axis=2).clip(min=0))
    return [*boards, *(board[:, ::-1, ::-1] for board in boards[:2])]


@dataclass(eq=False)
class _Cluster:
    children: list["_Cluster | int"]
    pairs: int  # of columns that first meet here
    tau_sums: np.ndarray  # over those pairs: on all rows, then on each batch
    parent: "_Cluster | None" = field(default=None, repr=False)

    def tree(self) -> Tree:
        return [child if isinstance(child, int) else child.tree() for child in self.children]


def find_tree(pairs: Concordance, settings: NestedSettings) -> Tree:
    """Return the hierarchy as nested lists of columns, by average linkage on the taus.

    A level is merged into its parent unless their gap in tau reaches `min_tau_gap` and passes a t
    test over batches of rows, with Bonferroni's correction.
    """
    from scipy.special import stdtrit

    dim, batches = len(pairs.taus), min(BATCHES, len(pairs.cells) // 5)
    all_taus = np.stack([pairs.taus, *pairs.batches(batches)])
    *groups, root = _agglomerate(all_taus)
    # The clustering has picked the best of all pairs, so the test allows for that many.
    threshold = -stdtrit(batches - 1, settings.significance / (dim * (dim - 1) / 2))

    def evidence(group: _Cluster) -> float:
        """Return the group's gap in tau from its parent, over the gap that it needs to be kept."""
        assert group.parent is not None
        gaps = group.tau_sums / group.pairs - group.parent.tau_sums / group.parent.pairs
        noise = threshold * gaps[1:].std(ddof=1) / batches**0.5
        return gaps[0] / max(noise, settings.min_tau_gap, 1e-12)

    while groups and evidence(weakest := min(groups, key=evidence)) < 1:
        groups.remove(weakest)
        _dissolve(weakest)
    return ordered(root.tree())


def _agglomerate(taus: np.ndarray) -> list[_Cluster]:
    """Return the clusters of average linkage in the order of their merging, so the root is last."""
    from scipy.cluster.hierarchy import linkage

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
