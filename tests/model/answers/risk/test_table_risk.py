"""A table's own value at risk and shortfall, on losses of 1 to n."""

import numpy as np
import pandas as pd
import pytest
from known_models import NORMAL, known
from scipy import stats

import genac
from genac.model.answers.risk.simulation import Risk
from genac.model.answers.risk.table_risk import table_risk
from genac.model.model import state_of
from genac.tables.table import ABOVE, Table

JOINT = state_of(known(genac.Gumbel(1), ("uniform", 0, 200), NORMAL)).process.next_row
# The model's own figures at 90%, for the first column alone.
RISK = Risk(0.9, "upper", {"a": 1.0}, 180.0, 0.0, 190.0, 0.0, {}, {}, 0.1, 1)


def figures(count, censored=(), given=None):
    losses = np.arange(1.0, count + 1)
    sides = np.outer(np.isin(losses, censored), [ABOVE, 0]).astype(np.int8)
    table = Table(pd.DataFrame({"a": losses, "b": losses % 2 - 0.5}), sides)
    return table_risk(RISK, JOINT, table, given)


def test_the_figures_are_order_statistics():
    found = figures(200)
    assert (found.rows, found.value_at_risk) == (200, 180)
    assert found.expected_shortfall == pytest.approx(190.5)
    assert (found.exceedances, found.expected_exceedances) == (20, pytest.approx(20))
    # Of 200 rows, from 12 to 29 lie beyond the true quantile, with a probability of 95%.
    assert found.exceedances_interval == stats.binom.interval(0.95, 200, 0.1) == (12, 29)
    assert found.value_at_risk_interval == (200 - 29, 201 - 12)


def test_the_shortfalls_interval_is_the_plain_bootstraps():
    drawn = np.sort(np.random.default_rng(1).integers(1, 1001, (4000, 1000)))
    expected = np.quantile(drawn[:, -100:].mean(1), [0.025, 0.975])
    assert figures(1000).expected_shortfall_interval == pytest.approx(expected, abs=1.5)


def test_few_rows_leave_an_interval_open():
    found = figures(30)
    assert found.value_at_risk_interval == (30 - 7, None)
    assert found.expected_shortfall_interval == (None, None)


def test_only_the_rows_that_meet_the_conditions_count():
    found = figures(200, given={"b": (0, None)})
    assert (found.rows, found.value_at_risk, found.exceedances) == (100, 179, 10)


def test_a_censored_row_hides_an_exceedance_by_its_conditional_probability():
    with pytest.warns(genac.GenacWarning, match="3 row.s. of the table are censored"):
        found = figures(200, censored=[100, 160, 195])
    # A uniform loss above 100 passes 180 with the probability 0.2, and one above 160 with 0.5.
    assert found.expected_exceedances == pytest.approx(20 - 0.2 - 0.5, abs=0.1)
    assert found.exceedances_interval == (11, 29)
    assert found.value_at_risk_interval == (171, 191)
    assert found.expected_shortfall_interval[1] is None
