"""The two baselines with a correlation matrix: the Gaussian copula and Student's t."""

import math
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
import torch
from scipy.special import gammainccinv, gammaincinv
from torch import Tensor

from genac.copulas.latent import Latent, normal_scores
from genac.copulas.mixture import Mixture, log_box
from genac.copulas.splines import Splines
from genac.data.intervals import Intervals
from genac.generators.logspace import real
from genac.training.correlations import latent_correlations, positive_definite

# Shares of the way to equal correlations. Past one, those shrink too, down to none at two.
SHRINKAGES = (0.0, 0.03, 0.1, 0.3, 0.6, 0.9, 1.0, 1.3, 2.0)
# Every fourth row judges the others, and below this many rows each quarter takes its turn.
FEW_ROWS = 400
# One number is chosen well enough on this many rows, or on fewer if they have this many intervals.
JUDGING_ROWS, JUDGING_INTERVALS = 5000, 6000
DEGREES = (1.5, 3.0, 6.0, 12.0, 24.0, 48.0, 192.0)
REWEIGHTINGS = 3
# The quadrature of a gamma frailty leaves out this chance at each end.
LEFT_OUT = 1e-10


class _Standard(Latent):
    """Every column has one margin, which only the frailty sets, so trials can share it."""

    @cached_property
    def margins(self) -> Splines:
        return _standard_margin(tuple(self.log_atoms.tolist()), tuple(self.log_weights.tolist()))


@lru_cache(maxsize=32)
def _standard_margin(log_atoms: tuple[float, ...], log_weights: tuple[float, ...]) -> Splines:
    zero, one = real([[0.0]]), real([[[1.0]]])
    return Latent(zero[0], zero, zero, one, real(log_atoms), real(log_weights)).margins


class Elliptical(Mixture):
    """One class with no skew, over a gamma frailty, or a constant one at infinite `degrees`."""

    def __init__(self, correlation: np.ndarray, degrees: float, shrinkage: float = 0.0) -> None:
        self.correlation, self.degrees, self.shrinkage = correlation, degrees, shrinkage
        origin = torch.zeros(1, len(correlation), dtype=torch.float64)
        factor = torch.linalg.cholesky(real(correlation))[None]
        frailty = gamma_frailty(degrees, len(correlation))
        super().__init__([_Standard(real([0.0]), origin, origin, factor, *frailty)])

    def kendall_tau_matrix(self) -> np.ndarray:
        return 2 * np.arcsin(self.correlation.clip(-1, 1)) / math.pi


def gamma_frailty(degrees: float, dim: int) -> tuple[Tensor, Tensor]:
    """Log atoms and log weights of M = χ²/degrees, closer than `dim` columns can tell apart."""
    if math.isinf(degrees):
        return real([0.0]), real([0.0])
    shape, step = degrees / 2, min(0.45, 1.2 / math.sqrt(degrees + dim))
    low, high = (math.log(end(shape, LEFT_OUT) / shape) for end in (gammaincinv, gammainccinv))
    log_atoms = torch.arange(low, high + step, step, dtype=torch.float64)
    return log_atoms, (shape * (log_atoms - log_atoms.exp())).log_softmax(0)


def fit_gaussian(cells: Intervals) -> Elliptical:
    """The latent correlations, shrunk toward their mean size by as much as held-out rows favour.

    Many columns need the shrinkage to be a fair rival.
    """
    scores = np.zeros(len(SHRINKAGES))
    for rest, held in _folds(cells):
        sample = latent_correlations(rest)
        for i, share in enumerate(SHRINKAGES):
            scores[i] += _score(Elliptical(_shrunk(sample, share), math.inf).members[0], held)
    share = SHRINKAGES[int(scores.argmax())]
    return Elliptical(_shrunk(latent_correlations(cells), share), math.inf, share)


def fit_student(cells: Intervals, gaussian: Elliptical) -> Elliptical:
    """The degrees of freedom by likelihood, and the Gaussian's correlations refined for them."""
    # Fitted correlations make their own rows look light-tailed, unless rows are plentiful.
    are_plentiful = len(cells) >= 20 * cells.dim
    trials = [(gaussian.members[0], _judging(cells))] if are_plentiful else []
    for rest, held in [] if are_plentiful else _folds(cells):
        correlation = _shrunk(latent_correlations(rest), gaussian.shrinkage)
        trials.append((Elliptical(correlation, math.inf).members[0], held))

    def score(degrees: float) -> float:
        atoms, weights = gamma_frailty(degrees, cells.dim)
        return sum(_score(replace(g, log_atoms=atoms, log_weights=weights), h) for g, h in trials)

    degrees = _peak(np.log(DEGREES), np.array([score(degrees) for degrees in DEGREES]))
    student = Elliptical(gaussian.correlation, degrees, gaussian.shrinkage)
    if not are_plentiful or cells.wide.any() or np.isnan(cells.upper).any():
        return student
    x = student.members[0].margins(normal_scores(real(cells.upper)).T.contiguous())[0]
    for _ in range(REWEIGHTINGS):
        # EM's step: a row weighs as much as its frailty is expected to be.
        white = torch.linalg.solve_triangular(student.members[0].factors[0], x, upper=False)
        scatter = ((x / (degrees + white.square().sum(0))) @ x.T).numpy()
        spreads = np.sqrt(scatter.diagonal()).clip(min=1e-12)
        sample = positive_definite(scatter / np.outer(spreads, spreads))
        student = Elliptical(_shrunk(sample, gaussian.shrinkage), degrees, gaussian.shrinkage)
    return student


def _peak(log_degrees: np.ndarray, scores: np.ndarray) -> float:
    """The top of the parabola through the best score and its neighbours."""
    best = int(scores.argmax())
    if best in (0, len(scores) - 1):
        return DEGREES[best]
    curve, slope, _ = np.polyfit(log_degrees[best - 1 : best + 2], scores[best - 1 : best + 2], 2)
    return math.exp(-slope / (2 * curve)) if curve < 0 else DEGREES[best]


def _folds(cells: Intervals) -> list[tuple[Intervals, Intervals]]:
    quarters = np.arange(len(cells)) % 4
    turns = range(4 if len(cells) < FEW_ROWS and cells.dim < FEW_ROWS else 1)
    return [(cells[quarters != turn], _judging(cells[quarters == turn])) for turn in turns]


def _judging(cells: Intervals) -> Intervals:
    stride = max(len(cells) / JUDGING_ROWS, cells.wide.sum() / JUDGING_INTERVALS)
    return cells[:: min(math.ceil(stride), math.ceil(len(cells) / 50))]


def _score(latent: Latent, cells: Intervals) -> float:
    return log_box(latent, real(cells.lower), real(cells.upper)).sum().item()


def _shrunk(sample: np.ndarray, share: float) -> np.ndarray:
    signs = np.ones(len(sample))
    # Each column takes the sign of its part in the leading eigenvector, found by power steps.
    leading = sample[np.abs(sample).sum(1).argmax()]
    for _ in range(20):
        leading = sample @ (leading / np.abs(leading).max())
    signs[leading < 0] = -1
    mean = (signs @ sample @ signs - len(signs)) / (len(signs) * (len(signs) - 1))
    target = np.outer(signs, signs) * max(mean, 0.0) * min(1.0, 2 - share)
    np.fill_diagonal(target, 1.0)
    return sample + min(share, 1.0) * (target - sample)
