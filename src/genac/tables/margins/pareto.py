"""Generalised Pareto tails, which carry a margin past its most extreme rows."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from genac.tables.margins.base import NARROW_TIE_SHARE, FittedEnd, Formula, Margin
from genac.tables.margins.empirical import EmpiricalMargin
from genac.tables.margins.heaps import TIE_BY_CHANCE, unheaped
from genac.tables.table import ABOVE, BELOW

# A tail is fitted to at least this many different values.
MIN_VALUES = 5
# With few rows the shape stays near 0, an exponential tail. This is its prior standard deviation.
SHAPE_SPREAD = 0.4
# The outermost value is taken for a cap if this many rows have it, and twice as many as the next.
CAP_ROWS = 4
# The search for shape / scale narrows its grid around the best point this many times.
NARROWINGS = 6
# Each narrowed grid has this many points.
GRID_POINTS = 17


@dataclass(frozen=True)
class Tail:
    """A generalised Pareto tail: P(excess > y) = share (1 + shape y / scale)^(-1 / shape).

    The excess is the distance beyond the threshold `start`. Where zero bounds the column it is
    log(start / x), so that the tail never crosses zero.
    """

    side: int  # BELOW or ABOVE
    start: float
    share: float
    shape: float
    scale: float
    stops_at_zero: bool

    @property
    def end(self) -> float:
        """The farthest value, which is finite if the shape is negative."""
        return float(self._value(np.array(-self.scale / self.shape if self.shape < 0 else np.inf)))

    @property
    def formula(self) -> Formula:
        """The tail's parameters, with its end if the shape is negative."""
        named = {"xi": self.shape, "scale": self.scale, "start": self.start, "share": self.share}
        if self.shape < 0:
            named["end"] = self.end
        part = "upper tail" if self.side == ABOVE else "lower tail"
        return Formula(part, "log-Pareto" if self.stops_at_zero else "Pareto", named)

    def holds(self, x: np.ndarray) -> np.ndarray:
        """Return a mask of the values that lie in the tail."""
        return self.side * x > self.side * self.start

    def survival(self, x: np.ndarray) -> np.ndarray:
        """Return the probability of a value further out than each x of the tail."""
        y = _excess(x, self.side, self.start, self.stops_at_zero) / self.scale
        with np.errstate(divide="ignore"):
            y = np.log1p(np.maximum(self.shape * y, -1)) / self.shape if self.shape else y
        return self.share * np.exp(-y)

    @np.errstate(divide="ignore", invalid="ignore")
    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return the log density at values of the tail: -inf past its end."""
        survival = self.survival(x)
        result = (1 + self.shape) * np.log(survival / self.share) + np.log(self.share / self.scale)
        if self.stops_at_zero:
            result -= np.log(np.abs(x) + 1e-300)  # the Jacobian of the excess log(start / x)
        return np.where(survival > 0, result, -np.inf)

    def value_with(self, survival: np.ndarray) -> np.ndarray:
        """Return the values that are exceeded with these probabilities: `survival`'s inverse."""
        with np.errstate(divide="ignore", over="ignore"):
            y = -np.log(survival / self.share)
            y = np.expm1(self.shape * y) / self.shape if self.shape else y
        return self._value(self.scale * y)

    def _value(self, excess: np.ndarray) -> np.ndarray:
        """Return the values that have these excesses: the inverse of `_excess`."""
        if self.stops_at_zero:
            return self.start * np.exp(-excess)
        return self.start + self.side * excess


class ParetoMargin(Margin):
    """An empirical or censored `body`, with a tail at each of its ends that could have one."""

    advice_beyond = "even with data.tails=pareto, it ends there"

    def __init__(self, body: EmpiricalMargin, tails: Sequence[Tail]) -> None:
        by_side = {tail.side: tail for tail in tails}
        self.body, self.tails = body, (by_side.get(BELOW), by_side.get(ABOVE))
        self.values, self.count, self.decimals = body.values, body.count, body.decimals

    @property
    def support(self) -> tuple[float, float]:
        """At each end, the tail's endpoint if there is a tail, and else the body's."""
        lower, upper = (tail.end if tail else np.nan for tail in self.tails)
        return self._by_end((lower, upper), self.body.support)

    @property
    def fitted_ends(self) -> tuple[FittedEnd | None, FittedEnd | None]:
        lower, upper = (FittedEnd("Pareto", tail.share) if tail else None for tail in self.tails)
        return lower, upper

    @property
    def formulas(self) -> list[Formula]:
        return [tail.formula for tail in self.tails if tail]

    @property
    def edges(self) -> tuple[float, float]:
        """`MIN_TAIL_PROBABILITY` from 0 or 1 at an end with a tail, and else the body's."""
        return self._by_end(super().edges, self.body.edges)

    @property
    def seen(self) -> tuple[float, float]:
        """The body's range, but extended to 0 or 1 at an end with a tail."""
        return self._by_end(super().seen, self.body.seen)

    def unrounded_cdf(self, x: np.ndarray, inclusive: bool = True) -> np.ndarray:
        """Return the body's cdf, or the generalised Pareto one beyond a threshold."""
        return self._with_tails(self.body.unrounded_cdf(x, inclusive), x)

    def unrounded_quantile(self, u: np.ndarray) -> np.ndarray:
        """Return the body's quantiles, or the generalised Pareto ones beyond a threshold."""
        x = self.body.unrounded_quantile(u)
        for tail in filter(None, self.tails):
            beyond = 1 - u if tail.side == ABOVE else u
            x[beyond < tail.share] = tail.value_with(beyond[beyond < tail.share])
        return x

    def mid_cdf(self, x: np.ndarray) -> np.ndarray:
        """Return the body's `mid_cdf`, or the generalised Pareto cdf beyond a threshold."""
        return self._with_tails(self.body.mid_cdf(x), x)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        result = self.body.log_density(x)
        for tail in filter(None, self.tails):
            far = x[tail.holds(x)]
            result[tail.holds(x)] = self._held_above_zero(tail.log_density(far), far)
        return result

    def tie_width(self, x: np.ndarray) -> np.ndarray:
        """Return the body's tie widths, but 0 in a tail, which is continuous."""
        widths = self.body.tie_width(x)
        for tail in filter(None, self.tails):
            widths[tail.holds(x)] = 0.0
        return widths

    def stored(self) -> dict[str, Any]:
        """Return the body's entry in model.json, with the tails' parameters added."""
        body = self.body.stored()
        unseen = list(self._by_end((0.0, 0.0), body["unseen"]))
        tails = [asdict(tail) for tail in self.tails if tail]
        return body | {"unseen": unseen, "tails": tails, "is_pareto": True}

    def refitted(self, x: np.ndarray, sides: np.ndarray, knots: int) -> Margin:
        body, tails = self.body.refitted(x, sides, knots), []
        for tail in filter(None, self.tails):
            with suppress(NoTail):
                if new := fit_tail(x, sides, tail.side, body.unrounded_cdf):
                    tails.append(new)
        return ParetoMargin(body, tails) if tails else body

    def rescaled(self, location: float, scale: float) -> Margin:
        # A tail that stops at zero has its scale in log units.
        tails = [
            replace(
                tail,
                start=location + scale * tail.start,
                scale=tail.scale * (1 if tail.stops_at_zero else scale),
            )
            for tail in filter(None, self.tails)
        ]
        return ParetoMargin(self.body.rescaled(location, scale), tails)

    def _by_end(self, of_tails: Sequence[float], of_body: Sequence[float]) -> tuple[float, float]:
        """Return, for the lower and the upper end, the tail's number if there is a tail."""
        lower, upper = (of_tails[j] if tail else of_body[j] for j, tail in enumerate(self.tails))
        return lower, upper

    def _with_tails(self, u: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the body's cdf `u`, overwritten where x lies in a tail."""
        for tail in filter(None, self.tails):
            beyond = tail.survival(x[tail.holds(x)])
            u[tail.holds(x)] = 1 - beyond if tail.side == ABOVE else beyond
        return u


class NoTail(Exception):
    """An end of a column cannot have a tail. The message says why."""


def fit_tail(
    x: np.ndarray,
    sides: np.ndarray,
    side: int,
    cdf: Callable[[np.ndarray], np.ndarray],
) -> Tail | None:
    """Return the generalised Pareto tail at one `side` of a column, by peaks over a threshold.

    It is fitted to the n^(2/3) most extreme exact values, or a quarter of them if that is less, and
    starts beyond any tie of many rows. Round amounts count as spread over what was rounded to them.
    `cdf` gives the threshold's probability. Returns None if the column ends at zero, and raises
    `NoTail` if the values cannot support a tail.
    """
    outward = side * x
    if outward.max() == 0:
        return None
    values, counts = np.unique(outward[sides == 0], return_counts=True)
    values, counts = values[::-1], counts[::-1]  # the outermost first
    if len(values) <= MIN_VALUES:
        raise NoTail("it has too few different values")
    is_wide_tie = counts > max(TIE_BY_CHANCE, NARROW_TIE_SHARE * len(x))
    is_piled = is_wide_tie[0] or counts[0] >= max(CAP_ROWS, 2 * counts[1])
    # A pile is no cap if a censored row is known to lie beyond it.
    if is_piled and outward.max() == values[0] and (outward[sides == side] < values[0]).all():
        raise NoTail(f"its rows pile up at {side * values[0]:g}")

    # The tail may hold the values beyond the first wide tie, and must leave one to the body.
    available = int(np.append(is_wide_tie[:-1], True).argmax())
    if available < MIN_VALUES:
        raise NoTail("it has too few different values there")
    wanted_rows = min(counts.sum() ** (2 / 3), counts.sum() / 4)
    wanted_values = int(np.searchsorted(counts.cumsum(), wanted_rows)) + 1
    taken = min(max(MIN_VALUES, wanted_values), available)

    # A heap is spread no further than the tail's median excess, and never more than half way to 0.
    stops_at_zero = bool(outward.max() < 0)
    widest = np.median(values[:taken]) - values[taken]
    if stops_at_zero:
        widest = np.minimum(widest, -values[::-1] / 2)
    spread = unheaped(values[::-1], counts[::-1], widest)
    start = side * _threshold(values[: available + 1], counts[:available].cumsum(), spread, taken)
    level = float(cdf(np.array([start]))[0])
    share = 1 - level if side == ABOVE else level
    if share >= 0.5:
        raise NoTail("too few of its values are exact" if sides.any() else "it has too few rows")
    exact = _excess(side * spread, side, start, stops_at_zero)
    censored = _excess(x[sides == side], side, start, stops_at_zero)
    shape, scale = _most_likely(exact[exact > 0], censored[censored > 0])
    return Tail(side, start, share, shape, scale, stops_at_zero)


def _threshold(values: np.ndarray, beyond: np.ndarray, spread: np.ndarray, taken: int) -> float:
    """Return the threshold: a midpoint between two falling `values`, with about `taken` above it.

    `beyond` counts the rows above each midpoint. Beside a heap that count is too high or too low.
    So a midpoint is penalised if the count of the `spread` rows, whose heaps are undone, differs
    from it by over half a standard error.
    """
    midpoints = (values[:-1] + values[1:]) / 2
    spread_beyond = len(spread) - np.searchsorted(spread, midpoints)
    misfit = np.abs(spread_beyond - beyond) / np.sqrt(beyond)
    distance = np.abs(np.log(beyond / beyond[taken - 1]))
    cost = (distance + (misfit - 0.5).clip(min=0))[MIN_VALUES - 1 :]
    return float(midpoints[MIN_VALUES - 1 + cost.argmin()])


def _excess(x: np.ndarray, side: int, start: float, stops_at_zero: bool) -> np.ndarray:
    """Return each value's excess over the threshold `start`, as `Tail` defines it."""
    if not stops_at_zero:
        return side * (x - start)
    with np.errstate(divide="ignore"):
        return -np.log(np.maximum(x / start, 0))


def _most_likely(exact: np.ndarray, censored: np.ndarray) -> tuple[float, float]:
    """Return the MAP shape and scale of exact and right-censored excesses.

    Given θ = shape / scale, and with S = Σ log(1 + θ y) over all excesses, the best shape solves
    shape³ / SHAPE_SPREAD² + k shape = S, for k exact ones. That leaves a search in θ alone.
    """
    largest = max(exact.max(), censored.max(initial=0))
    # Ranks over n + 1 leave room for one more row beyond the last, and so must the tail.
    excesses, count = np.r_[exact, censored, largest] / largest, len(exact)
    linear = count * SHAPE_SPREAD**2 / 3
    # The grid is of log(1 + θ), in units of the largest excess, where θ must exceed -1.
    grid = np.linspace(-14, 36, 6 * GRID_POINTS)
    for _ in range(NARROWINGS):
        theta = np.expm1(grid) + 1e-12
        logs = np.log1p(theta[:, None] * excesses)
        total = logs.sum(1)
        # The cubic's one real root, by the hyperbolic form of Cardano's formula.
        shape = 2 * linear**0.5 * np.sinh(np.arcsinh(total * SHAPE_SPREAD**2 / 2 / linear**1.5) / 3)
        shape = shape.clip(-1, 10)
        loss = count * np.log(shape / theta) + total / shape + logs[:, :count].sum(1)
        best = int((loss + (shape / SHAPE_SPREAD) ** 2 / 2).argmin())
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], GRID_POINTS)
    return float(shape[best]), float(largest * shape[best] / theta[best])
