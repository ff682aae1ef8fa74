"""Computing metrics.json: held-out likelihoods against baselines, and the model's description."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from genac.copula.base import tree_of
from genac.copula.boxes import log_likelihood
from genac.copula.intervals import Intervals
from genac.copula.kendall import mean_off_diagonal
from genac.errors import FitError
from genac.experiments.evaluation.baselines import Evaluation
from genac.experiments.evaluation.foreign_truth import ForeignTruth
from genac.experiments.evaluation.goodness import Goodness, goodness_of_fit
from genac.experiments.evaluation.record import (
    RIVALS,
    About,
    Difference,
    Family,
    Group,
    Metrics,
    MixtureClass,
    Reading,
    TailDependence,
    Taus,
)
from genac.experiments.evaluation.tail_concentration import (
    mean_coefficients,
    mean_concentration,
    worst_pairs,
)
from genac.model.preparing.rows import Rows

# metrics.json has a mixture's correlation matrices up to this many columns; model.json has any.
STORED_COLUMNS = 50
# The capped error clips a row's loss at Tukey's far fence: the upper quartile, plus this many
# interquartile ranges.
FENCE_RANGES = 3.0
# The fence lies this many nats further out, since two like models leave almost no range.
FENCE_NATS = 5.0
NO_DENSITY = (
    "The truth has no log_prob, so there is no gap to it, and the model is compared with the best "
    "family."
)


def evaluate(
    evaluation: Evaluation,
    version: int,
    about: About,
    train_seconds: float,
    reading_notes: list[str],
    fitting_notes: list[str],
) -> Metrics:
    """Score the model and its baselines, and return the content of metrics.json.

    `version` is the file's format version. The list of warnings is left empty for the caller to
    fill. Raises FitError if any log-likelihood is not finite.
    """
    model, train, test = evaluation.model, evaluation.train.cells, evaluation.test
    # Timed first, so that the model has not yet built its interpolation tables.
    timed_rows = train if test is None else test
    model_scores, density_seconds = timed(lambda: evaluation.test_log_likelihood)
    _, sample_seconds = timed(lambda: model.copula.sample(len(timed_rows), seed=0))
    scores = {"train": model_scores}
    if test is not None:
        scores = {"train": log_likelihood(model.copula, train), "test": model_scores}
        scores |= _rival_scores(evaluation, test, about)
    rows = {"train": len(train), "test": 0 if test is None else len(test)}
    if evaluation.validation is not None:
        scores["validation"] = log_likelihood(model.copula, evaluation.validation)
        rows["validation"] = len(evaluation.validation)
    if broken := [name for name, values in scores.items() if not np.isfinite(values).all()]:
        raise FitError(f"The NLL of {broken[0]!r} is not finite, so the fit cannot be judged.")
    # A plain minus would give independence an NLL of -0.0.
    nll = {name: 0.0 - float(values.mean()) for name, values in scores.items()}
    gaps = {name: difference(scores[name] - model_scores) for name in RIVALS if name in scores}
    if evaluation.truth and "ground_truth" not in scores:
        fitting_notes = [*fitting_notes, NO_DENSITY]
    best = evaluation.best_family
    flips = [model.columns[j] for j in np.flatnonzero(best.flips)]
    return Metrics(
        format_version=version,
        run=about,
        nll={name: nll.get(name) for name in ("train", "validation", "test", *RIVALS)},
        difference={name: gaps.get(name) for name in RIVALS},
        goodness_of_fit=_goodness(evaluation),
        seconds={"train": train_seconds, "sample": sample_seconds, "density": density_seconds},
        rows=rows,
        columns=model.columns,
        reading=_reading(evaluation.train, reading_notes),
        events=evaluation.state.provenance.events,
        flips=model.flips,
        tree=model.tree,
        tree_found=_has_found_tree(evaluation),
        nodes=_groups(evaluation),
        classes=[_component(*component) for component in evaluation.description.components],
        best_fit=Family(
            family=type(best.copula).__name__, theta=float(best.copula.theta), flips=flips
        ),
        student_t_degrees=None if test is None else evaluation.student.df,
        kendall_tau=_taus(evaluation),
        tail_concentration=mean_concentration(evaluation),
        tail_dependence=TailDependence(
            model=mean_coefficients(model.copula), truth=mean_coefficients(evaluation.truth)
        ),
        pairs=worst_pairs(evaluation),
        notes=fitting_notes,
        serial_dependence=evaluation.state.provenance.serial_dependence,
        warnings=[],
    )


def timed(action: Callable[[], Any]) -> tuple[Any, float]:
    """Call `action`, and return its result and the wall-clock seconds that it took."""
    start = time.perf_counter()
    return action(), time.perf_counter() - start


def difference(losses: np.ndarray) -> Difference:
    """Return the mean and standard errors of paired differences in NLL.

    `losses`, of shape (rows,), is each row's NLL under our model minus that under a baseline. One
    extreme row makes the standard error as large as the mean. The capped error clips such rows at
    an upper fence, so that a large loss cannot pass for noise.
    """
    low, high = np.quantile(losses, [0.25, 0.75])
    capped = losses.clip(max=high + FENCE_NATS + FENCE_RANGES * (high - low))
    plain, robust = (float(x.std(ddof=1) / len(x) ** 0.5) for x in (losses, capped))
    return Difference(mean=float(losses.mean()), standard_error=plain, capped_error=robust)


def _rival_scores(evaluation: Evaluation, test: Intervals, about: About) -> dict[str, np.ndarray]:
    """Return each baseline's log-likelihood of each test row, by its key in `RIVALS`."""
    copulas = {
        "flat": evaluation.flat_rival(about.seed) if evaluation.kind.is_hierarchical else None,
        "gaussian": evaluation.gaussian,
        "student_t": evaluation.student,
    }
    scores = {name: log_likelihood(copula, test) for name, copula in copulas.items() if copula}
    truth = evaluation.truth
    if isinstance(truth, ForeignTruth):
        # It knows no intervals, which ties among its rows would make.
        scores |= {"ground_truth": truth.log_prob(test.middle)} if truth.has_density else {}
    elif truth:
        scores["ground_truth"] = log_likelihood(truth, test)
    scores["best_fit"] = evaluation.best_family.log_likelihood(test)
    return scores | {"independence": np.zeros(len(test))}


def _component(share: float, correlations: np.ndarray) -> MixtureClass:
    """Summarise one mixture component from its weight and its correlation matrix."""
    pairs = correlations[np.triu_indices(len(correlations), 1)]
    is_stored = len(correlations) <= STORED_COLUMNS
    return MixtureClass(
        share=float(share),
        mean_correlation=float(pairs.mean()),
        lowest_correlation=float(pairs.min()),
        highest_correlation=float(pairs.max()),
        correlations=correlations.round(4).tolist() if is_stored else None,
    )


def _has_found_tree(evaluation: Evaluation) -> bool | None:
    """Return whether the model has a nested truth's tree; None if it did not search for one."""
    recipe, truth = evaluation.recipe, evaluation.truth
    has_searched = recipe.tree is None and recipe.model in ("hac", "auto")
    if not (has_searched and truth and len(tree_of(truth)) < truth.dim):
        return None
    return evaluation.tree == tree_of(truth)


def _groups(evaluation: Evaluation) -> list[Group]:
    """Return the model's tau at each node, parents first, in the order of `Model.tree`."""
    names, nodes = evaluation.model.columns, evaluation.description.nodes
    return [Group(columns=[names[j] for j in node.columns], tau=node.tau) for node in nodes]


def _reading(rows: Rows, notes: list[str]) -> Reading:
    """Record the columns set aside, and the shares of tied, censored and missing values."""
    missing = rows.observed.values.isna().mean()
    tied, censored, gaps = (
        {str(name): float(share) for name, share in shares.items()}
        for shares in (rows.tied, rows.censored, missing[missing > 0])
    )
    set_aside = {str(name): why for name, why in rows.observed.set_aside.items()}
    return Reading(
        columns=rows.observed.summary,
        set_aside=set_aside,
        categories={str(n): rows.observed.types[n].labels for n in rows.observed.categories},
        tied=tied,
        censored=censored,
        missing=gaps,
        notes=notes,
    )


def _goodness(evaluation: Evaluation) -> Goodness:
    if evaluation.test is None:
        return Goodness()
    suspicion = np.abs(evaluation.data_taus - evaluation.comparable_taus)
    p_value, pair = goodness_of_fit(
        evaluation.test, evaluation.pool, len(evaluation.train.cells), suspicion
    )
    return Goodness(p_value=p_value, worst_pair=[evaluation.model.columns[j] for j in pair])


def _taus(evaluation: Evaluation) -> Taus:
    data, comparable = evaluation.data_taus, evaluation.comparable_taus
    sizes = np.abs(data[np.triu_indices(len(data), 1)])
    return Taus(
        data=mean_off_diagonal(data),
        model=mean_off_diagonal(evaluation.model_taus),
        as_recorded=mean_off_diagonal(comparable) if evaluation.is_coarse else None,
        largest_error=float(np.abs(data - comparable).max()),
        weakest_pair=float(sizes.min()),
        strongest_pair=float(sizes.max()),
    )
