"""Judging a model on held-out rows: the content of metrics.json."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from genac.copulas.base import Copula
from genac.copulas.empirical import kendall_taus, mean_off_diagonal
from genac.copulas.nodes import Node
from genac.errors import FitError
from genac.model.model import Model
from genac.report.baselines import BestFamily, Gaussian
from genac.report.tails import Tails
from genac.trees import leaves

RIVALS = ("ground_truth", "flat", "best_fit", "gaussian")
TAIL_LEVELS = (0.05, 0.01, 0.001)

Metrics = dict[str, Any]


@dataclass(frozen=True)
class Evidence:
    """A model, and the rows on the copula scale that it is judged by."""

    model: Model
    train: np.ndarray
    test: np.ndarray | None

    @cached_property
    def rows(self) -> np.ndarray:
        return self.train if self.test is None else np.vstack([self.train, self.test])

    @cached_property
    def data_taus(self) -> np.ndarray:
        return kendall_taus(self.train)


def evaluate(
    evidence: Evidence, others: Mapping[str, Copula], orientations: list[np.ndarray]
) -> Metrics:
    """`others` holds the ground truth and the flat model, where there are such."""
    model, train, test = evidence.model, evidence.train, evidence.test
    # Timed first, so that the model has no tables yet.
    timed_rows = train if test is None else test
    own, density_seconds = timed(lambda: model.copula.log_prob(timed_rows))
    _, sample_seconds = timed(lambda: model.copula.sample(len(timed_rows), seed=0))
    best = BestFamily.fit(train, orientations)
    nll = {"train": -float(model.copula.log_prob(train).mean()), "test": None}
    nll |= dict.fromkeys(RIVALS)
    differences: Metrics = dict.fromkeys(RIVALS)
    if test is not None:
        rivals: dict[str, Any] = {**others, "best_fit": best, "gaussian": Gaussian.fit(train)}
        nll["test"] = -float(own.mean())
        for name, rival in rivals.items():
            theirs = rival.log_prob(test)
            error = float((theirs - own).std(ddof=1) / len(test) ** 0.5)
            nll[name] = -float(theirs.mean())
            differences[name] = {"mean": float((theirs - own).mean()), "standard_error": error}
    if broken := [name for name, value in nll.items() if not np.isfinite(value or 0)]:
        raise FitError(f"The NLL of {broken[0]!r} is not finite, so the fit cannot be judged.")
    return {
        "nll": nll,
        "difference": differences,
        "seconds": {"sample": sample_seconds, "density": density_seconds},
        "rows": {"train": len(train), "test": 0 if test is None else len(test)},
        "columns": model.columns,
        "flips": model.flips,
        "tree": model.tree,
        "nodes": node_taus(evidence),
        "best_fit": {
            "family": type(best.copula).__name__,
            "theta": best.copula.theta,
            "flips": [model.columns[j] for j in np.flatnonzero(best.flips)],
        },
        "kendall_tau": _taus(evidence),
        "tail_concentration": _tails(evidence),
    }


def timed(action: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return action(), time.perf_counter() - start


def node_taus(evidence: Evidence) -> list[Metrics]:
    """The model's tau at each node, parents first, in the order of `Model.tree`."""
    columns = evidence.model.columns

    def below(node: Node) -> list[Metrics]:
        own = {"columns": [columns[j] for j in leaves(node.tree())]}
        groups = sorted(node.groups, key=lambda group: min(group.leaves))
        return [own | {"tau": node.generator.kendall_tau()}, *(n for g in groups for n in below(g))]

    return below(evidence.model._parts.root)


def _taus(evidence: Evidence) -> Metrics:
    data, model = evidence.data_taus, evidence.model.copula.kendall_tau_matrix()
    sizes = np.abs(data[np.triu_indices(len(data), 1)])
    return {
        "data": mean_off_diagonal(data),
        "model": mean_off_diagonal(model),
        "largest_error": float(np.abs(data - model).max()),
        "weakest_pair": float(sizes.min()),
        "strongest_pair": float(sizes.max()),
    }


def _tails(evidence: Evidence) -> Metrics:
    tails = Tails.of(evidence.model.copula, evidence.rows, np.array(TAIL_LEVELS))
    result: Metrics = {"levels": list(TAIL_LEVELS)}
    for side, model, data in zip(("lower", "upper"), tails.model, tails.data, strict=True):
        result[side] = {
            "model": model.tolist(),
            "data": [x if x >= 0 else None for x in data.tolist()],
        }
    return result
