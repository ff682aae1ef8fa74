"""The interval of any answer: its spread over a model's resamples."""

import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from genac.errors import InputError, silenced, warn

Resample = TypeVar("Resample")

# The share of the resamples' answers that an interval holds, unless another is asked for.
LEVEL = 0.9
# Whether the question that is being put to the resamples has asked for a value at risk.
_ASKS_RISK = ContextVar("asks_risk", default=False)


def note_risk() -> None:
    """Tell any `interval` that is being computed that its question rests on a value at risk."""
    _ASKS_RISK.set(True)


def interval(
    resamples: Sequence[Resample],
    question: Callable[[Resample], Any],
    level: float = LEVEL,
    model: Resample | None = None,
) -> tuple[Any, Any]:
    """Return the percentile interval of the answers: two floats, or two arrays of their shape.

    Its ends are the k-th smallest and largest of B answers, for k = ⌊(B + 1)(1 - level) / 2⌋.
    Fitted tails overstate a risk, and refits to their draws do so again. So the answers to a
    question of risk are first centred on that of the `model`.
    """
    if not resamples:
        raise InputError(
            "The model has no resamples. Fit it with resamples=50, as `genac fit` does."
        )
    if not isinstance(level, float) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, as 0.9 does, got {level!r}.")
    answers, refusals = [], []
    _ASKS_RISK.set(False)
    with silenced():
        for resample in resamples:
            try:
                answers.append(question(resample))
            except InputError as error:
                refusals.append(error)
    if not answers:
        raise refusals[0]
    if refusals:
        warn(
            f"The interval leaves out {len(refusals)} of {len(resamples)} resamples, which cannot "
            f"answer, and may be too narrow. One says: {refusals[0]}"
        )
    try:
        values = np.sort(np.array(answers, float), axis=0)
    except (TypeError, ValueError):
        raise InputError("The question must give a number, or an array of one shape.") from None
    if np.isnan(values).any():
        raise InputError("The question gives NaN for some resample, so it has no interval.")
    if model is not None and _ASKS_RISK.get():
        with silenced():
            values = _centred(values, np.array(question(model), float))
    if (k := math.floor((len(values) + 1) * (1 - level) / 2 + 1e-9)) < 1:
        warn(
            f"{len(values)} resamples are too few for a {level:.0%} interval; this is their range."
        )
    if values.ndim == 1 and (values == 0).mean() > 0.5:
        warn(
            "Most resamples answer 0. If that is the probability of an event past the end of a "
            "margin, the interval is too narrow: Model.return_period gives what the rows allow."
        )
    low, high = values[max(k, 1) - 1], values[-max(k, 1)]
    if isinstance(first := answers[0], pd.Series):
        return pd.Series(low, first.index), pd.Series(high, first.index)
    return (low, high) if values.ndim > 1 else (float(low), float(high))


@np.errstate(all="ignore")
def _centred(values: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """Return the answers scaled to have the estimate as their median; shifted if signs differ."""
    median = np.median(values, axis=0)
    has_one_sign = (values * estimate > 0).all(0)
    moved = np.where(has_one_sign, values * (estimate / median), values + (estimate - median))
    return np.where(np.isfinite(median) & np.isfinite(estimate), moved, values)
