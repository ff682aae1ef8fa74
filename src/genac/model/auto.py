"""model=auto: the flat model, the hierarchy or the mixture, chosen within the training rows."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from genac import limits
from genac.archimedean.training.fitting import Layout, fit_layout
from genac.copula.boxes import log_likelihood
from genac.copula.pseudo_observations import Intervals
from genac.copula.recipe import Fit, Recipe
from genac.copula.structure import Tree, leaves
from genac.errors import FitError
from genac.mixture.elliptical import fit_gaussian, fit_student, positive_definite
from genac.mixture.fitting import fit_elliptical, search_classes
from genac.optimise.stages import Training

TITLES = {
    "ac": "the flat model",
    "hac": "the hierarchy",
    "mixture": "the mixture",
    "gaussian": "the Gaussian copula",
    "student_t": "the Student t copula",
}
# With fewer rows, a quarter of them could not tell two models apart.
FEWEST_ROWS = 24
# A tree that misses the pairs' taus by more nats a column than this is not worth training.
HOPELESS = 0.02
# A simpler model is kept unless it is behind by this many standard errors.
CLEAR = 1.0
# If the hierarchy is behind by this many, the flat model is not tried.
FAR = 2.0


def choose(cells: Intervals, recipe: Recipe, training: Training) -> Fit:
    """Return the fit of the flat model, the hierarchy or the mixture, by held-out likelihood.

    Candidates train on three quarters of the rows. The simplest one within `CLEAR` standard errors
    of the best on the last quarter is then refitted on all rows.
    """
    if recipe.needs_correlations:
        return _choose_with_correlations(cells, recipe, training)
    has_tree = cells.dim <= limits.NESTED_COLUMNS and len(cells) >= FEWEST_ROWS
    plans = {name: replace(recipe, model=name, classes=None) for name in ("ac", "hac")}
    found = Layout.of(cells, plans["hac" if has_tree else "ac"], training)
    layouts = {"ac": replace(found, tree=list(range(cells.dim)))}
    layouts |= {} if found.is_flat else {"hac": found}

    def archimedean(name: str, reason: str) -> Fit:
        layouts[name].warn_of_disagreement(cells, chosen=recipe.flips is None)
        fit = fit_layout(cells, layouts[name], plans[name], training)
        return replace(fit, notes=(f"model=auto chose {TITLES[name]}. {reason}", *fit.notes))

    if len(cells) < FEWEST_ROWS:
        return archimedean("ac", "The rows are too few to compare models.")
    if cells.dim > limits.MIXTURE_COLUMNS:
        return archimedean("ac", "No other takes so many columns.")

    cut = len(cells) - len(cells) // 4
    train, held = cells[:cut], cells[cut:]
    search = search_classes(train, held, recipe.classes, training)
    scores = {"mixture": search.log_likelihood}
    reasons = ["The columns form no groups."] * (has_tree and found.is_flat)
    for name, layout in reversed(layouts.items()):
        title = TITLES[name].capitalize()
        if "hac" in scores and not _is_close(scores["hac"], scores["mixture"], FAR):
            reasons.append(f"{title} was not tried, since the hierarchy, which includes it, lost.")
            continue
        if (misfit := _misfit(layout, cells)) > HOPELESS:
            cost = f"about {misfit * cells.dim:.2f} in NLL"
            reasons.append(f"{title} was not tried: its pairs' taus alone would cost {cost}.")
            continue
        try:
            trial = fit_layout(train, layout, plans[name], training, f"{name} trial: ")
        except FitError:
            reasons.append(f"{title} diverged.")
            continue
        scores[name] = log_likelihood(trial.copula, held.flipped(trial.flips))
        layouts[name] = replace(layout, orientations=[trial.flips])
    winner, figures = _simplest_of_the_best(dict(reversed(scores.items())))
    reason = " ".join([*figures, *reasons])
    if winner != "mixture":
        return archimedean(winner, reason)
    fit = search.finish(cells)
    if len(cells) < training.protocol.network.few_rows:
        fit = replace(fit, doubted_flips=found.orientations)
    return replace(fit, notes=(f"model=auto chose the mixture. {reason}", *fit.notes))


def _choose_with_correlations(cells: Intervals, recipe: Recipe, training: Training) -> Fit:
    """Return the Gaussian copula, the t copula or the mixture, chosen in the same way."""
    limits.check_limit("columns for dynamics=dcc", cells.dim, limits.MIXTURE_COLUMNS)
    cut = len(cells) - len(cells) // 4
    train, held = cells[:cut], cells[cut:]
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
    winner = next(name for name in scores if _is_close(scores[name], scores[best], CLEAR))
    if len(scores) == 1:
        return winner, []
    figures = ", ".join(f"{TITLES[name]} {-own.mean():.3f}" for name, own in scores.items())
    tie = "" if winner == best else ", a tie within noise that goes to the simpler"
    return winner, [f"The NLL of a held-back quarter of the training rows was: {figures}{tie}."]


def _is_close(own: np.ndarray, best: np.ndarray, errors: float) -> bool:
    """Whether log-likelihoods `own` (rows,) trail `best` by at most so many standard errors."""
    gaps = best - own
    # One row that a model finds impossible must not pass for noise.
    spread = min(gaps.std(ddof=1), max(3 * np.median(np.abs(gaps)), 0.3))
    return bool(gaps.mean() <= errors * spread / np.sqrt(len(gaps)))


def _misfit(layout: Layout, cells: Intervals) -> float:
    """Return the nats per column that a Gaussian copula loses if its taus must follow the tree.

    That is a Kullback-Leibler divergence, less twice what the taus' noise adds to it.
    """
    tied = np.ones_like(layout.taus)
    for members, across in _meetings(layout.tree):
        own = np.ix_(members, members)
        tied[own] = np.where(across, max(layout.taus[own][across].mean(), 0.0), 1.0)
    free, bound = (positive_definite(np.sin(np.pi / 2 * taus)) for taus in (layout.taus, tied))
    ratios = np.linalg.eigvals(np.linalg.solve(bound, free)).real.clip(min=1e-12)
    rows = len(cells) * (1 - cells.wide.mean() / 2) * (1 - np.isnan(cells.lower).mean()) ** 2
    return float((ratios - 1 - np.log(ratios)).mean() / 2 - (cells.dim - 1) / 2 / rows)


def _meetings(tree: Tree) -> Iterator[tuple[list[int], np.ndarray]]:
    """Yield each node's columns, parents first, and a mask of their pairs in different children."""
    owners = np.array([i for i, child in enumerate(tree) for _ in leaves(child)])
    yield leaves(tree), owners[:, None] != owners
    for child in tree:
        if isinstance(child, list):
            yield from _meetings(child)
