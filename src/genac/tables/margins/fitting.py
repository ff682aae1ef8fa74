"""Fitting the kind of margin that a user has asked for, with a warning of what it cannot know."""

from typing import Literal

import numpy as np

from genac.errors import InputError, warn
from genac.tables.margins.base import Margin
from genac.tables.margins.empirical import CensoredMargin, EmpiricalMargin, empirical_margin
from genac.tables.margins.named import fit_named
from genac.tables.margins.pareto import NoTail, ParetoMargin, fit_tail
from genac.tables.table import ABOVE, BELOW, Name

TailsName = Literal["empirical", "pareto"]
# The 1% critical value of Lilliefors's test (1967): a normal cdf that is fitted to n normal rows
# is off by this over √n about once in a hundred. It serves as a rough bar for every family.
LILLIEFORS_CRITICAL = 1.05
# A cdf that is off by less than this gets no warning, however many rows make that significant.
NOTABLE_MISFIT = 0.03


def fit_margin(
    name: Name,
    x: np.ndarray,
    sides: np.ndarray,
    knots: int,
    tails: str,
    distribution: str | None = None,
    threshold: float | None = None,
) -> Margin:
    """Return a column's named distribution, or else its empirical margin with these `tails`.

    `sides` marks the censored values, and an empirical margin keeps about `knots` values. Peaks
    over a `threshold` have nothing below it, and so no lower tail.
    """
    x, sides = x[~np.isnan(x)], sides[~np.isnan(x)]
    body = empirical_margin(x, sides).thinned(knots)
    if distribution is not None:
        return _named(name, x, sides, distribution, body, threshold)
    margin: Margin = body
    if tails == "pareto":
        ends = (BELOW, ABOVE) if threshold is None else (ABOVE,)
        margin = _with_pareto_tails(name, x, sides, body, ends)
    if isinstance(body, CensoredMargin):
        _warn_of_unseen(name, body, margin)
    return margin


def _with_pareto_tails(
    name: Name, x: np.ndarray, sides: np.ndarray, body: EmpiricalMargin, ends: tuple[int, ...]
) -> Margin:
    """Return the `body` with a tail at each of these `ends`, and warn of any that can have none."""
    tails = []
    for side in ends:
        try:
            if tail := fit_tail(x, sides, side, body.unrounded_cdf):
                tails.append(tail)
        except NoTail as reason:
            word = "lower" if side == BELOW else "upper"
            warn(f"Column {name!r} gets no Pareto tail at its {word} end: {reason}.")
    return ParetoMargin(body, tails)


def _named(
    name: Name,
    x: np.ndarray,
    sides: np.ndarray,
    family: str,
    empirical: Margin,
    threshold: float | None,
) -> Margin:
    """Return the fitted `family`, with a warning if its cdf is far from the `empirical` one."""
    try:
        margin = fit_named(family, x, sides, threshold)
    except InputError as error:
        raise InputError(
            f"Column {name!r} cannot have the distribution {family}. {error}"
        ) from None
    at = empirical.values[:-1]  # The last may be a censoring bound, which holds all beyond it.
    misfit = np.abs(margin.cdf(at) - empirical.cdf(at)).max()
    if misfit > max(LILLIEFORS_CRITICAL / len(x) ** 0.5, NOTABLE_MISFIT):
        warn(
            f"The distribution {family} fits column {name!r} poorly: its cdf is off by up to "
            f"{misfit:.2f}. Try another, or data.tails=pareto."
        )
    return margin


def _warn_of_unseen(name: Name, body: CensoredMargin, margin: Margin) -> None:
    """Warn of any probability that lies beyond the outermost censoring bounds."""
    ends = zip(("below", "above"), body.unseen, body.support, margin.fitted_ends, strict=True)
    for word, unseen, bound, tail in ends:
        if unseen:
            fate = (
                "The Pareto tail is a guess there"
                if tail
                else f"Samples put that share at {bound:g}"
            )
            warn(
                f"Column {name!r} has {unseen / body.count:.1%} of its distribution "
                f"{word} {bound:g}, where no exact value was seen. {fate}."
            )
