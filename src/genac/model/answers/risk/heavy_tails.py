"""The part of an expected shortfall that lies far out in a column's heavy tail.

Under a tail of shape ξ, draws too rare for any simulation hold much of the mean. So the far tail is
cut into bands, each a tenth as likely as the last. Rows are drawn given each band, and the last
band, which is open, has the closed-form mean of a generalised Pareto tail. The bands give only the
excess over their start, so that the shortfall's error does not depend on where the column's 0 lies.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from genac.copula.base import Condition
from genac.errors import silenced, warn
from genac.model.answers.probability import event_probability
from genac.model.answers.risk.portfolio import Portfolio
from genac.model.joint.conditions import Conditions, as_range, by_position, uniform_range
from genac.model.joint.distribution import Joint
from genac.tables.margins.base import Margin

# Below this shape, plain simulation is steady.
HEAVY_SHAPE = 0.3
# From this shape on, a tail has no variance.
NO_VARIANCE_SHAPE = 0.5
# The number of bands in a far tail, the open one included.
BANDS = 4
# The rows drawn in each band.
BAND_DRAWS = 2000
# A resample draws only this many, since its answer may be rough.
ROUGH_BAND_DRAWS = 100
# The probability at which a tail's shape is read.
FAR_OUT = 1e-8


@dataclass(frozen=True)
class FarTails:
    """Where each held column's far tails begin, and what they add to the expected shortfall."""

    bounds: np.ndarray  # (2, held): the losses at which the plain simulation cuts it off
    contributions: np.ndarray  # to the shortfall, of the excess over those; inf without a mean
    variances: np.ndarray  # of those estimates


def far_tails(
    joint: Joint,
    portfolio: Portfolio,
    level: float,
    value_at_risk: float,
    given: Conditions | None,
    seed: int,
    horizon: int,
) -> FarTails:
    """Return what the held columns' heavy tails add to the shortfall. Warns if that is infinite."""
    count, fixed = len(portfolio.columns), by_position(given, joint, "given")
    far = FarTails(np.outer([-np.inf, np.inf], np.ones(count)), np.zeros(count), np.zeros(count))
    if joint.transform.is_relative:
        return far  # A simple return cannot fall below -1, and exp gives no Pareto tail.
    shapes = _open_shapes(joint, portfolio, fixed)
    of_losses = [shape for (i, side), shape in shapes.items() if side * portfolio.exposures[i] > 0]
    for (i, side), shape in shapes.items():
        if shape < HEAVY_SHAPE:
            continue
        j = portfolio.columns[i]
        exposure, margin = portfolio.exposures[i], joint.margins[j]
        low, high = as_range(fixed.get(j, (-math.inf, math.inf)))
        # A gain counts only beside a larger loss, so there its tail is no heavier than the losses'.
        counted_shape = min(shape, max([0.0, *of_losses]))
        if horizon > 1:
            if side * exposure > 0 and shape >= NO_VARIANCE_SHAPE:
                warn(
                    f"The tail of {joint.columns[j]!r} is so heavy (shape {shape:.2f}) that the "
                    "expected shortfall of several rows is unsteady. The value at risk holds."
                )
            continue
        # The bands start well beyond both the value at risk and any range that is given.
        within = float(np.diff(margin.cdf(np.array([low, high])))[0])
        edges = _quantile(margin, side, within * (1 - level) * 0.1 ** np.arange(1, BANDS + 2))
        far.bounds[int(side * exposure > 0), i] = exposure * edges[0]
        for band, (start, end) in enumerate(itertools.pairwise([*edges[:-1], side * math.inf])):
            share, losses = _band(
                joint, portfolio, fixed, j, (min(start, end), max(start, end)), seed + band + 1
            )
            if not share:
                continue
            is_counted, of_column = losses.sum(1) > value_at_risk, losses[:, i]
            if math.isinf(end):
                mean = _mean_beyond(edges[-2:], shape, counted_shape)
                of_column = np.full(len(losses), exposure * mean)
            terms = np.where(is_counted, of_column - exposure * edges[0], 0.0) * share / (1 - level)
            far.contributions[i] += terms.mean()
            far.variances[i] += terms.var() / len(terms) if np.isfinite(terms).all() else 0.0
        if far.contributions[i] == math.inf:
            warn(
                f"The tail of {joint.columns[j]!r} is so heavy (shape {shape:.2f}) that it has no "
                "mean, and the expected shortfall is infinite. The value at risk holds."
            )
    return far


def _open_shapes(
    joint: Joint, portfolio: Portfolio, fixed: dict[int, Condition]
) -> dict[tuple[int, int], float]:
    """Return ξ by position in the portfolio and side, for the held tails that no condition cuts."""
    shapes = {}
    for (i, j), side in itertools.product(enumerate(portfolio.columns), (-1, 1)):
        low, high = as_range(fixed.get(j, (-math.inf, math.inf)))
        if portfolio.exposures[i] and math.isinf(high if side > 0 else low):
            shapes[i, side] = _shape(joint.margins[j], side)
    return shapes


def _band(
    joint: Joint,
    portfolio: Portfolio,
    fixed: dict[int, Condition],
    column: int,
    band: tuple[float, float],
    seed: int,
) -> tuple[float, np.ndarray]:
    """Return the probability of a column's band given the conditions, and losses drawn in it."""
    given = {joint.columns[j]: condition for j, condition in fixed.items()}
    event = {joint.columns[column]: band}
    with silenced():
        if given:
            share = event_probability(joint, event, given).value
        else:
            share = float(np.diff(uniform_range(*band, joint.margins[column]))[0])
        if not share:
            return 0.0, np.empty(0)
        draws = ROUGH_BAND_DRAWS if joint.is_rough else BAND_DRAWS
        return share, portfolio.drawn_losses(joint, draws, seed, given | event)


def _quantile(margin: Margin, side: int, beyond: np.ndarray) -> np.ndarray:
    """Return the values with these probabilities of lying further out on one side."""
    return margin.unrounded_quantile(1 - beyond if side > 0 else beyond)


def _shape(margin: Margin, side: int) -> float:
    """Return ξ: in a Pareto tail, each tenth of the probability lies 10^ξ times as far on."""
    near, far = side * np.diff(_quantile(margin, side, FAR_OUT * np.array([100, 10, 1])))
    return round(math.log10(far / near), 6) if near > 0 and far > 0 else -math.inf


def _mean_beyond(edges: np.ndarray, shape: float, counted_shape: float) -> float:
    """Return the mean past the first of two values, of which the second is a tenth as likely.

    The tail has `shape`, and those of its values that count fall off with `counted_shape`.
    """
    from_origin = (edges[1] - edges[0]) / (10**shape - 1)
    if counted_shape >= 1:
        return math.copysign(math.inf, from_origin)
    return edges[0] + from_origin * counted_shape / (1 - counted_shape)
