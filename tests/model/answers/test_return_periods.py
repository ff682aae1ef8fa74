"""Events as people state them, and their return periods."""

import json

import numpy as np
import pandas as pd
import pytest
from known_models import NORMAL, even, known, model_of
from scipy import stats

import genac
from genac.model.answers.return_periods import Rated, return_period
from genac.model.model import state_of


def test_either_is_the_union():
    copula = genac.Gumbel(2, 3)
    model, u = known(copula, NORMAL, NORMAL, NORMAL), stats.norm.cdf([1, 2, 6])
    event = {"a": (1, None), "b": (2, None)}
    assert model.probability(event, how="any") == pytest.approx(1 - copula.cdf([*u[:2], 1]))
    far = dict.fromkeys("ab", (6, None))
    assert model.probability(far, how="any") == pytest.approx(2**0.5 * stats.norm.sf(6), rel=1e-5)
    bands, given = {"a": (0, 1), "b": (-1, 0.5)}, {"c": (0, None)}
    drawn = model.sample(50_000, seed=0, given=given)
    share = (drawn.a.between(0, 1) | drawn.b.between(-1, 0.5)).mean()
    assert model.probability(bands, given, "any") == pytest.approx(share, abs=0.007)


def test_events_on_the_command_line(cli):
    known(genac.Frank(3), NORMAL, NORMAL).save("m.json")
    answer = json.loads(
        cli("probability", "m.json", "a<-2", "a>2", "--any", "--per-year", 4, "--json")[1]
    )
    assert answer["return_period_years"] == pytest.approx(1 / (8 * stats.norm.sf(2)))
    assert '"a>8" "b>4" --any' in cli("probability", "m.json", "a>8 or b>4")[2]
    assert "genac risk" in cli("probability", "m.json", "a+b>50")[2]


def rated(probability, *rate):
    """A model whose first column exceeds 1 with this probability."""
    model = known(genac.Gumbel(1), ("expon", 0, -1 / np.log(probability)), NORMAL)
    return Rated(state_of(model).process.next_row, *rate)


def test_each_resample_brings_its_own_probability_and_rate():
    resamples = [rated(k / 100, 20 - k) for k in range(1, 20)]
    found = return_period(rated(0.1, 4), resamples, ["a>1"], None, "all")
    assert (found.return_period, found.return_period_years) == pytest.approx((10, 2.5))
    assert found.interval == pytest.approx((0.01, 0.19))
    # The rate k (20 - k) / 100 is highest at k = 10, and lowest at either end.
    assert found.return_period_interval == pytest.approx((1, 1 / 0.19)) and found.unit == "years"


def test_undated_storms_wait_in_rows_of_their_series_and_conditions_in_storms():
    model = rated(0.1, None, "storms", 0.02)
    found = return_period(model, [], ["a>1"], None, "all")
    assert (found.return_period, found.unit) == (pytest.approx(500), "rows")
    found = return_period(model, [], ["a>1"], ["b>0"], "all")
    assert found.return_period == pytest.approx(10) and found.return_period_years is None
    assert found.unit == "storms that meet the conditions"


@pytest.mark.parametrize(("given", "rows"), [(None, 99), (["b>0.505"], 99 * 0.495)])
def test_an_event_past_a_margins_end_gets_the_rule_of_three(given, rows):
    model = model_of(genac.Gumbel(1), pd.DataFrame(even(99), columns=["a", "b"]))
    with pytest.warns(genac.GenacWarning, match="The probability is 0 only because"):
        found = return_period(Rated(state_of(model).process.next_row, 4), [], ["a>2"], given, "all")
    bound = stats.beta.ppf(0.95, 1, rows)
    assert (found.return_period, found.interval) == (None, pytest.approx((0, bound)))
    assert found.return_period_interval == pytest.approx((1 / bound / (1 if given else 4), np.inf))
