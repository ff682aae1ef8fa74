"""model=auto: the flat model, the hierarchy or the mixture, chosen within the training rows."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from genac import limits
from genac.archimedean.training.fitting import Arrangement, fit_arranged
from genac.copula.boxes import log_likelihood
from genac.copula.intervals import Intervals
from genac.copula.recipe import CopulaFit, Recipe
from genac.copula.structure import Tree, leaves
from genac.errors import FitError
from genac.mixture.elliptical import fit_gaussian, fit_student, positive_definite
from genac.mixture.fitting import fit_elliptical, search_classes, split_off_quarter
from genac.optimise.stages import Training

TITLES = {
    "ac": "the flat model",
    "hac": "the hierarchy",
    "mixture": "the mixture",
    "gaussian": "the Gaussian copula",
    "student_t": "the Student t copula",
}
# With fewer rows, a quarter of them could not tell two models apart.
MIN_ROWS_TO_COMPARE = 24
# A tree that misses the pairs' taus by more nats a column than this is not worth training.
HOPELESS_MISFIT = 0.02
# A simpler model is kept unless it trails the best by this many standard errors: the
# one-standard-error rule.
TIE_ERRORS = 1.0
# If the hierarchy trails the mixture by this many standard errors, the flat model is not tried.
CLEAR_LOSS_ERRORS = 2.0


def choose(cells: Intervals, recipe: Recipe, training: Training) -> CopulaFit:
    """Return the fit of the flat model, the hierarchy or the mixture, by held-out likelihood.

    Candidates train on three quarters of the rows. The simplest one within a standard error
    of the best on the last quarter is then refitted on all rows.
    """
    if recipe.needs_correlations:
        return _choose_with_correlations(cells, recipe, training)
    seeks_tree = cells.dim <= limits.NESTED_COLUMNS and len(cells) >= MIN_ROWS_TO_COMPARE
    plans = {name: replace(recipe, model=name, classes=None) for name in ("ac", "hac")}
    found = Arrangement.of(cells, plans["hac" if seeks_tree else "ac"], training)
    layouts = {"ac": replace(found, tree=list(range(cells.dim)))}
    if not found.is_flat:
        layouts["hac"] = found

    def archimedean(name: str, reason: str) -> CopulaFit:
        layouts[name].warn_of_disagreement(cells, chosen=recipe.flips is None)
        fit = fit_arranged(cells, layouts[name], plans[name], training)
        return replace(fit, notes=(f"model=auto chose {TITLES[name]}. {reason}", *fit.notes))

    if len(cells) < MIN_ROWS_TO_COMPARE:
        return archimedean("ac", "The rows are too few to compare models.")
    if cells.dim > limits.MIXTURE_COLUMNS:
        return archimedean("ac", "No other takes so many columns.")

    train, held = split_off_quarter(cells)
    search = search_classes(train, held, recipe.classes, training)
    scores = {"mixture": search.log_likelihood}
    reasons = []
    if seeks_tree and found.is_flat:
        reasons.append("The columns form no groups.")
    for name, arrangement in reversed(layouts.items()):
        title = TITLES[name].capitalize()
        if "hac" in scores and not _is_close(scores["hac"], scores["mixture"], CLEAR_LOSS_ERRORS):
            reasons.append(f"{title} was not tried, since the hierarchy, which includes it, lost.")
            continue
        if (misfit := _misfit(arrangement, cells)) > HOPELESS_MISFIT:
            cost = f"about {misfit * cells.dim:.2f} in NLL"
            reasons.append(f"{title} was not tried: its pairs' taus alone would cost {cost}.")
            continue
        try:
            trial = fit_arranged(train, arrangement, plans[name], training, f"{name} trial: ")
        except FitError:
            reasons.append(f"{title} diverged.")
            continue
        scores[name] = log_likelihood(trial.copula, held.flipped(trial.flips))
        layouts[name] = replace(arrangement, orientations=[trial.flips])
    winner, figures = _simplest_of_the_best(dict(reversed(scores.items())))
    reason = " ".join([*figures, *reasons])
    if winner != "mixture":
        return archimedean(winner, reason)
    fit = search.finish(cells)
    if len(cells) < training.protocol.network.few_rows:
        fit = replace(fit, doubted_flips=found.orientations)
    return replace(fit, notes=(f"model=auto chose the mixture. {reason}", *fit.notes))


def _choose_with_correlations(cells: Intervals, recipe: Recipe, training: Training) -> CopulaFit:
    """Return the Gaussian copula, the t copula or the mixture, chosen in the same way."""
    limits.check_limit("columns for dynamics=dcc", cells.dim, limits.MIXTURE_COLUMNS)
    train, held = split_off_quarter(cells)
    fits: dict[str, Callable] = {"gaussian": fit_gaussian, "student_t": fit_student}
    search = search_classes(train, held, recipe.classes, training)
    scores = {name: log_likelihood(fit(train), held) for name, fit in fits.items()}
    winner, figures = _simplest_of_the_best(scores | {"mixture": search.log_likelihood})
    if winner in fits:
        fit = fit_elliptical(fits[winner], cells, replace(recipe, model=winner), training)
    else:
        fit = search.finish(cells)
    return replace(
        fit, notes=(" ".join([f"model=auto chose {TITLES[winner]}.", *figures]), *fit.notes)
    )


def _simplest_of_the_best(scores: dict[str, np.ndarray]) -> tuple[str, list[str]]:
    """Return the simplest model within noise of the best, and sentences that give the figures.

    `scores` holds each model's log-likelihood of each held-out row, the simplest model first.
    """
    best = max(scores, key=lambda name: scores[name].mean())
    winner = next(name for name in scores if _is_close(scores[name], scores[best], TIE_ERRORS))
    if len(scores) == 1:
        return winner, []
    figures = ", ".join(f"{TITLES[name]} {-logs.mean():.3f}" for name, logs in scores.items())
    tie = "" if winner == best else ", a tie within noise that goes to the simpler"
    return winner, [f"The NLL of a held-back quarter of the training rows was: {figures}{tie}."]


def _is_close(logs: np.ndarray, best: np.ndarray, errors: float) -> bool:
    """Return whether log-likelihoods (rows,) trail `best` by at most `errors` standard errors."""
    gaps = best - logs
    # One row that a model finds impossible would inflate the standard deviation, and so pass for
    # noise. The cap is about twice that of normal gaps, whose median size is 0.67 of it, and is
    # never below 0.3 nats.
    spread = min(gaps.std(ddof=1), max(3 * np.median(np.abs(gaps)), 0.3))
    return bool(gaps.mean() <= errors * spread / np.sqrt(len(gaps)))


def _misfit(arrangement: Arrangement, cells: Intervals) -> float:
    """Return the nats per column that a Gaussian copula loses if its taus must follow the tree.

    That is a Kullback-Leibler divergence, less twice what the taus' noise adds to it.
    """
    tied = np.ones_like(arrangement.taus)
    for members, across in _meetings(arrangement.tree):
        block = np.ix_(members, members)
        tied[block] = np.where(across, max(arrangement.taus[block][across].mean(), 0.0), 1.0)
    free, bound = (positive_definite(np.sin(np.pi / 2 * taus)) for taus in (arrangement.taus, tied))
    ratios = np.linalg.eigvals(np.linalg.solve(bound, free)).real.clip(min=1e-12)
    # The rows that inform a pair: both values must be present, and an interval counts as half.
    rows = len(cells) * (1 - cells.wide.mean() / 2) * (1 - np.isnan(cells.lower).mean()) ** 2
    divergence = (ratios - 1 - np.log(ratios)).mean() / 2
    # There are (dim - 1) / 2 correlations a column, and each adds 1 / (2 rows) by chance.
    return float(divergence - (cells.dim - 1) / 2 / rows)


def _meetings(tree: Tree) -> Iterator[tuple[list[int], np.ndarray]]:
    """Yield each node's columns, parents first, and a mask of their pairs in different children."""
    owners = np.array([i for i, child in enumerate(tree) for _ in leaves(child)])
    yield leaves(tree), owners[:, None] != owners
    for child in tree:
        if isinstance(child, list):
            yield from _meetings(child)
