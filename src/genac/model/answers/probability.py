"""The probability of an event: that all of some conditions hold, or that any of them does."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from genac.copula.base import Condition
from genac.copula.boxes import box_probability
from genac.copula.intervals import Intervals
from genac.errors import InputError, check_choice, warn
from genac.model.joint.conditions import (
    Conditions,
    as_range,
    as_texts,
    by_position,
    given_box,
    uniform_range,
    why_never,
)
from genac.model.joint.distribution import Joint
from genac.tables.margins.base import Margin

log = logging.getLogger(__name__)

HOWS = ("all", "any")


@dataclass(frozen=True)
class Probability:
    """An event's probability under a model."""

    value: float
    error: float = 0.0  # the standard error of an estimate; 0 if it is exact
    # If the event lies past the end of a margin: what the rows allow, with 95% confidence.
    upper_bound: float | None = None


def event_probability(
    joint: Joint, event: Conditions, given: Conditions | None, how: str = "all"
) -> Probability:
    """Return P(event | given), where `how` joins the event's conditions: "all" or "any".

    A union is cut into disjoint boxes, so that a small probability keeps its precision.
    """
    asked = asked_ranges(joint, event, how)
    fixed = by_position(given, joint, "given")
    if not stays_in_storms(joint, asked, fixed, how):
        warn_below_threshold(joint, "The event")
    known, ranges, reasons = given_box(fixed, joint), [], []
    for j, condition in asked:
        low, high = _range(joint, j, condition, fixed.get(j))
        ranges.append((j, low, high))
        is_empty = low >= high and not isinstance(fixed.get(j), float)
        if is_empty and (reason := why_never(*as_range(condition), joint.margins[j])):
            reasons.append(f"never draws such a {joint.columns[j]!r}: {reason}")
    boxes = _disjoint_boxes(ranges, len(joint.columns), how)
    found = [box_probability(joint.copula, box, known, joint.is_rough) for box in boxes]
    value, error = min(sum(p for p, _ in found), 1.0), math.hypot(*(e for _, e in found))
    columns = [*dict(asked), *fixed]
    rows = min(joint.margins[j].count for j in columns)
    bound = _allowed_by_rows(joint, rows, known) if reasons else None
    if reasons and not value:
        allowed = f"The {rows:,.0f} rows allow a probability of up to {bound:.2g}."
        warn(f"The probability is 0 only because the model {reasons[0]}. {allowed}")
        return Probability(0.0, 0.0, bound)
    if reasons:
        warn(f"One condition adds nothing, only because the model {reasons[0]}.")
    rarest_given = np.min(known.upper - known.lower, where=known.wide, initial=1)
    if 0 < value * rarest_given < 1 / rows:
        log.info(
            f"Such a row is rarer than one in the {rows:,.0f} that were fitted, so this is an "
            "extrapolation: take it as an order of magnitude at best."
        )
    return Probability(float(value), error, bound)


def _allowed_by_rows(joint: Joint, rows: float, known: Intervals) -> float:
    """Return the upper 95% bound on the probability of an event that no row was in.

    It is about 3 over the rows that meet the conditions `known`, the rule of three. No row meets
    an exact value of a continuous column, so that leaves 1.
    """
    if (known.lower == known.upper).any():
        return 1.0
    if known.wide.any():
        rows *= box_probability(joint.copula, known, given_box({}, joint), joint.is_rough)[0]
    return float(1 - 0.05 ** (1 / rows)) if rows else 1.0


def asked_ranges(joint: Joint, event: Conditions, how: str) -> list[tuple[int, Condition]]:
    """Return each of the event's conditions, with the number of its column."""
    check_choice("how", how, HOWS)
    parts: list[Conditions] = [event]
    if how == "any" and (texts := as_texts(event)):
        # Each text is read alone, so that "a<1" and "a>2" are alternatives and not one range.
        parts = [[text] for text in texts]
    asked = [pair for part in parts for pair in by_position(part, joint, "The event").items()]
    if not asked:
        raise InputError("The event needs a range for at least one column.")
    return asked


def warn_below_threshold(joint: Joint, question: str) -> None:
    """Warn that a model of storms cannot see all that a question asks about."""
    rule = " or ".join(f"{joint.columns[j]!r} above {x:.6g}" for j, x in joint.thresholds.items())
    warn(
        f"{question} reaches below the threshold, and the model knows only storms with {rule}. "
        "What happens outside them is not counted, so the return period is too long."
    )


def stays_in_storms(
    joint: Joint, asked: list[tuple[int, Condition]], given: dict[int, Condition], how: str
) -> bool:
    """Return whether the event, with what is given, can happen only above some threshold."""
    if not joint.thresholds:
        return True

    def is_above(j: int, condition: Condition) -> bool:
        # A range is open below, so its least value is the float after its lower end.
        least = math.nextafter(as_range(condition)[0], math.inf)
        return least >= joint.thresholds.get(j, math.inf)

    if any(is_above(j, condition) for j, condition in given.items()):
        return True
    are_above = [is_above(j, condition) for j, condition in asked]
    return any(are_above) if how == "all" else all(are_above)


def _range(
    joint: Joint, j: int, condition: Condition, given: Condition | None
) -> tuple[float, float]:
    """Return a condition as a range of u: all of (0, 1], or none of it, if its column is given."""
    margin, (low, high) = joint.margins[j], as_range(condition)
    if isinstance(given, float):
        return 0.0, float(low < given <= high)
    if not isinstance(condition, tuple) and not _is_atom(condition, margin):
        raise InputError(
            f"The single value {condition:g} of {joint.columns[j]!r} has no probability, as the "
            "column is continuous. Ask for a range, or make the value a given one."
        )
    lower, upper = uniform_range(low, high, margin)
    return lower, upper


def _disjoint_boxes(
    ranges: list[tuple[int, float, float]], dim: int, how: str
) -> Iterator[Intervals]:
    """Yield the event as boxes of one row: for "any", each range where no earlier one holds."""

    def within(boxes: list[np.ndarray], j: int, low: float, high: float) -> list[np.ndarray]:
        narrowed = [box.copy() for box in boxes]
        for box in narrowed:
            box[:, 0, j] = np.fmax(box[0, 0, j], low), np.fmin(box[1, 0, j], high)
        return [box for box in narrowed if box[0, 0, j] < box[1, 0, j]]

    open_boxes, found = [np.full((2, 1, dim), np.nan)], []
    for j, low, high in ranges:
        if how == "all":
            found = open_boxes = within(open_boxes, j, low, high)
        elif low < high:
            found += within(open_boxes, j, low, high)
            open_boxes = within(open_boxes, j, 0.0, low) + within(open_boxes, j, high, 1.0)
    return (Intervals(*box) for box in found)


def _is_atom(value: float, margin: Margin) -> bool:
    """Return whether a single value can have a probability: it is tied, or the column rounded."""
    return margin.decimals is not None or bool(margin.tie_width(np.array([value]))[0])
