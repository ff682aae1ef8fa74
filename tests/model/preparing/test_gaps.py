"""The warning for gaps that are not random."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import genac
from genac.model.preparing.gaps import warn_of_patterned_gaps
from genac.tables.table import Table


def gap_warnings(a, b, gaps):
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_of_patterned_gaps(Table.exact(pd.DataFrame({"a": a, "b": np.where(gaps, np.nan, b)})))
    return " ".join(str(warning.message) for warning in caught)


def series(seed, memory):
    steps = np.random.default_rng(seed).normal(size=(2, 2000))
    return lfilter([(1 - memory**2) ** 0.5], [1, -memory], steps)


@pytest.mark.parametrize("memory", [0, 0.9])
def test_gaps_that_follow_another_column_are_named(memory):
    a, b = series(0, memory)
    assert "gaps of 'b' are not random: they come where 'a' is high" in gap_warnings(a, b, a > 0.5)
    assert "'a' is low" in gap_warnings(a, b, a < -1.5)
    assert "'a' is extreme" in gap_warnings(a, b, np.abs(a) > 1.5)
    assert "'a' is high" in gap_warnings(np.sort(a), b, np.sort(a) > 0.5)
    with pytest.warns(genac.GenacWarning, match="not random"):
        genac.fit(pd.DataFrame({"a": a, "b": np.where(a > 0.5, np.nan, b)}), "gaussian")


@pytest.mark.parametrize("memory", [0, 0.99])
def test_random_gaps_and_outages_seldom_get_the_warning(memory):
    alarms = np.zeros(3)
    for seed in range(40):
        (a, b), rng = series(seed, memory), np.random.default_rng(seed + 1000)
        outage = np.roll(np.arange(2000) < 150, rng.integers(2000))
        cases = (a, rng.random(2000) < 0.2), (a, outage), (a > 2.3, rng.random(2000) < 0.003)
        alarms += [bool(gap_warnings(x, b, gaps)) for x, gaps in cases]
    assert alarms.max() <= 1
