"""Judging a model with dynamics: the joint log density of the held-out days, beside two rivals."""

from dataclasses import replace

import numpy as np

from genac.copula.recipe import Recipe
from genac.dynamics.garch import without_stale
from genac.errors import silenced
from genac.model.fitting import fit_rows
from genac.model.model import state_of
from genac.model.rows import Rows
from genac.model.scores import log_joint_densities
from genac.model.state import ModelState
from genac.optimise.stages import Training
from genac.report.metrics import difference
from genac.report.record import Forecasts
from genac.table.table import Table


def judge_forecasts(
    state: ModelState, train: Table, test: Table, recipe: Recipe, training: Training
) -> Forecasts:
    """Return how the model forecasts each test row from the rows before it.

    Its rivals are fitted to the same training rows: its own kind without dynamics, and a DCC t
    copula. All have Pareto-tailed margins.
    """
    assert state.dynamics is not None
    rng = np.random.default_rng(0)

    def rival(name: str, plan: Recipe, dynamics: str, train: Table, test: Table) -> np.ndarray:
        rows = Rows.of(train, "ranks", transform=state.transform, tails="pareto", dynamics=dynamics)
        model = fit_rows(rows, plan, replace(training, prefix=f"{name}: "))[0]
        return log_joint_densities(state_of(model), test)

    def untied(table: Table) -> Table:
        # A repeated zero would get a probability where the others have a density. Stale rows, which
        # a filter does not score, are left out likewise.
        x = without_stale(table.values.to_numpy(), np.zeros(len(state.columns), int))[0]
        return table.with_values(x + 1e-6 * np.nanstd(x, 0) * rng.normal(size=x.shape))

    with silenced():
        own = log_joint_densities(state, test)
        same_kind = replace(recipe, model=state.kind)
        scores = {
            "static": rival("static", same_kind, "none", untied(train), untied(test)),
            "dcc_t": rival("DCC t", Recipe(recipe.names, "student_t"), "dcc", train, test),
        }
    return Forecasts(
        dynamics=state.dynamics.filters.name,
        log_density={"model": float(own.mean())} | {k: float(v.mean()) for k, v in scores.items()},
        difference={name: difference(values - own) for name, values in scores.items()},
    )
