"""The user's own `metric(copula, truth, u)`, whose numbers join metrics.json."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from genac.errors import warn
from genac.experiments.evaluation.baselines import Evaluation
from genac.experiments.evaluation.foreign_truth import ForeignTruth
from genac.experiments.evaluation.record import UserMetric


def measured(metric: Callable[..., Any], evaluation: Evaluation) -> UserMetric:
    """Return the metric of the test rows. If it fails, warn and return None, so the run goes on."""
    if evaluation.test is None:
        warn("Your metric was not computed, since no rows were held out.")
        return None
    truth = evaluation.truth
    try:
        found = metric(
            evaluation.model.copula,
            truth.source if isinstance(truth, ForeignTruth) else truth,
            evaluation.test.middle.copy(),
        )
        if isinstance(found, Mapping):
            return {str(name): _number(value, f" {name!r}") for name, value in found.items()}
        return _number(found, "")
    except Exception as error:
        warn(
            f"Your metric failed, so metrics.json has none. {type(error).__name__}: {error}. It "
            "must return a number or a dict of numbers. The model is saved."
        )
        return None


def _number(value: Any, label: str) -> float | None:
    if math.isfinite(number := float(value)):
        return number
    warn(f"Your metric{label} is {number}, and is stored as null.")
    return None
