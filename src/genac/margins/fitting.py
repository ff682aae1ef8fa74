"""Fitting the kind of margin that a user has asked for, with a warning of what it cannot know."""

import numpy as np

from genac.errors import warn
from genac.margins.base import NARROW, Margin
from genac.margins.empirical import CensoredMargin, empirical_margin
from genac.margins.pareto import NoTail, ParetoMargin, fit_tail
from genac.table.table import ABOVE, BELOW, Name

# Rounding alone can make a tie of this many rows, which does not stand in a tail's way.
TIE_BY_CHANCE = 3


def fit_margin(name: Name, x: np.ndarray, sides: np.ndarray, knots: int, tails: str) -> Margin:
    """Return a column's margin through at most `knots` values, with `tails` empirical or pareto."""
    x, sides = x[~np.isnan(x)], sides[~np.isnan(x)]
    body, fitted = empirical_margin(x, sides).thinned(knots), []
    wide = max(TIE_BY_CHANCE, NARROW * len(x))
    for side, word in ((BELOW, "lower"), (ABOVE, "upper")) if tails == "pareto" else ():
        try:
            if tail := fit_tail(x, sides, side, body.unrounded_cdf, wide):
                fitted.append(tail)
        except NoTail as reason:
            warn(f"Column {name!r} gets no Pareto tail at its {word} end: {reason}.")
    margin = ParetoMargin(body, fitted) if fitted else body
    if isinstance(body, CensoredMargin):
        _warn_of_unseen(name, body, margin)
    return margin


def _warn_of_unseen(name: Name, body: CensoredMargin, margin: Margin) -> None:
    ends = zip(("below", "above"), body.unseen, body.support, margin.tails, strict=True)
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
