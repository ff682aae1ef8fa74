"""An event's count in a table, and the range that the model gives that count."""

import numpy as np
import pandas as pd
import pytest
from known_models import known
from scipy import stats

import genac
from genac.model.answers.table_count import table_count
from genac.model.model import state_of
from genac.tables.table import Table

UNIFORM = ("uniform", 0, 1)
JOINT = state_of(known(genac.Gumbel(1), UNIFORM, UNIFORM)).process.next_row
EVENT = {"a": (0.9, None)}


def counted(a, given=None, expected_rows=None, has_runs=False):
    table = Table.exact(pd.DataFrame({"a": a, "b": np.arange(len(a)) % 4 / 4 + 0.1}))
    return table_count(JOINT, table, EVENT, given, "all", expected_rows, has_runs)


# Of these 200 values, 40 are in the event and 50 are missing.
VALUES = np.r_[np.full(40, 0.95), np.full(110, 0.5), np.full(50, np.nan)]


@pytest.mark.parametrize(
    ("given", "rows", "count"), [(None, 150, 40), ({"b": (0.5, None)}, 74, 20)]
)
def test_a_count_of_rows_is_binomial(given, rows, count):
    found = counted(VALUES, given)
    assert (found.rows, found.count, found.expected) == (rows, count, pytest.approx(rows / 10))
    assert found.interval == stats.binom.interval(0.95, rows, 0.1)


def test_a_count_of_storms_is_poisson_among_those_with_a_value():
    found = counted(VALUES, expected_rows=400)
    assert found.expected == pytest.approx(30)
    assert found.interval == stats.poisson.interval(0.95, 30)


def test_runs_of_three_make_a_count_vary_three_times_as_much():
    rng = np.random.default_rng(0)
    values = rng.uniform(0, 0.9, (300, 10))
    values[rng.choice(300, 100, replace=False), :3] = 0.95
    found, law = counted(values.ravel(), has_runs=True), stats.nbinom(150, 1 / 3)
    assert law.stats() == pytest.approx((300, 900))
    assert (found.expected, found.interval) == (pytest.approx(300), law.interval(0.95))
