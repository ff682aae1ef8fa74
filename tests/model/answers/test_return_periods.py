"""Events as people state them, and their return periods."""

import json

import pytest
from known_models import NORMAL, known
from scipy import stats

import genac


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
