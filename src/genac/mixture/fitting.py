"""Fitting a mixture: more and more classes on most rows, blended by the rest, then all rows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import torch

from genac.copula.boxes import log_likelihood
from genac.copula.pseudo_observations import Intervals
from genac.copula.recipe import Fit, Recipe
from genac.errors import check_count, warn
from genac.mixture.copula import Mixture
from genac.mixture.distribution import MOST_CLASSES, LatentMixture
from genac.mixture.elliptical import fit_student
from genac.mixture.members import Member, Trainer, completed, pull_strength, rough_likelihood
from genac.optimise.stages import Stage, Training

LADDER = (1, 2, 4, 8, 16, 32)
# A class is tried only with this many rows, and beyond the first with two for each column too.
CLASS_ROWS = 12
# More rows than these would hardly change the choice.
SEARCH_ROWS = 12_000
# Each member adds its time to every later use of the model, so it has to earn its place.
MOST_MEMBERS, LEAST_WEIGHT = 5, 0.05
# The weights start equal, and few steps of EM leave them so unless the held rows object.
WEIGHING_STEPS = 4
# Few held rows choose badly, so the Student t gets a share of (this / their number)², up to half.
DOUBTFUL_ROWS = 5
# A miss may be a poor start, so the search ends at the second, unless a try is this costly.
COSTLY_CELLS = 50_000


@dataclass(frozen=True)
class Search:
    """The members that the held rows chose. None stands for the Student t baseline."""

    members: list[Member | None]
    weights: np.ndarray
    log_likelihood: np.ndarray  # of each held row
    trainer: Trainer = field(repr=False)

    def finish(self, cells: Intervals) -> Fit:
        """Return the same stack of members, each trained on from where it stands on all rows."""
        latents = [
            _student(cells) if member is None else self.trainer.refit(member, cells).latent
            for member in self.members
        ]
        copula = Mixture(latents, self.weights.tolist())
        return replace(
            _fit_of("mixture", copula, cells), stages=self.trainer.stages, notes=_blend(copula)
        )


def fit_mixture(cells: Intervals, recipe: Recipe, training: Training) -> Fit:
    """Return the mixture that a quarter of the rows, in random order, choose, trained on all."""
    cut = len(cells) - len(cells) // 4
    return search_classes(cells[:cut], cells[cut:], recipe.classes, training).finish(cells)


def fit_elliptical(
    fit: Callable[[Intervals], Mixture], cells: Intervals, recipe: Recipe, training: Training
) -> Fit:
    """Return the Gaussian or the t copula that `fit` gives, as a model in its own right."""
    return _fit_of(recipe.model, fit(cells), cells)


def _fit_of(model: str, copula: Mixture, cells: Intervals) -> Fit:
    # Correlations can be negative, so no column needs reflecting.
    nll = -float(log_likelihood(copula, cells).mean())
    return Fit(model, copula, np.zeros(cells.dim, bool), nll, [])


def _blend(copula: Mixture) -> tuple[str, ...]:
    def name(member: LatentMixture) -> str:
        count = len(member.log_shares)
        return f"{count} class{'es' * (count > 1)}" if member.skews.any() else "a Student t copula"

    if len(copula.members) == 1:
        return () if copula.leader.skews.any() else ("The mixture kept to a Student t copula.",)
    parts = zip(map(name, copula.members), copula.weights, strict=True)
    listed = ", ".join(f"{part} ({weight:.0%})" for part, weight in parts)
    return (f"The mixture blends {listed}. What is shown is the fit with {name(copula.leader)}.",)


@torch.no_grad()
def search_classes(
    train: Intervals, held: Intervals, classes: int | None, training: Training
) -> Search:
    """Given `classes`, there is one member, with so many."""
    if classes is not None:
        check_count("classes", classes, 1, min(MOST_CLASSES, len(train)))
        if len(train) < _rows_needed(classes, train.dim):
            warn(
                f"{len(train) + len(held):,} rows of {train.dim:,} columns are few for "
                f"classes={classes}, so the fit may follow noise. Let genac choose the number."
            )
    train, student = train[:SEARCH_ROWS], _student(train[:SEARCH_ROWS])
    rng = Stage("mixture", training, "mle").rng("fill")
    scores = (completed(part[:SEARCH_ROWS], student, rng) for part in (train, held))
    trainer = Trainer(training, pull_strength(student, *scores))

    members: list[Member | None] = [] if classes else [None]
    logs, best = [] if classes else [rough_likelihood(student, held)], student
    misses = int(len(train) * train.dim > COSTLY_CELLS)
    for count in [classes] if classes else _affordable(train):
        member = trainer.fit(count, train, best)
        members.append(member)
        logs.append(rough_likelihood(member.latent, held))
        if np.argmax(np.mean(logs, axis=1)) == len(logs) - 1:
            best = member.latent
        misses += count > 1 and not _weighed(np.array(logs))[-1]
        if misses == 2:
            break
    weights = _weighed(np.array(logs))
    if not classes and (doubt := min(0.5, (DOUBTFUL_ROWS / len(held)) ** 2)) >= LEAST_WEIGHT:
        weights *= 1 - doubt
        weights[0] += doubt
    kept = np.flatnonzero(weights)
    blended = np.logaddexp.reduce(np.array(logs)[kept] + np.log(weights[kept, None]))
    return Search([members[i] for i in kept], weights[kept], blended, trainer)


def _student(cells: Intervals) -> LatentMixture:
    return fit_student(cells).members[0]


def _affordable(cells: Intervals) -> list[int]:
    return [classes for classes in LADDER if _rows_needed(classes, cells.dim) <= len(cells)]


def _rows_needed(classes: int, dim: int) -> int:
    return classes * max(CLASS_ROWS, 2 * dim * (classes > 1))


def _weighed(logs: np.ndarray) -> np.ndarray:
    """Weights for members with these log likelihoods, of shape (members, rows): 0 drops one."""
    kept = np.arange(len(logs))
    while True:
        likelihoods = np.exp(logs[kept] - logs[kept].max(0))
        own = np.full(len(kept), 1 / len(kept))
        for _ in range(WEIGHING_STEPS):
            own *= (likelihoods / (own @ likelihoods)).mean(1)
        if len(kept) <= MOST_MEMBERS and own.min() >= LEAST_WEIGHT:
            return np.bincount(kept, own / own.sum(), len(logs))
        kept = np.delete(kept, own.argmin())
