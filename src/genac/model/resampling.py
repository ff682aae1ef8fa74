"""The model's own error, by the parametric bootstrap.

A resample is a table drawn from the model, as long as the real one and censored alike, to which
the margins and the copula are fitted again. An interval is the spread of an answer over resamples.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from tqdm import tqdm

from genac import limits
from genac.copula.pseudo_observations import Intervals, ranks
from genac.copula.recipe import Fit
from genac.errors import FitError, InputError, silenced, warn
from genac.margins.base import Margin
from genac.margins.empirical import shares
from genac.model.file import read_resample, stored_fit
from genac.model.rows import Rows
from genac.model.state import ModelState
from genac.numerics.blocks import map_in_threads
from genac.numerics.variates import Rng
from genac.optimise.stages import Checkpoint, Stage, Training
from genac.table.table import ABOVE, BELOW

Resample = TypeVar("Resample")

LEVEL = 0.9
# A resample's margin needs far fewer knots than its error would show.
KNOTS = 128
# However coarse the columns, a resample's copula is fitted to this share of the rows.
LEAST_INFORMATION = 0.1
# A drawn table can be unfit, as with a constant column. So many are tried for each resample.
TRIES = 10
THREADED_CELLS = 20_000


def draw_resamples(
    state: ModelState,
    rows: Rows,
    refit: Callable[[Intervals, Training], Fit],
    count: int,
    training: Training,
) -> list[ModelState]:
    """Return `count` resamples of a model of `rows`. Each is a stage of the checkpoint."""
    stages = [Stage(f"resample {number}", training, "mle") for number in range(1, count + 1)]
    waiting = [stage for stage in stages if not stage.recall()]
    resample = partial(_resample, state, rows, _informative_rows(rows.cells), refit)
    # On a small table, threads would only queue for Python's lock.
    each: Callable = map_in_threads if rows.cells.lower.size >= THREADED_CELLS else map
    with silenced():
        results = each(resample, waiting)
        for stage in tqdm(waiting, "resamples", disable=not training.progress):
            stage.keep(stored_fit(next(results)))
    return [read_resample(stage.recall(), state) for stage in stages]


def interval(
    resamples: Sequence[Resample], question: Callable[[Resample], Any], level: float = LEVEL
) -> tuple[Any, Any]:
    """Return the percentile interval of the answers: two floats, or two arrays of their shape.

    Its ends are the k-th smallest and largest of B answers, for k = ⌊(B + 1)(1 - level) / 2⌋.
    """
    if not resamples:
        raise InputError(
            "The model has no resamples. Fit it with resamples=50, as `genac fit` does."
        )
    if not isinstance(level, float) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, as 0.9 does, got {level!r}.")
    answers, refusals = [], []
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
    if (k := math.floor((len(values) + 1) * (1 - level) / 2 + 1e-9)) < 1:
        warn(
            f"{len(values)} resamples are too few for a {level:.0%} interval; this is their range."
        )
    low, high = values[max(k, 1) - 1], values[-max(k, 1)]
    if isinstance(first := answers[0], pd.Series):
        return pd.Series(low, first.index), pd.Series(high, first.index)
    return (low, high) if values.ndim > 1 else (float(low), float(high))


def _resample(
    state: ModelState,
    rows: Rows,
    copula_rows: int,
    refit: Callable[[Intervals, Training], Fit],
    stage: Stage,
) -> ModelState:
    rng, table = stage.rng("rows"), rows.observed
    for _ in range(TRIES):
        seed = int(rng.integers(2**63))
        # The same rows serve both, since dependent columns have dependent errors in their margins.
        u = state.copula.sample(len(rows.cells), seed)
        own = replace(stage.training, seed=seed, progress=False, checkpoint=Checkpoint())
        try:
            margins = state.margins and [
                _margin(margin, u[:, j], x, table.sides[:, j], rng)
                for j, (margin, x) in enumerate(
                    zip(state.margins, table.values.to_numpy().T, strict=True)
                )
            ]
            fit = refit(
                Intervals.exact(ranks(u[:copula_rows]) if margins else u[:copula_rows]), own
            )
        except (InputError, FitError) as error:
            failure = error
        else:
            return replace(
                state, kind=fit.model, fitted=fit.copula, flips=fit.flips, margins=margins
            )
    raise FitError(f"No resample could be fitted in {TRIES} tries. {failure} Try resamples=0.")


def _margin(margin: Margin, u: np.ndarray, real: np.ndarray, sides: np.ndarray, rng: Rng) -> Margin:
    """Return the margin refitted to values drawn at `u`, with the real column's gaps and bounds."""
    present = ~np.isnan(real)
    x, real, sides = margin.from_uniform(u[present]).astype(float), real[present], sides[present]
    own_sides = np.zeros(len(x), np.int8)
    for side in (BELOW, ABOVE):
        if (is_bound := sides == side).any():
            # The bounds' own distribution, by Kaplan-Meier with the roles reversed.
            outward = np.where(is_bound, side * real, np.nextafter(side * real, -np.inf))
            weights = shares(outward, np.where(is_bound, 0, ABOVE))[1:].clip(min=0)
            choices = np.append(np.unique(outward[is_bound]), np.inf)
            bounds = rng.choice(choices, len(x), p=weights / weights.sum())
            is_beyond = side * x >= bounds
            x[is_beyond], own_sides[is_beyond] = side * bounds[is_beyond], side
    if not (own_sides == 0).any():
        raise InputError("A column came out censored throughout.")
    return margin.refitted(x, own_sides, KNOTS)


def _informative_rows(cells: Intervals) -> int:
    """Return how many exact rows say as much of the coarsest pair of columns as these do.

    Ties, censoring and gaps hide the share of a column's variance that lies within its intervals.
    """
    hidden = np.nan_to_num((cells.upper - cells.lower) ** 2, nan=1.0).mean(0)
    share = max(np.sort(1 - hidden)[:2].prod(), LEAST_INFORMATION)
    return max(round(share * len(cells)), limits.MIN_ROWS)
