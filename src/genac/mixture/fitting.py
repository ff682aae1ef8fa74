"""Fitting the mixture: candidates with ever more components, stacked on held-out rows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch

from genac.copula.intervals import Intervals
from genac.copula.recipe import CopulaFit, Recipe
from genac.errors import check_count, warn
from genac.mixture.copula import Mixture
from genac.mixture.distribution import MAX_COMPONENTS, LatentMixture
from genac.mixture.elliptical import fit_student
from genac.mixture.members import Member, Trainer, completed, rough_likelihood, shrinkage_strength
from genac.optimise.protocol import MixtureSettings
from genac.optimise.stages import Stage, Training

# If the first light-tailed candidate trails the best by this many nats a column, it and all larger
# candidates learn their frailty.
HEAVY_TAILS = 0.01
# Heavy-tailed members stay beside better light-tailed ones only if they add this many nats. That
# is about a likelihood-ratio test at 5%, with χ² = 4 on one degree of freedom.
TAIL_EVIDENCE = 2.0
# The prior toward equal weights guards against noise, so it fades beyond this many held-out rows.
NOISY_ROWS = 200
# Few held-out rows choose badly, so the Student t gets a share (this / their number)², up to half.
DOUBTFUL_ROWS = 5
# On a table with more cells than this, the search ends sooner and has no restarts.
COSTLY_CELLS = 50_000


@dataclass(frozen=True)
class Search:
    """The candidates that stacking kept. None stands for the Student t baseline."""

    members: list[Member | None]
    weights: np.ndarray
    log_likelihood: np.ndarray  # of each held row
    trainer: Trainer = field(repr=False)

    def finish(self, cells: Intervals) -> CopulaFit:
        """Return the same stack, with each member trained further on these rows."""
        members = list(self.members)
        if learned := [member for member in members if member]:
            # Only the first member can be the Student t. The heaviest of the rest imputes.
            guide = int(self.weights[-len(learned) :].argmax())
            members[-len(learned) :] = self.trainer.refit(learned, guide, cells)
        latents = [member.latent if member else _student(cells) for member in members]
        copula, trained = Mixture(latents, self.weights.tolist()), replace(self, members=members)
        fit = _fit_of("mixture", copula, self.trainer.stages)
        return replace(fit, notes=_stacking_notes(copula), stack=trained)

    def under(self, training: Training) -> "Search":
        """Return the same members, to be trained further as part of another fit."""
        return replace(self, trainer=Trainer(training, self.trainer.shrinkage))

    def nudged(self, number: int, cells: Intervals) -> CopulaFit:
        """Return one member alone, after a few more steps on these exact rows."""
        if (member := self.members[number]) is None:
            return _fit_of("student_t", fit_student(cells))
        latent = self.trainer.nudge(member, cells).latent
        nll = -float(rough_likelihood(latent, cells).mean())
        return replace(_fit_of("mixture", Mixture([latent])), nll=nll)


def fit_mixture(cells: Intervals, recipe: Recipe, training: Training) -> CopulaFit:
    """Return the stack that a held-out quarter of the rows chooses, trained on all of them."""
    return search_classes(*split_off_quarter(cells), recipe.classes, training).finish(cells)


def split_off_quarter(cells: Intervals) -> tuple[Intervals, Intervals]:
    """Return the first three quarters and the last quarter of rows that are in random order."""
    cut = len(cells) - len(cells) // 4
    return cells[:cut], cells[cut:]


def fit_elliptical(
    fit: Callable[[Intervals], Mixture], cells: Intervals, recipe: Recipe, training: Training
) -> CopulaFit:
    """Return the Gaussian or the t copula that `fit` gives, as a model in its own right."""
    return _fit_of(recipe.model, fit(cells))


def _fit_of(model: str, copula: Mixture, stages: Sequence[Stage] = ()) -> CopulaFit:
    # Correlations can be negative, so no column needs reflecting.
    return CopulaFit(model, copula, np.zeros(copula.dim, bool), math.nan, list(stages))


def _stacking_notes(copula: Mixture) -> tuple[str, ...]:
    def name(member: LatentMixture) -> str:
        if not member.skews.any():
            return "a Student t copula"
        count = len(member.log_shares)
        return "1 class" if count == 1 else f"{count} classes"

    if len(copula.members) == 1:
        return () if copula.leader.skews.any() else ("The mixture kept to a Student t copula.",)
    parts = zip(map(name, copula.members), copula.weights, strict=True)
    listed = ", ".join(f"{part} ({weight:.0%})" for part, weight in parts)
    return (f"The mixture is a weighted mean of fits with {listed}.",)


@torch.no_grad()
def search_classes(
    train: Intervals, held: Intervals, classes: int | None, training: Training
) -> Search:
    """Return mixtures of 1, 2, 4, … components, fitted to `train` and stacked on `held`.

    The Student t copula is a candidate too. Candidates with few components learn their frailty,
    and the others have light tails, so the stacking weights say how dependent the tails are. Given
    `classes`, the only candidate has that many components, and learns its frailty.
    """
    settings = training.protocol.mixture
    if classes is not None:
        check_count("classes", classes, 1, min(MAX_COMPONENTS, len(train)))
        if len(train) < _rows_needed(classes, train.dim, settings):
            warn(
                f"{len(train) + len(held):,} rows of {train.dim:,} columns are few for "
                f"classes={classes}, so the fit may follow noise. Let genac choose the number.",
                kind="few rows for the classes",
            )
    train = train[: settings.search_rows]
    student = _student(train)
    rng = Stage("mixture", training, "mle").rng("fill")
    scores = (completed(part[: settings.search_rows], student, rng) for part in (train, held))
    trainer = Trainer(training, shrinkage_strength(student, *scores))

    members: list[Member | None] = [] if classes else [None]
    logs = [] if classes else [rough_likelihood(student, held)]

    def add(count: int, light: bool, start: int = 1) -> None:
        """Train and score one more candidate, whose first imputation is by the best so far."""
        best = members[np.mean(logs, axis=1).argmax()] if members else None
        member = trainer.fit(count, train, best.latent if best else student, light, start)
        members.append(member)
        logs.append(rough_likelihood(member.latent, held))

    is_costly = len(train) * train.dim > COSTLY_CELLS
    # The search outlasts one candidate that stacking drops, since that may have started badly.
    drops_left = 1 if is_costly else 2
    light_from = math.inf if classes or not settings.light_components else settings.light_components
    for count in [classes] if classes else _component_counts(train, settings):
        add(count, light=count >= light_from)
        is_first_light = light_from <= count < 2 * light_from
        trails = np.mean(logs, axis=1).max() - logs[-1].mean() > HEAVY_TAILS * train.dim
        if is_first_light and trails:
            light_from = math.inf
            add(count, light=False)
        if count > 1 and _stacking_weights(np.array(logs), settings)[-1] == 0:
            drops_left -= 1
        if not drops_left:
            break
    # Each start ends at another optimum, and their mean is better than any one of them.
    heaviest = members[_stacking_weights(np.array(logs), settings).argmax()]
    if heaviest and heaviest.is_light and not is_costly:
        for start in range(2, settings.restarts + 2):
            add(heaviest.classes, light=True, start=start)
    is_light = np.array([bool(member and member.is_light) for member in members])
    weights = _tested_weights(np.array(logs), is_light, settings)
    student_share = 0.0 if classes else min(0.5, (DOUBTFUL_ROWS / len(held)) ** 2)
    if student_share >= settings.min_weight:
        weights *= 1 - student_share
        weights[0] += student_share
    kept = np.flatnonzero(weights)
    stacked = _stacked(np.array(logs), weights)
    return Search([members[i] for i in kept], weights[kept], stacked, trainer)


def _student(cells: Intervals) -> LatentMixture:
    return fit_student(cells).members[0]


def _component_counts(cells: Intervals, settings: MixtureSettings) -> list[int]:
    """Return those of 1, 2, 4, … components for which there are enough rows."""
    counts = (2**power for power in range(settings.max_components.bit_length()))
    return [count for count in counts if _rows_needed(count, cells.dim, settings) <= len(cells)]


def _rows_needed(classes: int, dim: int, settings: MixtureSettings) -> int:
    if classes == 1:
        return settings.component_rows
    return classes * max(settings.component_rows, 2 * dim)


def _stacked(logs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the stack's log-likelihood (rows,), from its members' (members, rows)."""
    kept = np.flatnonzero(weights)
    return np.logaddexp.reduce(logs[kept] + np.log(weights[kept, None]))


def _tested_weights(
    logs: np.ndarray, is_light: np.ndarray, settings: MixtureSettings
) -> np.ndarray:
    """Return stacking weights, with none for heavy-tailed members that the rows do not ask for.

    Likelihood hardly sees the far corners, where even a small weight on such a member would rule.
    """
    weights = _stacking_weights(logs, settings)
    if not is_light[logs.mean(1).argmax()]:
        return weights
    light = np.zeros_like(weights)
    light[is_light] = _stacking_weights(logs[is_light], settings)
    gain = (_stacked(logs, weights) - _stacked(logs, light)).sum()
    return weights if gain > TAIL_EVIDENCE else light


def _stacking_weights(logs: np.ndarray, settings: MixtureSettings) -> np.ndarray:
    """Return weights (members,) by EM on log-likelihoods (members, rows).

    The lightest member is dropped, with a weight of 0, until the rest are few and heavy enough.
    """
    kept = np.arange(len(logs))
    prior = settings.stacking_prior * min(1.0, NOISY_ROWS / logs.shape[1])
    while True:
        likelihoods = np.exp(logs[kept] - logs[kept].max(0))
        weights = np.full(len(kept), 1 / len(kept))
        for _ in range(settings.stacking_steps):
            weights = weights * (likelihoods @ (1 / (weights @ likelihoods))) + prior
            weights /= weights.sum()
        if len(kept) <= settings.max_members and weights.min() >= settings.min_weight:
            return np.bincount(kept, weights, len(logs))
        kept = np.delete(kept, weights.argmin())
