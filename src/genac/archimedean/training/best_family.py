"""The best one-parameter family: every model's rival, and the model itself if rows are few."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from genac.archimedean.parametric import Clayton, Frank, Gumbel, Joe, Parametric, likeliest
from genac.copula.boxes import log_likelihood
from genac.copula.intervals import Intervals
from genac.copula.recipe import CopulaFit

# The families among which the paper's "BF", its best family, is chosen.
CANDIDATES = (Clayton, Frank, Joe, Gumbel)
# A search for θ thins the table to this many cells, since one parameter gains nothing from more.
MOST_SEARCHED_CELLS = 500_000
# It thins the table again, to about this many rows with an interval, which cost far more.
SEARCHED_CENSORED_ROWS = 1000
# If at most this share of the cells are intervals, the search takes their middles instead.
LITTLE_IS_CENSORED = 0.06
# Where a search is slow, only this many families and orientations get one.
SHORTLIST = 2
# They are chosen on at most this many pairs of columns, with this relative tolerance in θ.
SCREENED_PAIRS, SCREENING_TOLERANCE = 6, 0.05
# Past this Kendall's tau, a frailty network would need more atoms than it may have.
STRONGEST_TAU = 0.98
# `within_ranks` repeats a small table until it has at least this many rows.
JITTERED_ROWS = 300
# It moves each value within a window of this share of the gap between two ranks.
JITTER = 0.3
# The nats, over all rows, by which the orientation with more reflections must win to be chosen.
MIRROR_EVIDENCE = 2.0
# The share of a family's NLL that a network gains on few ranks, and loses on fresh rows.
DISTORTION = 0.015
# The gap between the three points of `likeliest_nearby`, in the log of θ less its lower bound.
PARABOLA_STEP = 0.5

# A mask of reflections, and a family.
Candidate = tuple[np.ndarray, type[Parametric]]


@dataclass(frozen=True)
class BestFamily:
    """A fitted one-parameter copula, with a mask (dim,) of the columns that it reflects."""

    copula: Parametric
    flips: np.ndarray

    @property
    def name(self) -> str:
        """The family and its parameter, as in "Clayton 2.5"."""
        return f"{type(self.copula).__name__} {self.copula.theta:.3g}"

    def log_likelihood(self, cells: Intervals) -> np.ndarray:
        """Return the log-likelihood (rows,) of unreflected pseudo-observations."""
        return log_likelihood(self.copula, cells.flipped(self.flips))


def best_family(
    cells: Intervals,
    orientations: list[np.ndarray],
    tolerance: float = 2e-3,
    families: Sequence[type[Parametric]] = CANDIDATES,
) -> BestFamily:
    """Return the family, θ and reflections of greatest likelihood: the paper's "BF".

    `orientations` lists the masks of reflections to try. `tolerance` is roughly relative, in θ.
    """
    cells = cells[:: math.ceil(cells.lower.size / MOST_SEARCHED_CELLS)]
    # The middles of a few intervals move θ little, and cost far less.
    is_censored = cells.wide.mean() > LITTLE_IS_CENSORED
    cells = cells[:: max(1, int(cells.wide.any(1).sum()) // SEARCHED_CENSORED_ROWS)]
    if is_censored:
        # Each step of the search is slow on intervals, so it stops sooner.
        searched, tolerance = cells, max(tolerance, 2e-2)
    else:
        searched = Intervals.exact(cells.middle)
    candidates = list(itertools.product(orientations, families))
    if len(candidates) > SHORTLIST and is_slow(searched):
        candidates = _shortlist(searched, candidates)
    fits = []
    for flips, kind in candidates:
        score = partial(_mean_likelihood, searched.flipped(flips))
        fits.append(BestFamily(likeliest(kind, cells.dim, score, tolerance), flips))
    return max(fits, key=lambda fitted: fitted.log_likelihood(cells).mean())


def is_slow(cells: Intervals) -> bool:
    """Return whether many rows have several intervals, whose corners are slow to score."""
    return bool((cells.wide.sum(1) > 2).mean() > LITTLE_IS_CENSORED)


def _shortlist(cells: Intervals, candidates: list[Candidate]) -> list[Candidate]:
    """Return the SHORTLIST candidates that best fit the pairs of neighbouring columns."""

    def on_pairs(candidate: Candidate) -> float:
        flipped = cells.flipped(candidate[0])
        pairs = flipped[:, [0, 1]]
        for j in range(1, min(cells.dim, SCREENED_PAIRS)):
            pairs = pairs.followed_by(flipped[:, [j, (j + 1) % cells.dim]])
        score = partial(_mean_likelihood, pairs)
        return score(likeliest(candidate[1], 2, score, SCREENING_TOLERANCE))

    return sorted(candidates, key=on_pairs)[-SHORTLIST:]


def likeliest_orientation(
    cells: Intervals,
    orientations: list[np.ndarray],
    rows: int,
    families: Sequence[type[Parametric]] = CANDIDATES,
) -> BestFamily:
    """Return the best of `families`, under the likelier of one or two masks of reflections.

    If the second mask reflects more columns, it must win by MIRROR_EVIDENCE over `rows` rows.
    """
    fits = [best_family(cells, [flips], families=families) for flips in orientations]
    totals = [fit.log_likelihood(cells).mean() * rows for fit in fits]
    has_more_flips = orientations[-1].sum() > orientations[0].sum()
    handicap = MIRROR_EVIDENCE if has_more_flips else 0.0
    return fits[-1] if totals[-1] > totals[0] + handicap else fits[0]


def simple_fit(
    cells: Intervals,
    orientations: list[np.ndarray],
    model: str,
    reason: str,
    families: Sequence[type[Parametric]] = CANDIDATES,
) -> CopulaFit:
    """Return the best family in a learned model's place, with a note that gives the `reason`."""
    best = likeliest_orientation(within_ranks(cells), orientations, len(cells), families)
    nll, note = -float(best.log_likelihood(cells).mean()), f"{reason}, so the model is {best.name}."
    return CopulaFit(model, best.copula, best.flips, nll, [], notes=(note,))


def likeliest_nearby(start: BestFamily, cells: Intervals) -> CopulaFit:
    """Return the family's likeliest member near `start`, by Newton's steps on finite differences.

    Each step fits a parabola to the likelihood of three members, and moves toward its top. The
    search ends once that top lies about between the outer two, or after four steps.
    """
    kind, flipped = type(start.copula), cells.flipped(start.flips)
    least = kind._family.least
    middle, step = math.log(max(float(start.copula.theta) - least, 0.2)), PARABOLA_STEP
    for _ in range(4):
        members = (kind(least + math.exp(middle + i * step), cells.dim) for i in (-1, 0, 1))
        left, centre, right = (_mean_likelihood(flipped, member) for member in members)
        slope, bend = (right - left) / 2, min(left + right - 2 * centre, -1e-9)
        move = min(max(-slope / bend, -2.0), 2.0)
        middle += move * step
        if abs(move) < 1.2:
            break
    nll = -(centre + slope * move + bend * move**2 / 2)
    return CopulaFit("ac", kind(least + math.exp(middle), cells.dim), start.flips, nll, [])


def choose_safer(simple: CopulaFit, learned: CopulaFit, rows: int) -> CopulaFit:
    """Return `learned` if it gains more on `simple` than fitting noise would, or else `simple`."""
    # Ranks distort a strong copula's rows most, and a network can learn that distortion.
    gain = (simple.nll - learned.nll - DISTORTION * abs(simple.nll)) * rows
    if gain > nats_from_noise(rows, len(simple.flips)):
        return learned
    return replace(simple, stages=[replace(stage, converged=None) for stage in learned.stages])


def nats_from_noise(rows: int, dim: int) -> float:
    """Return the nats, over all rows, that a network may gain on a family by fitting noise.

    The three terms are a rule of thumb of genac's, with no derivation and no source in the
    literature. The tests check what it is meant to do: a small sample of a family should get a
    family, and a small sample of a copula far from every family a network.
    """
    for_the_network, for_a_column = 4, 0.25
    # The fewer the rows, the more their ranks agree by accident: at 40 rows, by a nat a column.
    for_accidents = (40 / rows) ** 2
    return for_the_network + dim * (for_a_column + for_accidents)


def within_ranks(cells: Intervals) -> Intervals:
    """Return the rows, repeated and jittered by less than a rank.

    Two columns of a small table often have equal ranks, which a likelihood would take for perfect
    dependence.
    """
    gaps = np.diff(np.sort(cells.middle, axis=0), axis=0)
    steps = np.nan_to_num(np.where(gaps > 0, gaps, np.inf).min(0), posinf=0.0)
    copies = cells[np.tile(np.arange(len(cells)), math.ceil(JITTERED_ROWS / len(cells)))]
    # A move is toward 1/2 or away from it, so that reflected rows get reflected moves.
    moves = (np.random.default_rng(0).random(copies.lower.shape) - 0.5) * JITTER * steps
    moves *= np.where(copies.middle < 0.5, -1, 1) * ~copies.wide
    edge = np.minimum(copies.lower, 1 - copies.upper) / 2
    moves = moves.clip(-edge, edge)
    return Intervals(copies.lower + moves, copies.upper + moves)


def _mean_likelihood(cells: Intervals, copula: Parametric) -> float:
    return float(log_likelihood(copula, cells).mean())
