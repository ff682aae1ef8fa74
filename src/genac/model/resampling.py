"""The model's own error, by the parametric bootstrap.

A resample is a table drawn from the model, as long as the real one, or with a Poisson number of
storms. Its margins are fitted again to its values, under the real columns' gaps and censoring. Its
copula is fitted again to its exact ranks. Exact ranks say more than tied, censored or missing ones,
so the copula gets only as many rows as hold the same information as the real table.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from tqdm import tqdm

from genac import limits
from genac.archimedean.training.best_family import (
    CANDIDATES,
    MIRROR_EVIDENCE,
    BestFamily,
    best_family,
    choose_safer,
    likeliest_nearby,
    nats_from_noise,
    within_ranks,
)
from genac.archimedean.training.fitting import trained_further
from genac.copula.boxes import log_likelihood
from genac.copula.intervals import Intervals, ranks
from genac.copula.recipe import CopulaFit, Recipe
from genac.errors import FitError, InputError, silenced
from genac.model.file import read_resample, stored_model, stored_resample
from genac.model.preparing.completion import completed
from genac.model.preparing.rows import Rows
from genac.model.refitting import refit
from genac.model.state import ModelState
from genac.numerics.blocks import map_in_threads
from genac.numerics.variates import Rng
from genac.optimise.stages import Checkpoint, Stage, Training
from genac.tables.margins.base import Margin
from genac.tables.margins.empirical import shares
from genac.tables.table import ABOVE, BELOW

# A resample's margin keeps about this many knots, besides those at gaps and heaps. Its sampling
# error would hide any finer detail.
MARGIN_KNOTS = 128
# However coarse the columns, a resample's copula is fitted to at least this share of the rows.
LEAST_ROW_SHARE = 0.1
# A drawn table can be unfit, as with a constant column. This many are tried for each resample.
TRIES = 10
# On a table of fewer cells than this, threads would only queue for Python's lock.
THREADED_CELLS = 20_000
# A resample's network starts from the model's, and gets this many evaluations of the loss. They
# take it most of the way to its new optimum.
EVALUATIONS = 8
# A family whose log-likelihood is this far below the model's is never chosen for a resample.
PLAUSIBLE_NATS = 8.0

Refit = Callable[[Intervals, Training], CopulaFit]


def draw_resamples(
    state: ModelState, rows: Rows, fit: CopulaFit, recipe: Recipe, count: int, training: Training
) -> list[ModelState]:
    """Return `count` resamples of the model of `rows`. Each is a stage of the checkpoint."""
    stages = [Stage(f"resample {number}", training, "mle") for number in range(1, count + 1)]
    waiting = [stage for stage in stages if not stage.recall()]
    is_small = rows.cells.lower.size < THREADED_CELLS
    each: Callable = map if is_small else map_in_threads
    with silenced():
        copula_of = partial(
            _refitted_copula, fit, recipe, _plausible_families(fit, recipe, training)
        )
        resample = partial(_resample, state, rows, _informative_rows(rows.cells), copula_of)
        results = each(resample, waiting)
        model_bytes, sizes = len(json.dumps(stored_model(state))), []
        for stage in tqdm(waiting, "resamples", leave=False, disable=not training.progress):
            stage.keep(next(results))
            sizes.append(len(json.dumps(stage.recall())))
            _check_size(model_bytes, sum(sizes) / len(sizes), count)
    return [read_resample(stage.recall(), state) for stage in stages]


def _check_size(model_bytes: int, resample_bytes: float, count: int) -> None:
    """Raise an `InputError` as soon as the resamples so far show that the file would not load."""
    fitting = max(int((limits.MODEL_BYTES - model_bytes) // resample_bytes), 0)
    size, remedy = model_bytes + resample_bytes * count, f"Set resamples={fitting} or fewer."
    limits.check_limit("bytes for a model and its resamples", int(size), limits.MODEL_BYTES, remedy)


def _resample(
    state: ModelState, rows: Rows, copula_rows: int, copula_of: Refit, stage: Stage
) -> dict:
    """Return one resample, as model.json holds it."""
    rng, joint, real_storms = stage.rng("rows"), state.joint, state.provenance.storms
    real = rows.observed.values
    for _ in range(TRIES):
        seed = int(rng.integers(2**63))
        count, storms = len(real), None
        if real_storms:
            # The number of storms in the time observed is itself a matter of chance.
            storms = max(int(rng.poisson(real_storms)), 1)
            count = max(round(count * storms / real_storms), limits.MIN_ROWS)
        # The same rows serve both, since dependent columns have dependent errors in their margins.
        u = joint.copula.sample(count, seed)
        like = np.arange(count) % len(real)  # the real row whose gaps each drawn row gets
        kept = max(round(copula_rows * count / len(real)), limits.MIN_ROWS)
        training = replace(stage.training, seed=seed, progress=False, checkpoint=Checkpoint())
        try:
            margins = _refitted_margins(joint.margins, u, rows, like, rng)
            u = ranks(u[:kept]) if rows.is_ranked else u[:kept]
            fit = copula_of(Intervals.exact(u), training)
        except (InputError, FitError) as error:
            failure = error
        else:
            resample = replace(joint, oriented=fit.copula, flips=fit.flips, margins=margins)
            return stored_resample(fit.model, resample, storms)
    raise FitError(f"No resample could be fitted in {TRIES} tries. {failure} Try resamples=0.")


def _refitted_copula(
    fit: CopulaFit,
    recipe: Recipe,
    families: Sequence[BestFamily],
    cells: Intervals,
    training: Training,
) -> CopulaFit:
    """Return the copula of a resample's rows, which may be one of the plausible `families`.

    Few rows cannot tell Gumbel from Frank, whose joint tails lie far apart, so that choice is a
    large part of the model's error, and each resample makes it anew. Even many rows say little of
    a learned generator's far tail, so with many rows half of the resamples still choose anew.
    """
    nudged = _nudged(fit, cells, training) if _can_be_nudged(fit, recipe, training) else None
    if not fit.doubted_flips:
        return nudged or refit(fit, cells, recipe, training)
    has_many_rows = len(_cells_of(fit)) >= training.protocol.network.few_rows
    is_exempt = (
        nudged and has_many_rows and Stage("doubt", training, "mle").rng("coin").random() < 0.5
    )
    if is_exempt or not families:
        return nudged or fit
    blurred, fewest = within_ranks(cells), min(flips.sum() for flips in fit.doubted_flips)
    family = min(
        (likeliest_nearby(start, blurred) for start in families),
        key=lambda found: found.nll * len(cells) + MIRROR_EVIDENCE * (found.flips.sum() > fewest),
    )
    return choose_safer(family, nudged, len(cells)) if nudged else family


def _plausible_families(fit: CopulaFit, recipe: Recipe, training: Training) -> list[BestFamily]:
    """Return the families, in each orientation in doubt, that the real rows do not rule out."""
    if not fit.doubted_flips:
        return []
    cells = _cells_of(fit)
    blurred = within_ranks(cells)
    families = [
        best_family(blurred, [flips], 0.1, [family])
        for flips in fit.doubted_flips
        for family in CANDIDATES
    ]
    least = log_likelihood(fit.copula, cells.flipped(fit.flips)).sum() - PLAUSIBLE_NATS
    if _can_be_nudged(fit, recipe, training):
        least -= nats_from_noise(len(cells), cells.dim)
    return [family for family in families if family.log_likelihood(cells).sum() > least]


def _cells_of(fit: CopulaFit) -> Intervals:
    assert fit.cells is not None
    return fit.cells


def _can_be_nudged(fit: CopulaFit, recipe: Recipe, training: Training) -> bool:
    """Return whether a few steps from the fit itself can stand for training from the start."""
    by_lbfgs = recipe.loss == "mle" and training.protocol.mle.optimizer == "lbfgs"
    return fit.stack is not None or (fit.network is not None and by_lbfgs)


def _nudged(fit: CopulaFit, cells: Intervals, training: Training) -> CopulaFit:
    """Return the network, or a mixture's member drawn by its weight, after a few more steps."""
    if fit.stack is None:
        return trained_further(fit, cells, training, EVALUATIONS)
    rng, weights = Stage("resample", training, "mle").rng("member"), fit.stack.weights
    return fit.stack.under(training).nudged(rng.choice(len(weights), p=weights), cells)


def _refitted_margins(
    margins: Sequence[Margin], u: np.ndarray, rows: Rows, like: np.ndarray, rng: Rng
) -> list[Margin]:
    """Return the margins refitted to values drawn at `u`, under the gaps of the real rows `like`.

    Gaps that follow another column go to the drawn rows of the same rank in that column, and are
    then corrected for, as the real ones were.
    """
    real, sides = rows.observed.values.to_numpy()[like], rows.observed.sides[like]
    corrected = {}
    if causes := rows.gap_causes:
        x = np.column_stack([m.from_uniform(v) for m, v in zip(margins, u.T, strict=True)])
        gaps, places = np.isnan(real), np.nan_to_num(ranks(real), nan=0.5)
        for j, cause in causes.items():
            order = np.lexsort((rng.random(len(u)), places[:, cause]))
            gaps[np.argsort(u[:, cause], kind="stable"), j] = np.isnan(real[order, j])
        has_tails = any(any(margins[j].fitted_ends) for j in causes)
        full = completed(np.where(gaps, np.nan, x), causes, has_tails)
        if np.isnan(full[:, list(causes)]).any():
            raise InputError("A column came out constant.")
        corrected = {j: margins[j].refitted(full[:, j], sides[:, j], MARGIN_KNOTS) for j in causes}
    return [
        corrected.get(j) or _refitted_margin(margin, u[:, j], real[:, j], sides[:, j], rng)
        for j, margin in enumerate(margins)
    ]


def _refitted_margin(
    margin: Margin, u: np.ndarray, real: np.ndarray, sides: np.ndarray, rng: Rng
) -> Margin:
    """Return the margin refitted to values drawn at `u`, with the real column's gaps and bounds."""
    present = ~np.isnan(real)
    x, real, sides = margin.from_uniform(u[present]).astype(float), real[present], sides[present]
    drawn_sides = np.zeros(len(x), np.int8)
    for side in (BELOW, ABOVE):
        if (is_bound := sides == side).any():
            # The bounds' own distribution, by Kaplan-Meier with the roles reversed.
            outward = np.where(is_bound, side * real, np.nextafter(side * real, -np.inf))
            weights = shares(outward, np.where(is_bound, 0, ABOVE))[1:].clip(min=0)
            choices = np.append(np.unique(outward[is_bound]), np.inf)
            bounds = rng.choice(choices, len(x), p=weights / weights.sum())
            is_beyond = side * x >= bounds
            x[is_beyond], drawn_sides[is_beyond] = side * bounds[is_beyond], side
    if not (drawn_sides == 0).any():
        raise InputError("A column came out censored throughout.")
    return margin.refitted(x, drawn_sides, MARGIN_KNOTS)


def _informative_rows(cells: Intervals) -> int:
    """Return the number of exact rows that are as informative as these, for the coarsest pair.

    An interval of width w hides the share w² of a uniform's variance, and a missing cell hides all
    of it. A pair's information is about the product of the shares that its two columns keep.
    """
    hidden = np.nan_to_num((cells.upper - cells.lower) ** 2, nan=1.0).mean(0)
    share = max(np.sort(1 - hidden)[:2].prod(), LEAST_ROW_SHARE)
    return max(round(share * len(cells)), limits.MIN_ROWS)
