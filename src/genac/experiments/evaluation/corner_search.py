"""Which rows and columns of a run the test of the corners searches."""

import numpy as np
import pandas as pd

from genac.experiments.evaluation.baselines import Evaluation
from genac.experiments.evaluation.corners import CornerTest, corner_test
from genac.experiments.evaluation.record import Pair
from genac.experiments.evaluation.tail_concentration import WORST_PAIRS
from genac.model.preparing.plan import Plan
from genac.tables.table import Table, positions

# The corners are searched in at most this many columns.
SEARCHED_COLUMNS = 100
# A long table has fewer columns searched, so that they hold about this many cells.
SEARCHED_CELLS = 1_000_000


def judge_corners(evaluation: Evaluation, plan: Plan, pairs: list[Pair]) -> CornerTest:
    """Return the test of the corners, on the training and test rows together.

    A wide table is searched in the `pairs` whose tails fit worst, and in others along the tree.
    """
    table = _rows_in_order(plan)
    worst = positions([name for pair in pairs for name in pair.columns], plan.train.columns, "pair")
    most = int(np.clip(SEARCHED_CELLS // len(table.values), 2 * WORST_PAIRS, SEARCHED_COLUMNS))
    candidates = list(dict.fromkeys([*worst, *evaluation.telling_columns(most)]))
    # A category has no low and high end. `setdiff1d` also sorts.
    columns = np.setdiff1d(candidates[:most], evaluation.joint.categories)
    copula, train_rows = evaluation.model.copula, len(plan.train.cells)
    return corner_test(table, columns, copula, evaluation.pool, train_rows)


def _rows_in_order(plan: Plan) -> Table:
    """Return the training and test rows in the order of their dates, or else of their table."""
    if plan.train.filters:
        cells = plan.train.cells.followed_by(plan.test) if plan.test else plan.train.cells
        return Table.exact(pd.DataFrame(cells.middle, columns=plan.train.columns))
    parts = [part for part in (plan.train_table, plan.test_table) if part]
    table = Table(pd.concat([p.values for p in parts]), np.vstack([p.sides for p in parts]))
    times = [part.calendar.times for part in parts if part.calendar]
    if times and len(np.unique(np.concatenate(times))) == len(table.values):
        return table.rows(np.argsort(np.concatenate(times), kind="stable"))
    return table.rows(np.argsort(plan.positions))
