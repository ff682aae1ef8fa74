"""Fitting the kind of margin that a user has asked for, with a warning of what it cannot know."""

from typing import Literal

import numpy as np

from genac.errors import InputError, warn
from genac.margins.base import Margin
from genac.margins.empirical import CensoredMargin, empirical_margin
from genac.margins.named import fit_named
from genac.margins.pareto import NoTail, ParetoMargin, fit_tail
from genac.table.table import ABOVE, BELOW, Name

TailsName = Literal["empirical", "pareto"]
# A named distribution fits poorly if its cdf is off by more than this over √rows, which chance
# gives about once in a hundred (Lilliefors, 1967), and by more than the second number in any case.
POOR_FIT, NOTABLE_MISFIT = 1.05, 0.03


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

    Peaks over a `threshold` have nothing below it, and so no lower tail.
    """
    x, sides = x[~np.isnan(x)], sides[~np.isnan(x)]
    body, fitted = empirical_margin(x, sides).thinned(knots), []
    if distribution is not None:
        return _named(name, x, sides, distribution, body, threshold)
    ends = (BELOW, ABOVE) if threshold is None else (ABOVE,)
    for side in ends if tails == "pareto" else ():
        word = "lower" if side == BELOW else "upper"
        try:
            if tail := fit_tail(x, sides, side, body.unrounded_cdf):
                fitted.append(tail)
        except NoTail as reason:
            warn(f"Column {name!r} gets no Pareto tail at its {word} end: {reason}.")
    margin = ParetoMargin(body, fitted) if fitted else body
    if isinstance(body, CensoredMargin):
        _warn_of_unseen(name, body, margin)
    return margin


def _named(
    name: Name, x: np.ndarray, sides: np.ndarray, family: str, seen: Margin, threshold: float | None
) -> Margin:
    try:
        margin = fit_named(family, x, sides, threshold)
    except InputError as error:
        raise InputError(
            f"Column {name!r} cannot have the distribution {family}. {error}"
        ) from None
    at = seen.values[:-1]  # The last may be a censoring bound, which holds all that is beyond.
    misfit = np.abs(margin.cdf(at) - seen.cdf(at)).max()
    if misfit > max(POOR_FIT / len(x) ** 0.5, NOTABLE_MISFIT):
        warn(
            f"The distribution {family} fits column {name!r} poorly: its cdf is off by up to "
            f"{misfit:.2f}. Try another, or data.tails=pareto."
        )
    return margin


def _warn_of_unseen(name: Name, body: CensoredMargin, margin: Margin) -> None:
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
