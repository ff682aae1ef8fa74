"""Printed figures get the digits that tell them apart."""

import re

import numpy as np
import pandas as pd
import pytest
from known_models import simulate
from scipy import stats

import genac
from genac.commands.digits import digits_apart, significant

pytestmark = pytest.mark.filterwarnings("ignore::genac.GenacWarning")


def normal(rows):
    return pd.DataFrame(stats.norm.ppf(genac.Gaussian(0.6).sample(rows, 0)), columns=["a", "b"])


@pytest.mark.parametrize(
    ("figures", "least", "texts"),
    [
        ([101_301.26, 101_301.52], 4, ["101,301.3", "101,301.5"]),
        ([0.9991, 0.9996], 2, ["0.9991", "0.9996"]),
        ([0.00041, 0.00107, 0.00213], 2, ["0.00041", "0.0011", "0.0021"]),
        ([-1.0012, -1.0016], 3, ["-1.0012", "-1.0016"]),
        ([0.3, 0.1 + 0.2, np.inf], 3, ["0.3", "0.3", "inf"]),
        ([0, 999.7, 2.5e12], 3, ["0", "1,000", "2.5e+12"]),
    ],
)
def test_figures_get_the_digits_that_tell_them_apart(figures, least, texts):
    assert [significant(x, digits_apart(figures, least)) for x in figures] == texts


def test_no_command_prints_an_interval_with_equal_ends(cli, monkeypatch):
    simulate(monkeypatch, 4000)
    genac.fit(normal(400) + 101_300, "gaussian", tails="pareto", resamples=4).save("m.json")
    questions = ["contour a b --period 20", "risk --weights a=1", "probability a>101297.7"]
    for command, *rest in map(str.split, questions):
        said = "".join(cli(command, "m.json", *rest)[1:])
        spans = re.findall(r"(\d[\d,.]*) to (\d[\d,.]*)", said)
        # A contour has two for its likeliest point, and one for each column's own level.
        assert len(spans) == (4 if command == "contour" else 2), said
        assert all(low != high for low, high in spans), said
        assert "e+05" not in said
