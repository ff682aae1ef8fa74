"""The interval of an answer, from resamples that are plain numbers."""

import numpy as np
import pandas as pd
import pytest

import genac
from genac.model.answers.intervals import interval, note_risk


def as_risk(answer):
    note_risk()
    return answer


@pytest.mark.parametrize(
    ("count", "level", "ends"), [(19, 0.9, (1, 19)), (50, 0.9, (2, 49)), (99, 0.8, (10, 90))]
)
def test_the_ends_are_order_statistics(count, level, ends):
    answers = np.random.default_rng(0).permutation(count) + 1
    assert interval(list(answers), float, level, model=1000) == ends


def test_too_few_resamples_give_their_range_and_a_warning():
    with pytest.warns(genac.GenacWarning, match="18 resamples are too few for a 90% interval"):
        assert interval(range(1, 19), float) == (1, 18)


@pytest.mark.parametrize(
    ("least", "estimate", "ends"),
    [(1, 5, (0.5, 9.5)), (-19, -20, (-38, -2)), (-4, 2, (-7, 11)), (1, np.inf, (1, 19))],
    ids=["scaled", "negative", "shifted", "infinite"],
)
def test_the_answers_about_a_risk_are_centred_on_the_models(least, estimate, ends):
    assert interval(range(least, least + 19), as_risk, model=estimate) == pytest.approx(ends)


def test_each_entry_of_a_series_has_its_own_ends():
    low, high = interval(range(1, 20), lambda k: pd.Series({"a": k, "b": -2 * k}))
    assert (low.to_dict(), high.to_dict()) == ({"a": 1, "b": -38}, {"a": 19, "b": -2})
