"""Tables over positive numbers that are indexed by a number's own bits, so need no logarithm.

The bits of a positive float rise with its value. Its exponent and the first b bits of its mantissa
name one of 2^b even segments in its octave, and each holds a quadratic in the number itself.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from genac.numerics.fused import Array

# Maps points to values and the errors allowed to them. Two curves ride as the two parts of complex
# numbers, so that one look-up fetches both.
CurveWithTolerance = Callable[[Array], tuple[Array, Array]]

# The most points in a call, whose arrays then stay in the processor's cache.
MOST_POINTS_A_CALL = 16_000
MANTISSA_BITS = 52
# A trial at this many bits tells how many are needed: each one more cuts the error eightfold.
TRIAL_BITS = 5
# The trial's error is multiplied by this, since the eightfold rule is rough, and one segment that
# just fails would send every call to the slow path.
MARGIN = 1.5
# The most segments in a table: 1.5 MB a curve. More would miss the cache, and take long to make.
MOST_SEGMENTS = 2**16
# Chebyshev's three nodes lie this many segment widths apart. The error peaks at a segment's ends.
NODE_GAP = 3**0.5 / 4
_ENDS = slice(-1), slice(1, None)


class _Workspace(threading.local):
    """Arrays that all calls reuse: fresh memory would cost as much as the arithmetic."""

    def __init__(self) -> None:
        # torch's arrays start on cache lines, which NumPy's need not.
        rows = torch.empty(4, MOST_POINTS_A_CALL, dtype=torch.complex128).numpy()
        self.points, segments = rows[0].view(float).reshape(2, -1)
        self.segments, self.rows = segments.view(np.int64), rows[1:]


WORKSPACE = _Workspace()


@dataclass(frozen=True)
class Octaves:
    """A curve that is NaN wherever the table does not reach, or would not be accurate."""

    shift: int  # the mantissa's bits that lie within a segment
    # The leading bits of the first segment. The first and last are NaN, and catch all beyond them.
    first: int
    coefficients: Array  # of shape (3, segments), highest power first

    @classmethod
    def of(cls, curve: CurveWithTolerance, low: float, high: float) -> "Octaves":
        """Return a table of `curve` from `low` to `high`. A coarse trial sets its fineness."""
        trial, excess = cls._fitted(curve, low, high, TRIAL_BITS)
        needed = np.ceil(np.log2(max(MARGIN * excess, 1.0)) / 3)
        more = int(min(needed, np.log2(MOST_SEGMENTS / trial.coefficients.shape[1])))
        return cls._fitted(curve, low, high, TRIAL_BITS + more)[0] if more > 0 else trial

    @classmethod
    def _fitted(
        cls, curve: CurveWithTolerance, low: float, high: float, bits: int
    ) -> tuple["Octaves", float]:
        """Return a table of 2^bits segments an octave, and its largest error over that allowed."""
        shift = MANTISSA_BITS - bits
        first, last = np.array([low, high]).view(np.int64) >> shift
        edges = (np.arange(first, last + 2) << shift).view(float)
        middle, gap = (edges[:-1] + edges[1:]) / 2, NODE_GAP * np.diff(edges)
        left, centre, right = (curve(middle + side * gap)[0] for side in (-1, 0, 1))
        slope, bend = (right - left) / (2 * gap), ((left + right) / 2 - centre) / gap / gap
        a, b, c = bend, slope - 2 * bend * middle, centre - (slope - bend * middle) * middle
        values, allowed = curve(edges)
        misses = np.array([(a * edges[e] + b) * edges[e] + c - values[e] for e in _ENDS])
        shares = np.abs(misses.view(float)) / np.array([allowed[e] for e in _ENDS]).view(float)
        excess = shares.reshape(2, len(middle), -1).max(axis=(0, 2))
        kept = np.where(excess <= 1, np.stack([a, b, c]), np.nan)
        padded = np.pad(kept, ((0, 0), (1, 1)), constant_values=np.nan)
        return cls(shift, int(first) - 1, padded), float(np.fmax.reduce(excess))

    def __call__(self, x: Array) -> Array:
        """Return the curve at x, in an array that the next call of any table overwrites.

        `x` holds at most MOST_POINTS_A_CALL points.
        """
        segment = np.right_shift(x.view(np.int64), self.shift, out=WORKSPACE.segments[: len(x)])
        segment -= self.first
        a, b, c = self.coefficients
        result, term, wide = WORKSPACE.rows.view(a.dtype)[:, : len(x)]
        if a.dtype != x.dtype:
            wide[:], x = x, wide
        a.take(segment, mode="clip", out=result)
        result *= x
        result += b.take(segment, mode="clip", out=term)
        result *= x
        result += c.take(segment, mode="clip", out=term)
        return result
