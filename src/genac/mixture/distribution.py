"""The latent distribution of a mixture copula, and the splines that invert its margins."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import torch
from torch import Tensor

from genac.numerics.blocks import block_slices
from genac.numerics.fused import with_plain_twin
from genac.numerics.logspace import HIGHEST, LOWEST, log_sum
from genac.numerics.variates import Rng, categories

# The least width in z of a spline's segment. Between two far components, knots may share one z.
LEAST_STEP = 1e-15
# The slope dx/dz, which is all but infinite there, is kept between this and its reciprocal.
MOST_SLOPE = 1e30
# The normal score of LOWEST, rounded up: the margins' splines reach this far.
FARTHEST_SCORE = 22.0
# The error allowed to the log of a frozen spline's slope.
SPLINE_ERROR = 1e-6
# Beyond this score lie probabilities below 1e-16, where a spline may err 1000 times as much.
FINE_SCORES = 8.3
# A fine spline starts with this many knots.
FIRST_KNOTS = 49
# Its refinement stops once it has more knots than this.
MAX_SPLINE_KNOTS = 20_000
# A member has at most this many components.
MAX_COMPONENTS = 32
# A coarse spline, as training and resamples use, has this many knots.
COARSE_KNOTS = 32
# They are placed by the exact normal scores on a grid of this many points.
PILOT_POINTS = 64
# Each step of that grid counts as this much more in the score, so that a gap gets knots too.
GAP_STEP = 0.1
# The knots of a `roughened` distribution reach to this normal score.
ROUGH_REACH = 5.5


@dataclass(frozen=True)
class Splines:
    """Monotone rational-quadratic splines x(z) (Gregory and Delbourgo, 1982), one per column.

    Knots have shape (columns, knots), and x is linear beyond them.

    A share θ of the way across a segment, x has risen by (θ² + a θθ') / (1 + (a + b - 2) θθ') of
    its height, where θ' = 1 - θ, and a and b are the slopes at its ends over its mean slope.
    Points have shape (columns, points). A single spline serves any number of columns.
    """

    z: Tensor
    x: Tensor
    slopes: Tensor  # dx/dz

    def column(self, j: int) -> "Splines":
        """Return the spline of column j alone."""
        only = slice(j, j + 1)
        return self if len(self.z) == 1 else Splines(self.z[only], self.x[only], self.slopes[only])

    def __call__(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """Return x and dx/dz, both in the shape of `z`."""
        z0, width, x0, height, a, b = self._segments_of(z, self.z)
        across = (z - z0) / width
        share = across.clamp(0, 1)
        rest = 1 - share
        square, product = share * share, share * rest
        divisor = 1 + (a + b - 2) * product
        slope = (b * square + 2 * product + a * rest * rest) / (divisor * divisor)
        risen = (square + a * product) / divisor + (across - share) * slope
        return x0 + height * risen, slope * height / width

    def inverse(self, x: Tensor) -> Tensor:
        """Return z(x), of shape (columns, points), by solving each segment's quadratic."""
        z0, width, x0, height, a, b = self._segments_of(x, self.x)
        risen = (x - x0) / height
        y = risen.clamp(0, 1)
        linear = a - y * (a + b - 2)
        root = (linear * linear + 4 * (1 - linear) * y).clamp(min=0).sqrt()
        share = (2 * y / (linear + root)).clamp(0, 1)
        return z0 + width * (share + (risen - y) / torch.where(risen < 0, a, b))

    @cached_property
    def segments(self) -> tuple[Tensor, ...]:
        """Each segment's first z, width, first x, height, a and b, each (columns, knots - 1)."""
        width, height = self.z.diff().clamp(min=LEAST_STEP), self.x.diff().clamp(min=1e-300)
        run = width / height
        ends = self.slopes[:, :-1] * run, self.slopes[:, 1:] * run
        return self.z[:, :-1], width, self.x[:, :-1], height, *ends

    def _segments_of(self, points: Tensor, knots: Tensor) -> list[Tensor]:
        lined_up = points.detach().reshape(len(knots), -1).contiguous()
        index = torch.searchsorted(knots.detach()[:, 1:-1].contiguous(), lined_up)
        return [part.gather(1, index).view(points.shape) for part in self.segments]


@dataclass(frozen=True)
class _Margins(Splines):
    """Splines that take their higher derivatives from the exact margins, since theirs jump."""

    exact: Callable[[Tensor, slice], Splines]  # `LatentMixture.knots_at`

    def __call__(self, z: Tensor) -> tuple[Tensor, Tensor]:
        x, slopes = super().__call__(z)
        if not x.requires_grad:
            return x, slopes
        x, slopes = with_plain_twin(torch.stack([x, slopes]), partial(self._solved, x.detach()), z)
        return x, slopes

    def _solved(self, x: Tensor, z: Tensor) -> Tensor:
        """Return x and dx/dz by two Newton steps from the root, exact to three derivatives."""
        columns = slice(len(self.z))
        at = self.exact(x.reshape(len(self.z), -1), columns)
        target = at.z + (z - z.detach()).reshape(at.z.shape)
        for _ in range(2):
            at = self.exact(at.x + (target - at.z) * at.slopes, columns)
        return torch.stack([at.x, at.slopes]).reshape(2, *z.shape)


@dataclass(frozen=True, eq=False)
class LatentMixture:
    """X = centre_k + s (skew_k + A_k Z), with s = 1/√M and Z standard normal.

    k is a random mixture component, or "class". Given k and the frailty's atom, X is Gaussian.
    """

    log_shares: Tensor  # (classes,)
    centres: Tensor  # (classes, dim)
    skews: Tensor  # (classes, dim)
    factors: Tensor  # A, lower triangular, of shape (classes, dim, dim)
    log_atoms: Tensor  # log M, of shape (atoms,)
    log_weights: Tensor  # (atoms,)

    @property
    def dim(self) -> int:
        """The number of columns."""
        return self.centres.shape[1]

    @cached_property
    def scales(self) -> Tensor:
        """s = 1/√M at each atom, of shape (atoms,)."""
        return (-self.log_atoms / 2).exp()

    @cached_property
    def log_component_weights(self) -> Tensor:
        """The log probability of each component and atom, of shape (classes, atoms)."""
        return self.log_shares[:, None] + self.log_weights

    @cached_property
    def spreads(self) -> Tensor:
        """The standard deviations of A Z."""
        return self.factors.norm(dim=2)

    @cached_property
    def log_determinants(self) -> Tensor:
        """log det A, of shape (classes,)."""
        return self.factors.diagonal(dim1=1, dim2=2).log().sum(1)

    @cached_property
    def precisions(self) -> Tensor:
        """The inverses of A Aᵀ, of shape (classes, dim, dim)."""
        return torch.cholesky_inverse(self.factors)

    @property
    def correlations(self) -> Tensor:
        """The correlation matrices of A Z, of shape (classes, dim, dim)."""
        unit = self.factors / self.spreads[:, :, None]
        return unit @ unit.mT

    @property
    def row_cost(self) -> int:
        """About how many numbers one row needs, by which blocks are sized."""
        return len(self.log_shares) * max(self.dim, len(self.log_atoms))

    def log_terms(self, squares: Tensor, crosses: Tensor, rest: Tensor, count: Tensor) -> Tensor:
        """Return log(weight) + rest - squares / 2s² + crosses / s - count log s.

        That is the log density of `count` values, less its 2π, where squares = |A⁻¹(x - centre)|²
        and crosses is the like product with the skew. Shapes are (..., classes), with atoms added.
        """
        parts = torch.broadcast_tensors(squares, crosses, count, rest + self.log_shares)
        inverse = 1 / self.scales
        powers = [-inverse * inverse / 2, inverse, self.log_atoms / 2, torch.ones_like(inverse)]
        return torch.stack(parts, dim=-1) @ torch.stack(powers) + self.log_weights

    def log_components(self, x: Tensor) -> Tensor:
        """Return the `log_terms` (rows, classes, atoms) of whole rows x, of shape (dim, rows)."""
        both = torch.cat([self.skews[:, :, None], x - self.centres[:, :, None]], dim=2)
        skew, white = torch.linalg.solve_triangular(self.factors, both, upper=False).split(
            [1, x.shape[1]], dim=2
        )
        rest = -self.log_determinants - skew.square().sum((1, 2)) / 2
        squares, crosses = (white * white).sum(1).T, (skew.mT @ white)[:, 0].T
        return self.log_terms(squares, crosses, rest, rest.new_tensor(self.dim))

    def log_density(self, z: Tensor, margins: Splines) -> Tensor:
        """Return the copula's log density (rows,) at normal scores (dim, rows)."""
        x, log_jacobians = to_latent(z, margins)
        return log_sum(self.log_components(x).flatten(1), 1) + log_jacobians.sum(0)

    def draw(self, count: int, rng: Rng) -> Tensor:
        """Return draws of X, of shape (dim, count)."""
        classes = categories(self.log_shares, count, rng)
        scales = self.scales[categories(self.log_weights, count, rng)]
        x = torch.from_numpy(rng.standard_normal((count, self.dim)))
        for k, factor in enumerate(self.factors):
            rows = (classes == k).nonzero()[:, 0]
            x[rows] = torch.addmm(self.skews[k], x[rows], factor.T)
        return torch.addcmul(self.centres[classes], scales[:, None], x).T

    def knots_at(self, x: Tensor, columns: slice | Tensor = slice(None)) -> Splines:
        """Return splines through x (columns, knots), with the exact z = Φ⁻¹(F_j(x)) and slopes."""
        centres, skews, spreads = (
            part.T[columns, None, :, None] for part in (self.centres, self.skews, self.spreads)
        )
        # Each side sums its own tail, which keeps its precision.
        side = torch.where(x < self.middles[columns, None], -1.0, 1.0).double()
        root_half = side[:, :, None, None] * math.sqrt(0.5) / spreads
        t = ((x[:, :, None, None] - centres) * root_half) / self.scales - skews * root_half
        weights = self.log_component_weights.exp()
        tail = t.erfc().flatten(2) @ weights.flatten() / 2
        bells = (t * t * -math.log2(math.e)).clamp(min=-1000).exp2()
        density = (bells * (weights / self.scales / spreads)).sum((2, 3))
        z = -side * torch.special.ndtri(tail.clamp(1e-300, HIGHEST))
        return Splines(z, x, ((-z * z / 2).exp() / density).clamp(1 / MOST_SLOPE, MOST_SLOPE))

    @cached_property
    def middles(self) -> Tensor:
        """A point in the bulk of each column."""
        k, atom = self.log_shares.argmax(), self.log_weights.argmax()
        return (self.centres[k] + self.scales[atom] * self.skews[k]).detach()

    def ladder(self, reach: float, count: int) -> Tensor:
        """Return a rising grid of x, of shape (dim, count), that is densest in the bulk.

        It reaches `reach` standard deviations beyond every Gaussian of the mixture.
        """
        with torch.no_grad():
            unit = self.log_shares.exp() @ self.spreads * self.scales[self.log_weights.argmax()]
            ends = []
            for sign in (-1, 1):
                far = (self.skews + sign * reach * self.spreads) * self.scales[:, None, None]
                outmost = (sign * (self.centres + far - self.middles)).amax((0, 1))
                ends.append(sign * (outmost / unit).asinh()[:, None])
            steps = torch.lerp(ends[0], ends[1], torch.linspace(0, 1, count, dtype=torch.float64))
            return self.middles[:, None] + unit[:, None] * steps.sinh()

    def coarse_knots(self, reach: float) -> Tensor:
        """Return knots x (dim, COARSE_KNOTS), evenly spaced in the normal score out to ±reach.

        Some also fall in any gap between two components, where the score stands still.
        """
        ladder = self.ladder(reach, PILOT_POINTS)
        z = self.knots_at(ladder).z
        inside = z.clamp(-reach, reach).diff()
        steps = inside + GAP_STEP * inside / z.diff().clamp(min=1e-12) + 1e-9
        along = torch.nn.functional.pad(steps.cumsum(1), (1, 0))
        places = along[:, -1:] * torch.linspace(1e-6, 1 - 1e-6, COARSE_KNOTS, dtype=torch.float64)
        segment = torch.searchsorted(along, places) - 1
        share = (places - along.gather(1, segment)) / steps.gather(1, segment)
        return ladder.gather(1, segment) + share * ladder.diff().gather(1, segment)

    def roughened(self) -> "LatentMixture":
        """Return the same distribution with coarse margins, good to about 0.001 and far cheaper."""
        return _Rough(*(getattr(self, field.name) for field in fields(self)))

    @cached_property
    def margins(self) -> Splines:
        """The splines from each column's normal score z to its latent value x."""
        parts = torch.cat([self.centres, self.skews, self.spreads])
        are_alike = torch.allclose(parts, parts[:, :1], rtol=1e-12, atol=0)
        with torch.no_grad():
            ladder = self.ladder(FARTHEST_SCORE, FIRST_KNOTS)
            splines = self._refined(ladder[: 1 if are_alike else None])
        # A copy, since a cycle of references would keep the splines until a garbage collection.
        return _Margins(splines.z, splines.x, splines.slopes, replace(self).knots_at)

    def _refined(self, x: Tensor) -> Splines:
        """Return splines from knots x, halving each segment until it is accurate at its middle."""

        def knots_at(x: Tensor) -> Tensor:
            blocks = block_slices(len(x), x.shape[1] * self.log_component_weights.numel())
            exact = [self.knots_at(x[columns], columns) for columns in blocks]
            return torch.cat([torch.stack([part.z, part.x, part.slopes]) for part in exact], dim=1)

        knots, errors = knots_at(x), torch.full_like(x, math.inf)
        while True:
            splines = Splines(knots[0].cummax(1).values, knots[1], knots[2])
            widths = splines.z.diff()
            # Across a narrower segment, rounding alone would put the slope out.
            doubts = errors[:, :-1].masked_fill(widths < 1e-8, 0.0)
            count = int((doubts > SPLINE_ERROR).sum(1).max())
            if not count or knots.shape[2] > MAX_SPLINE_KNOTS:
                return splines
            segments = doubts.topk(count).indices
            left, height = splines.x.gather(1, segments), splines.x.diff().gather(1, segments)
            new = knots_at(left + height / 2)
            guess, slope = splines(new[0])
            # A miss e at the middle means up to 3e / height in the slope. Halving leaves an
            # eighth of that, and a quarter is assumed.
            missed = 3 * (guess - new[1]).abs() / height + (slope / new[2]).log().abs()
            error = missed / torch.where(new[0].abs() < FINE_SCORES, 4, 4000)
            errors = torch.cat([errors.scatter(1, segments, error), error], dim=1)
            knots = torch.cat([knots, new], dim=2)
            order = knots[1].argsort()
            knots, errors = knots.gather(2, order.expand(3, -1, -1)), errors.gather(1, order)


class _Rough(LatentMixture):
    @cached_property
    def margins(self) -> Splines:
        with torch.no_grad():
            return self.knots_at(self.coarse_knots(ROUGH_REACH))


def normal_cdf(t: Tensor) -> Tensor:
    """Return Φ(t) by erfc, which keeps its precision in the lower tail."""
    return (t * -math.sqrt(0.5)).erfc() / 2


def normal_scores(u: Tensor) -> Tensor:
    """Return Φ⁻¹(u), with 0 for a missing value."""
    return torch.special.ndtri(u.nan_to_num(0.5).clamp(LOWEST, HIGHEST))


def to_latent(z: Tensor, margins: Splines) -> tuple[Tensor, Tensor]:
    """Return the latent values x of normal scores (dim, rows), and log(dx/du).

    The second lacks the constant log √(2π), which cancels in the density.
    """
    x, slopes = margins(z)
    return x, torch.addcmul(slopes.log(), z, z, value=0.5)
