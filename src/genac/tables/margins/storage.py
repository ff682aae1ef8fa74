"""A column's margin, as model.json holds it."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from genac.schema import Record, require
from genac.tables.margins.base import MAX_DECIMALS, Margin
from genac.tables.margins.distributions import MAX_SHAPE_PARAMETERS, family_named
from genac.tables.margins.empirical import CensoredMargin, EmpiricalMargin
from genac.tables.margins.named import NamedMargin, PointMass
from genac.tables.margins.pareto import ParetoMargin, Tail

Count = Annotated[float, Field(ge=0, le=2**53)]


class _Tail(Record):
    side: Literal[-1, 1]
    start: float
    share: Annotated[float, Field(gt=0, lt=0.5)]
    shape: Annotated[float, Field(ge=-1, le=10)]
    scale: Annotated[float, Field(gt=0)]
    stops_at_zero: bool


class _Ranked(Record):
    """The schema of an empirical margin in model.json: its knots, their ranks, and any tails."""

    values: Annotated[list[float], Field(min_length=1)]
    first_ranks: list[Count]
    last_ranks: list[Count]
    whole: bool
    # Version 1 has none of the rest.
    count: Count | None = None
    decimals: Annotated[int, Field(ge=0, le=MAX_DECIMALS)] | None = None
    unseen: Annotated[list[Count], Field(min_length=2, max_length=2)] | None = None
    tails: Annotated[list[_Tail], Field(max_length=2)] | None = None
    is_pareto: bool = False  # whether tails were asked for; new in version 5


class _PointMass(Record):
    value: float
    share: Annotated[float, Field(ge=0, lt=1)]


class _Named(Record):
    """The schema of a named distribution in model.json."""

    distribution: str
    parameters: Annotated[list[float], Field(min_length=2, max_length=2 + MAX_SHAPE_PARAMETERS)]
    values: Annotated[list[float], Field(min_length=2, max_length=2)]
    count: Annotated[float, Field(ge=1, le=2**53)]
    decimals: Annotated[int, Field(ge=0, le=MAX_DECIMALS)] | None
    cut: Annotated[list[float | None], Field(min_length=2, max_length=2)] | None = None
    point_mass: _PointMass | None = None


def read_margin(entry: dict[str, Any]) -> Margin:
    """Return the margin that an entry describes. Raises `InputError` if it is inconsistent."""
    if "distribution" in entry:
        return _named(_Named.parse(entry, "margins."))
    return _ranked(_Ranked.parse(entry, "margins."))


def _named(stored: _Named) -> Margin:
    family, theta = family_named(stored.distribution), tuple(stored.parameters)
    is_valid = len(theta) == family.numargs + 2 and not np.isnan(family.support(*theta)).any()
    require(is_valid and stored.values[0] < stored.values[1], "A margin's numbers are impossible")
    low, high = stored.cut or (None, None)
    cut = -math.inf if low is None else low, math.inf if high is None else high
    mass = PointMass(**dict(stored.point_mass)) if stored.point_mass else None
    values = np.array(stored.values)
    margin = NamedMargin(
        stored.distribution, theta, values, stored.count, stored.decimals, cut, mass
    )
    require(
        not stored.cut or margin.cdf_at_cut[0] < margin.cdf_at_cut[1], "A margin is cut to nothing"
    )
    return margin


def _ranked(stored: _Ranked) -> Margin:
    values, first, last = map(np.array, (stored.values, stored.first_ranks, stored.last_ranks))
    require(len(values) == len(first) == len(last), "A margin needs ranks for each value")
    rises = (values[1:] > values[:-1]).all() and (first[1:] > last[:-1]).all()
    require(bool(rises and (first <= last).all()), "A margin does not rise")
    count, (below, above) = stored.count or float(last[-1]), stored.unseen or (0.0, 0.0)
    is_within = first[0] > 0.5 and last[-1] < count + 0.5 and below + above < count + 0.5
    require(bool(is_within), "A margin's ranks do not fit its count")
    decimals = 0 if stored.whole else stored.decimals
    body = EmpiricalMargin(values, first, last, count, decimals)
    if below or above:
        body = CensoredMargin(values, first, last, count, decimals, (below, above))
    tails = [Tail(**dict(tail)) for tail in stored.tails or []]
    starts_inside = all(values[0] <= tail.start <= values[-1] for tail in tails)
    require(starts_inside, "A tail starts outside its margin")
    return ParetoMargin(body, tails) if tails or stored.is_pareto else body
