"""Judging a model with dynamics: the joint log density of the held-out days, beside two rivals."""

from dataclasses import replace

import numpy as np

from genac.copula.recipe import Recipe
from genac.errors import silenced
from genac.experiments.evaluation.metrics import difference
from genac.experiments.evaluation.record import Forecasts
from genac.model.answers.scores import log_joint_densities
from genac.model.dynamics.garch import without_stale
from genac.model.fitting import train_copula
from genac.model.options import Options
from genac.model.preparing.plan import Plan
from genac.model.preparing.rows import Rows
from genac.model.state import ModelState
from genac.optimise.stages import Training
from genac.tables.table import Table


def judge_forecasts(state: ModelState, plan: Plan, training: Training) -> Forecasts | None:
    """Return how a model with dynamics forecasts each test row from the rows before it.

    Its rivals are fitted to the same training rows: its own kind without dynamics, and a DCC t
    copula. All have Pareto-tailed margins. Returns None without dynamics or test rows.
    """
    train, test, rng = plan.train_table, plan.test_table, np.random.default_rng(0)
    if not plan.options.has_dynamics or test is None:
        return None

    def rival(name: str, recipe: Recipe, dynamics: str, train: Table, test: Table) -> np.ndarray:
        options = Options(recipe.model, tails="pareto", dynamics=dynamics)
        fitted = train_copula(
            Rows.of(train, options), recipe, replace(training, prefix=f"{name}: ")
        )
        return log_joint_densities(fitted.state.process, test)

    def untied(table: Table) -> Table:
        # Without a filter, repeated zeros are a tie, which gets a probability where the other
        # models have a density. A tiny noise parts them. Stale rows, which a filter does not score,
        # are left out here too.
        x = without_stale(table.values.to_numpy(), np.zeros(table.values.shape[1], int))[0]
        return table.with_values(x + 1e-6 * np.nanstd(x, 0) * rng.normal(size=x.shape))

    with silenced():
        model_scores = log_joint_densities(state.process, test)
        same_kind = replace(plan.recipe, model=state.kind, needs_correlations=False)
        scores = {
            "static": rival("static", same_kind, "none", untied(train), untied(test)),
            "dcc_t": rival("DCC t", Recipe(plan.recipe.names, "student_t"), "dcc", train, test),
        }
    everyone = {"model": model_scores} | scores
    return Forecasts(
        dynamics=state.process.name,
        log_density={name: float(values.mean()) for name, values in everyone.items()},
        difference={name: difference(values - model_scores) for name, values in scores.items()},
    )
