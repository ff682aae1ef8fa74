"""Judging a model on held-out rows: the content of metrics.json."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from genac.copulas.boxes import log_likelihood
from genac.copulas.empirical import mean_off_diagonal
from genac.copulas.nodes import Node
from genac.data.intervals import Intervals
from genac.data.rows import Rows
from genac.errors import FitError
from genac.report.evidence import Evidence
from genac.report.goodness import goodness_of_fit
from genac.report.record import (
    RIVALS,
    About,
    Difference,
    Family,
    Goodness,
    Group,
    Metrics,
    MixtureClass,
    Reading,
    Taus,
)
from genac.report.tails import Tails
from genac.trees import leaves

TAIL_LEVELS = (0.05, 0.01, 0.001)
# A wider mixture's correlations are only in its model file.
STORED_COLUMNS = 50
# A row's loss is far out beyond the upper quartile plus this many nats, and Tukey's three ranges.
FAR_NATS, FAR_RANGES = 5.0, 3.0


def evaluate(
    evidence: Evidence,
    version: int,
    about: About,
    train_seconds: float,
    reading_notes: list[str],
    fitting_notes: list[str],
) -> Metrics:
    """All but the warnings."""
    model, train, test = evidence.model, evidence.train.cells, evidence.test
    # Timed first, so that the model has no tables yet.
    timed_rows = train if test is None else test
    own, density_seconds = timed(lambda: log_likelihood(model.copula, timed_rows))
    _, sample_seconds = timed(lambda: model.copula.sample(len(timed_rows), seed=0))
    scores = {"train": own}
    if test is not None:
        scores = {"train": log_likelihood(model.copula, train), "test": own}
        scores |= _rival_scores(evidence, test, about)
    if broken := [name for name, values in scores.items() if not np.isfinite(values).all()]:
        raise FitError(f"The NLL of {broken[0]!r} is not finite, so the fit cannot be judged.")
    nll = {name: 0.0 - float(values.mean()) for name, values in scores.items()}
    best = evidence.best_family
    flips = [model.columns[j] for j in np.flatnonzero(best.flips)]
    return Metrics(
        format_version=version,
        run=about,
        nll={name: nll.get(name) for name in ("train", "test", *RIVALS)},
        difference={r: difference(scores[r] - own) if r in scores else None for r in RIVALS},
        goodness_of_fit=_goodness(evidence),
        seconds={"train": train_seconds, "sample": sample_seconds, "density": density_seconds},
        rows={"train": len(train), "test": 0 if test is None else len(test)},
        columns=model.columns,
        reading=_reading(evidence.train, reading_notes),
        flips=model.flips,
        tree=model.tree,
        nodes=_groups(evidence),
        classes=[_class(*one) for one in evidence.classes],
        best_fit=Family(
            family=type(best.copula).__name__, theta=float(best.copula.theta), flips=flips
        ),
        student_t_degrees=None if test is None else evidence.student.degrees,
        kendall_tau=_taus(evidence),
        tail_concentration=_tails(evidence),
        notes=fitting_notes,
        warnings=[],
    )


def timed(action: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return action(), time.perf_counter() - start


def difference(losses: np.ndarray) -> Difference:
    """From each row's NLL under our model, minus its NLL under a rival.

    One ruinous row makes the standard error as large as the mean. The capped error leaves out
    what such rows lose beyond a fence, so that they cannot pass for noise.
    """
    low, high = np.quantile(losses, [0.25, 0.75])
    capped = losses.clip(max=high + FAR_NATS + FAR_RANGES * (high - low))
    plain, robust = (float(x.std(ddof=1) / len(x) ** 0.5) for x in (losses, capped))
    return Difference(mean=float(losses.mean()), standard_error=plain, capped_error=robust)


def _rival_scores(evidence: Evidence, test: Intervals, about: About) -> dict[str, np.ndarray]:
    copulas = {
        "ground_truth": evidence.truth,
        "flat": evidence.flat_rival(about.seed) if about.fitted == "hac" else None,
        "gaussian": evidence.gaussian,
        "student_t": evidence.student,
    }
    scores = {name: log_likelihood(copula, test) for name, copula in copulas.items() if copula}
    scores["best_fit"] = evidence.best_family.log_likelihood(test)
    return scores | {"independence": np.zeros(len(test))}


def _class(share: float, correlations: np.ndarray) -> MixtureClass:
    pairs = correlations[np.triu_indices(len(correlations), 1)]
    return MixtureClass(
        share=float(share),
        mean_correlation=float(pairs.mean()),
        lowest_correlation=float(pairs.min()),
        highest_correlation=float(pairs.max()),
        correlations=correlations.round(4).tolist()
        if len(correlations) <= STORED_COLUMNS
        else None,
    )


def _groups(evidence: Evidence) -> list[Group]:
    """The model's tau at each node, parents first, in the order of `Model.tree`."""
    columns, root = evidence.model.columns, evidence.parts.root

    def below(node: Node) -> list[Group]:
        names = [columns[j] for j in leaves(node.tree())]
        children = sorted(node.groups, key=lambda group: min(group.leaves))
        own = Group(columns=names, tau=node.generator.kendall_tau())
        return [own, *(group for child in children for group in below(child))]

    return [] if root is None else below(root)


def _reading(rows: Rows, notes: list[str]) -> Reading:
    missing = rows.observed.values.isna().mean()
    tied, censored, gaps = (
        {str(name): float(share) for name, share in shares.items()}
        for shares in (rows.tied, rows.censored, missing[missing > 0])
    )
    set_aside = {str(name): why for name, why in rows.observed.set_aside.items()}
    return Reading(set_aside=set_aside, tied=tied, censored=censored, missing=gaps, notes=notes)


def _goodness(evidence: Evidence) -> Goodness:
    if evidence.test is None:
        return Goodness()
    suspicion = np.abs(evidence.data_taus - evidence.comparable_taus)
    p_value, pair = goodness_of_fit(
        evidence.test, evidence.pool, len(evidence.train.cells), suspicion
    )
    return Goodness(p_value=p_value, worst_pair=[evidence.model.columns[j] for j in pair])


def _taus(evidence: Evidence) -> Taus:
    data, comparable = evidence.data_taus, evidence.comparable_taus
    sizes = np.abs(data[np.triu_indices(len(data), 1)])
    return Taus(
        data=mean_off_diagonal(data),
        model=mean_off_diagonal(evidence.model_taus),
        as_recorded=mean_off_diagonal(comparable) if evidence.is_coarse else None,
        largest_error=float(np.abs(data - comparable).max()),
        weakest_pair=float(sizes.min()),
        strongest_pair=float(sizes.max()),
    )


def _tails(evidence: Evidence) -> dict[str, Any]:
    tails = Tails.at(np.array(TAIL_LEVELS), evidence.model_taus)
    rows = evidence.all_rows(tails.columns)
    curves = {"model": tails.of_copula(evidence.model.copula), "data": tails.of_rows(rows)}
    if evidence.is_coarse:
        curves["as_recorded"] = tails.as_recorded(curves["model"], rows, evidence.pool)
    return {"levels": list(TAIL_LEVELS)} | {
        side: {
            name: [x if x >= 0 else None for x in both[i].tolist()] for name, both in curves.items()
        }
        for i, side in enumerate(("lower", "upper"))
    }
