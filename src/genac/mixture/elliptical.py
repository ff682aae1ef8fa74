"""The Gaussian and Student t copulas: their classes, stored form and fitting.

Correlations are those of the normal scores, corrected for discrete and interval-censored values by
Mehler's formula, and shrunk by cross-validation.
"""

import math
import numbers
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from genac import limits
from genac.copula.base import as_points
from genac.copula.intervals import Intervals
from genac.copula.structure import Description
from genac.errors import InputError
from genac.mixture.copula import Mixture, log_box
from genac.mixture.distribution import LatentMixture, Splines, normal_scores
from genac.numerics.blocks import block_slices
from genac.numerics.logspace import HIGHEST, LOWEST, real
from genac.numerics.matrices import cholesky
from genac.schema import Record, require

# For two 0/1 columns this many terms of the series are good to 0.005 up to a correlation of 0.95.
HERMITE_TERMS = 40
# Mehler's series is inverted by this many bisections, which leave a correlation within 0.0001.
BISECTIONS = 14
# A pair with fewer rows in common has no correlation of its own,
FEWEST_SHARED_ROWS = 5
# and gets one from the other pairs, in this many sweeps over the columns.
COMPLETION_SWEEPS = 10
# No eigenvalue of a fitted correlation matrix is left below this.
LEAST_EIGENVALUE = 1e-6
# The shrinkages that cross-validation tries, as shares of the way to equal correlations. Past one,
# the equal correlations shrink too, down to none at two.
SHRINKAGES = (0.0, 0.03, 0.1, 0.3, 0.6, 0.9, 1.0, 1.3, 2.0)
# Cross-validation uses all four folds below this many rows and columns, and otherwise only one.
ALL_FOLDS_BELOW = 400
# A shrinkage or a first `df` is scored on at most about this many rows.
MAX_SCORED_ROWS = 5000
# Intervals are slow to score, so the rows are thinned until they hold about this many of them.
MAX_SCORED_INTERVALS = 6000
# The thinning leaves about this many rows in any case.
MIN_SCORED_ROWS = 50
# The degrees of freedom that a fit tries are fixed, so that their margins can be cached.
DEGREES = np.geomspace(1, 192, 25)
# The search among them starts at the one nearest to this.
FIRST_DEGREES = 7.0
# Its first steps pass over this many of them at a time.
LONG_STRIDE = 3
# The final `df` is scored on at most this many rows, which bounds the memory.
MAX_FINAL_DEGREES_ROWS = 50_000
# With this many rows a column, choosing a shrinkage adds more noise than the shrinkage removes.
AMPLE_ROWS_PER_COLUMN = 200
# Only with fewer rows a column than this can the mean correlation itself be mostly noise.
SCARCE_ROWS_PER_COLUMN = 30
# With fewer rows a column than this, `df` is scored on held-out rows, since fitted correlations
# make the rows that they were fitted to look light-tailed.
IN_SAMPLE_ROWS_PER_COLUMN = 20
# A copula's repr spells out the correlations of at most this many columns.
SHOWN_COLUMNS = 5
# The most degrees of freedom that `StudentT` takes.
MAX_DF = 1_000_000
# The t copula's correlations are refined by this many steps of EM.
REWEIGHTINGS = 3
# The quadrature of a gamma frailty leaves out this probability at each end.
LEFT_OUT = 1e-10


def latent_correlations(cells: Intervals) -> np.ndarray:
    """Return the normal scores' positive definite correlation matrix (dim, dim).

    Each pair uses the rows in which both are present, and is corrected for ties.
    """
    z, present = mean_scores(cells), (~np.isnan(cells.upper)).astype(float)
    squares = (z * z).T @ present if not present.all() else (z * z).sum(0)[:, None]
    pairwise = z.T @ z / np.sqrt(squares * squares.T).clip(min=1e-12)
    if cells.wide.any():
        pairwise = _invert_mehler(pairwise, _hermite_loadings(cells, z))
    return positive_definite(_with_unseen_pairs(pairwise, present.T @ present))


def _with_unseen_pairs(pairwise: np.ndarray, shared_rows: np.ndarray) -> np.ndarray:
    """Return the correlations, with a pair that is hardly seen together independent given the rest.

    That is the completion of greatest determinant, found by regressions in turn (Dempster, 1972).
    """
    is_seen = shared_rows >= min(FEWEST_SHARED_ROWS, shared_rows.diagonal().min())
    if is_seen.all():
        return pairwise
    result = np.where(is_seen, pairwise, 0.0)
    np.fill_diagonal(result, 1.0)
    patterns, which = np.unique(is_seen, axis=0, return_inverse=True)
    for _ in range(COMPLETION_SWEEPS):
        for number, pattern in enumerate(patterns):
            alike = which.ravel() == number
            if (others := pattern & ~alike).any() and not pattern.all():
                among, to_alike = result[np.ix_(others, others)], result[np.ix_(others, alike)]
                slopes = np.linalg.lstsq(among, to_alike, rcond=1e-3)[0]
                implied = (result[np.ix_(~pattern, others)] @ slopes).clip(-1, 1)
                result[np.ix_(~pattern, alike)] = implied
                result[np.ix_(alike, ~pattern)] = implied.T
    return result


def mean_scores(cells: Intervals) -> np.ndarray:
    """Return the mean normal score in each interval, (rows, dim); 0 for a missing value."""
    z = np.nan_to_num(_score(cells.middle))
    # The difference of two densities would lose the digits of a very narrow interval.
    wide = cells.upper - cells.lower > 1e-9
    lower, upper = cells.lower[wide], cells.upper[wide]
    z[wide] = (_normal_density(_score(lower)) - _normal_density(_score(upper))) / (upper - lower)
    return z


def positive_definite(pairwise: np.ndarray) -> np.ndarray:
    """Return a positive definite correlation matrix near `pairwise`, by eigenvalue clipping.

    Its negative eigenvalues measure the noise, so no eigenvalue is left smaller than they are.
    """
    np.fill_diagonal(pairwise, 1.0)
    values, vectors = np.linalg.eigh(pairwise)
    sample = vectors * values.clip(min=max(LEAST_EIGENVALUE, -values[0] / 2)) @ vectors.T
    return sample / np.sqrt(np.outer(sample.diagonal(), sample.diagonal()))


def _hermite_loadings(cells: Intervals, z: np.ndarray) -> np.ndarray:
    """Return the coefficients (terms, dim) of Mehler's series for the mean scores `z`.

    They expand each standardised column in orthonormal Hermite polynomials h_n of the unseen score.
    The unseen score is h_1, so only the intervals add to it, each by its mean score times the mean
    of h_n within it, less what the unseen score would have added there. The integral of h_n φ is
    -h_(n-1) φ / √n.
    """
    rows, columns = np.nonzero(cells.upper - cells.lower > 1e-9)
    intervals = np.stack(
        [columns, cells.lower[rows, columns], cells.upper[rows, columns], z[rows, columns]]
    )
    (column, lower, upper, mean), counts = np.unique(intervals, axis=1, return_counts=True)
    present = (~np.isnan(cells.upper)).sum(0).clip(min=1)
    weights = counts / present[column.astype(int)] / (upper - lower)
    ends = _score(np.stack([lower, upper]))
    # integrals[n] is that of h_n φ over each interval.
    integrals, before, now = [upper - lower], np.zeros_like(ends), _normal_density(ends)
    for n in range(1, HERMITE_TERMS + 2):
        integrals.append((now[0] - now[1]) / math.sqrt(n))
        before, now = now, (ends * now - math.sqrt(n - 1) * before) / math.sqrt(n)

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(column.astype(int), weights * values, cells.dim)

    # z h_n = √(n + 1) h_(n+1) + √n h_(n-1).
    loadings = np.array([
        summed(mean * integrals[n] - (n + 1) ** 0.5 * integrals[n + 1] - n**0.5 * integrals[n - 1])
        for n in range(1, HERMITE_TERMS + 1)
    ])  # fmt: skip
    loadings[0] = (loadings[0] + 1).clip(min=1e-3)
    # A conditional mean's variance is its covariance with the score.
    return loadings / np.sqrt(loadings[0])


def _invert_mehler(seen: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """Return the r (dim, dim) at which Mehler's series, Σ r^n a_n b_n, equals `seen`.

    A fixed number of bisections is faster on wide tables than `numerics.roots` or SciPy, and keeps
    |r| below 1 where the series never reaches `seen`.
    """
    result = np.zeros_like(seen)
    for rows in block_slices(len(seen), seen.shape[1] * HERMITE_TERMS, 2**18):
        terms = loadings[:, rows, None] * loadings[:, None, :]
        for halving in range(1, BISECTIONS + 1):
            rho = result[rows]
            series = rho * np.polynomial.polynomial.polyval(rho, terms, tensor=False)
            result[rows] += np.sign(seen[rows] - series) / 2**halving
    # Where the series says nothing, bisection would only lose digits.
    is_exact = loadings[0] > 1 - 1e-9
    return np.where(np.outer(is_exact, is_exact), seen, result)


def _score(u: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    return ndtri(u.clip(LOWEST, HIGHEST))


def _normal_density(z: np.ndarray) -> np.ndarray:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


class _Standard(LatentMixture):
    """Every column has one margin, which only the frailty sets, so trials can share it."""

    @cached_property
    def margins(self) -> Splines:
        return _standard_margin(tuple(self.log_atoms.tolist()), tuple(self.log_weights.tolist()))


@lru_cache(maxsize=64)
def _standard_margin(log_atoms: tuple[float, ...], log_weights: tuple[float, ...]) -> Splines:
    zero, one = real([[0.0]]), real([[[1.0]]])
    return LatentMixture(zero[0], zero, zero, one, real(log_atoms), real(log_weights)).margins


class Elliptical(Mixture):
    """One component with no skew, over a gamma frailty, or over a constant one at infinite `df`."""

    _shrinkage = 0.0  # that a fit chose, as a share of the way to equal correlations

    def __init__(self, correlation: Any, df: float) -> None:
        self.correlation = _checked_correlation(correlation)
        super().__init__([_elliptical(self.correlation, df)])

    def kendall_tau_matrix(self) -> np.ndarray:
        """Return 2 arcsin(correlation) / π, of shape (dim, dim)."""
        return 2 * np.arcsin(self.correlation.clip(-1, 1)) / math.pi

    def _spelt_correlation(self) -> str:
        if self.dim > SHOWN_COLUMNS:
            return f"<{self.dim} x {self.dim} matrix>"
        return str(self.correlation.round(3).tolist())

    def _describe(self) -> Description:
        return Description(frailty=self._frailty_curve())

    def _roughened(self) -> Mixture:
        return self  # All its columns share one spline.


class Gaussian(Elliptical):
    """The Gaussian copula of a correlation matrix, or of one number for two columns."""

    def __init__(self, correlation: Any) -> None:
        super().__init__(correlation, math.inf)

    def __reduce__(self) -> tuple:
        return type(self), (self.correlation,)

    def __repr__(self) -> str:
        return f"Gaussian(correlation={self._spelt_correlation()})"

    def _tail_dependence(self, is_upper: np.ndarray) -> np.ndarray:
        return np.zeros((self.dim, self.dim))

    @property
    def _resolution(self) -> float:
        return 0.0

    @classmethod
    def fit(cls, u: Any) -> "Gaussian":
        """Return the copula of the normal scores' correlations, shrunk if rows are few."""
        return fit_gaussian(_rows(u))


class StudentT(Elliptical):
    """Student's t copula, with `df` degrees of freedom: at least 1, and fewer for heavier tails."""

    df: float

    def __init__(self, correlation: Any, df: float) -> None:
        if isinstance(df, bool) or not isinstance(df, numbers.Real) or not 1 <= float(df) <= MAX_DF:
            raise InputError(
                f"StudentT needs df from 1 to {MAX_DF:,}, got {df!r}. For more, use Gaussian."
            )
        self.df = float(df)
        super().__init__(correlation, self.df)

    def __reduce__(self) -> tuple:
        return type(self), (self.correlation, self.df)

    def __repr__(self) -> str:
        return f"StudentT(correlation={self._spelt_correlation()}, df={self.df:.4g})"

    def _tail_dependence(self, is_upper: np.ndarray) -> np.ndarray:
        """Return the coefficients by the formula of Embrechts, McNeil and Straumann (2002)."""
        from scipy.special import stdtr

        rho = self.correlation * np.where(is_upper[:, None] == is_upper, 1, -1)
        return 2 * stdtr(self.df + 1, -np.sqrt((self.df + 1) * (1 - rho) / (1 + rho)))

    @property
    def _resolution(self) -> float:
        return 100 * LEFT_OUT

    @classmethod
    def fit(cls, u: Any) -> "StudentT":
        """Return the copula with `df` by likelihood and correlations by EM, found in turns."""
        return fit_student(_rows(u))


class _StoredElliptical(Record):
    correlation: list[list[float]]
    df: float | None = None


def store_elliptical(copula: Elliptical) -> dict[str, Any]:
    """Return the copula's keys of model.json: `correlation`, and `df` for a t copula."""
    degrees = {"df": copula.df} if isinstance(copula, StudentT) else {}
    return {"correlation": copula.correlation.tolist(), **degrees}


def read_elliptical(content: dict[str, Any], dim: int) -> Elliptical:
    """Return the copula that `store_elliptical` wrote. Raises `InputError` if it is not one."""
    stored = _StoredElliptical.parse(content)
    require(len(stored.correlation) == dim, "It needs a row of correlations for each column")
    if stored.df is None:
        return Gaussian(stored.correlation)
    return StudentT(stored.correlation, stored.df)


def _elliptical(correlation: np.ndarray, df: float) -> LatentMixture:
    """Return the multivariate t distribution, or the normal one at infinite `df`."""
    origin = torch.zeros(1, len(correlation), dtype=torch.float64)
    factor = cholesky(real(correlation))[None]
    return _Standard(real([0.0]), origin, origin, factor, *gamma_frailty(df, len(correlation)))


def _checked_correlation(correlation: Any) -> np.ndarray:
    try:
        matrix = np.array(correlation, float)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"correlation must hold numbers: {error}") from None
    matrix = np.array([[1, matrix], [matrix, 1]]) if matrix.ndim == 0 else matrix
    if matrix.ndim != 2 or not 2 <= matrix.shape[0] == matrix.shape[1] <= limits.COLUMNS:
        raise InputError(f"correlation needs shape (dim, dim), dim >= 2, got {matrix.shape}.")
    if not (np.allclose(matrix, matrix.T, atol=1e-6) and np.allclose(matrix.diagonal(), 1)):
        raise InputError("correlation must be finite and symmetric, with ones on its diagonal.")
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    if torch.linalg.cholesky_ex(real(matrix)).info:
        least = np.linalg.eigvalsh(matrix)[0]
        raise InputError(f"correlation must be positive definite; an eigenvalue is {least:.3g}.")
    return matrix


def _rows(u: Any) -> Intervals:
    """Return a user's pseudo-observations, checked and in a random order."""
    points = as_points(u).detach().numpy()
    if points.ndim != 2 or len(points) < limits.MIN_ROWS or points.shape[1] < 2:
        demand = f"at least {limits.MIN_ROWS} rows and 2 columns"
        raise InputError(f"u must have {demand}, got shape {points.shape}.")
    return Intervals.exact(points).moved_inside().shuffled()


def gamma_frailty(degrees: float, dim: int) -> tuple[Tensor, Tensor]:
    """Return log atoms and log weights (atoms,) of the t copula's frailty χ²/degrees.

    The atoms are evenly spaced in log M. Given `dim` columns, log M has a standard deviation of
    about √(2 / (degrees + dim)), and the step is smaller than that.
    """
    from scipy.special import gammainccinv, gammaincinv

    if math.isinf(degrees):
        return real([0.0]), real([0.0])
    shape, step = degrees / 2, min(0.45, 1.2 / math.sqrt(degrees + dim))
    low, high = (math.log(end(shape, LEFT_OUT) / shape) for end in (gammaincinv, gammainccinv))
    log_atoms = torch.arange(low, high + step, step, dtype=torch.float64)
    return log_atoms, (shape * (log_atoms - log_atoms.exp())).log_softmax(0)


def fit_gaussian(cells: Intervals) -> Gaussian:
    """Return the Gaussian copula, shrunk toward equal correlations by cross-validation.

    Without shrinkage it would overfit many columns, and be too easy a baseline to beat.
    """
    shares = _shrinkages_to_try(cells)
    if len(shares) == 1:
        return Gaussian(latent_correlations(cells))
    scores = np.zeros(len(shares))
    for rest, held in _folds(cells):
        sample = latent_correlations(rest)
        for i, share in enumerate(shares):
            scores[i] += _log_likelihood(_elliptical(_shrunk(sample, share), math.inf), held)
    share = shares[int(scores.argmax())]
    gaussian = Gaussian(_shrunk(latent_correlations(cells), share))
    gaussian._shrinkage = share
    return gaussian


def _shrinkages_to_try(cells: Intervals) -> list[float]:
    """Return those of `SHRINKAGES` that could help on these rows. The first is always 0."""
    if len(cells) >= AMPLE_ROWS_PER_COLUMN * cells.dim and not cells.wide.any():
        return [0.0]
    shares = list(SHRINKAGES)
    if len(cells) >= SCARCE_ROWS_PER_COLUMN * cells.dim:
        shares = [share for share in shares if share <= 1]
    if cells.dim == 2:
        # A single correlation equals the mean of all, so shrinking toward that changes nothing.
        shares = [share for share in shares if not 0 < share <= 1]
    return shares


def fit_student(cells: Intervals, gaussian: Gaussian | None = None) -> StudentT:
    """Return the t copula: `df` by likelihood, and the Gaussian's correlations refined by EM."""
    gaussian = gaussian or fit_gaussian(cells)
    are_plentiful = len(cells) >= IN_SAMPLE_ROWS_PER_COLUMN * cells.dim
    # A trial is a Gaussian copula's correlations, with the rows on which a `df` is scored.
    trials = []
    if are_plentiful:
        trials.append((gaussian.members[0], _thinned(cells)))
    else:
        for rest, held in _folds(cells):
            correlation = _shrunk(latent_correlations(rest), gaussian._shrinkage)
            trials.append((_elliptical(correlation, math.inf), held))

    student = StudentT(gaussian.correlation, _likeliest_degrees(trials, FIRST_DEGREES, LONG_STRIDE))
    if not are_plentiful or cells.wide.any() or np.isnan(cells.upper).any():
        return student
    # Normal scores understate a heavy-tailed correlation, and that biases the first `df`.
    refined = _reweighted(student, cells, gaussian._shrinkage)
    stride = math.ceil(len(cells) / MAX_FINAL_DEGREES_ROWS)
    trials = [(_elliptical(refined, math.inf), cells[::stride])]
    return StudentT(refined, _likeliest_degrees(trials, student.df, 1))


def _reweighted(student: StudentT, cells: Intervals, shrinkage: float) -> np.ndarray:
    """Return the correlations after a few steps of EM on exact rows, with `df` held fixed."""
    x = student.members[0].margins(normal_scores(real(cells.upper)).T.contiguous())[0]
    correlation = student.correlation
    for _ in range(REWEIGHTINGS):
        # EM's step: a row weighs as much as its frailty is expected to be.
        white = torch.linalg.solve_triangular(cholesky(real(correlation)), x, upper=False)
        scatter = ((x / (student.df + white.square().sum(0))) @ x.T).numpy()
        spreads = np.sqrt(scatter.diagonal()).clip(min=1e-12)
        correlation = _shrunk(positive_definite(scatter / np.outer(spreads, spreads)), shrinkage)
    return correlation


def _likeliest_degrees(
    trials: list[tuple[LatentMixture, Intervals]], start: float, stride: int
) -> float:
    """Return the `df` under which the trials' correlations make their rows likeliest.

    It climbs along DEGREES, `stride` places at a time and then one, and ends at the top of the
    parabola through the best score and its neighbours.
    """
    logs, last = np.log(DEGREES), len(DEGREES) - 1

    @cache
    def score(place: int) -> float:
        atoms, weights = gamma_frailty(DEGREES[place], trials[0][1].dim)
        return sum(
            _log_likelihood(replace(latent, log_atoms=atoms, log_weights=weights), rows)
            for latent, rows in trials
        )

    best = int(np.abs(logs - math.log(start)).argmin())
    for step in stride, -stride, 1, -1:
        while score(beside := min(max(best + step, 0), last)) > score(best):
            best = beside
    middle = min(max(best, 1), last - 1)
    places = [middle - 1, middle, middle + 1]
    curve, slope, _ = np.polyfit(logs[places], [score(place) for place in places], 2)
    top = -slope / (2 * curve) if curve < 0 else logs[best]
    return math.exp(np.clip(top, logs[0], logs[-1]))


def _folds(cells: Intervals) -> list[tuple[Intervals, Intervals]]:
    """Return the (training, held-out) pairs of a four-fold split; only one if rows are many."""
    quarters = np.arange(len(cells)) % 4
    turns = range(4 if len(cells) < ALL_FOLDS_BELOW and cells.dim < ALL_FOLDS_BELOW else 1)
    return [(cells[quarters != turn], _thinned(cells[quarters == turn])) for turn in turns]


def _thinned(cells: Intervals) -> Intervals:
    """Return an evenly thinned subset of the rows, enough to choose one number on."""
    stride = max(len(cells) / MAX_SCORED_ROWS, cells.wide.sum() / MAX_SCORED_INTERVALS)
    return cells[:: min(math.ceil(stride), math.ceil(len(cells) / MIN_SCORED_ROWS))]


def _log_likelihood(latent: LatentMixture, cells: Intervals) -> float:
    if (cells.lower == cells.upper).all():
        return latent.log_density(real(_score(cells.upper.T)), latent.margins).sum().item()
    return log_box(latent, real(cells.lower), real(cells.upper)).sum().item()


def _shrunk(sample: np.ndarray, share: float) -> np.ndarray:
    """Return the correlations moved by `share` toward equal ones, up to the columns' signs."""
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
