"""Censored cells: typed as <1.3 or >500, or marked by a flag."""

import numpy as np
import pandas as pd
import pytest
from support import CASES

import genac
from genac.tables import preparing
from genac.tables.reading.formats import read_table
from genac.tables.reading.parsed_table import as_table
from genac.tables.transforms import TRANSFORMS

LOSSES = pd.DataFrame({"loss": [10.5, 500, np.nan, 7], "alae": [1.5, 2, 3, 4]})


def test_a_column_that_is_mostly_below_detection():
    observed = read_table(CASES / "below_detection.csv")
    typed = pd.read_csv(CASES / "below_detection.csv")["cadmium"]
    assert observed.values["cadmium"].tolist() == typed.str.lstrip("<").astype(float).tolist()
    assert observed.sides.tolist() == [[0, 0, -(cell[0] == "<")] for cell in typed]


def test_the_spellings_of_a_bound():
    cells = ["<1,3", "<= 1,3", "≤1,3", ">500", ">=1.500,5", "≥ 2", "<-0,5", "2,5", "<NA>"]
    observed = as_table(pd.DataFrame({"lead": cells})).choose()
    # A side is strict, so a bound that includes its number lies one float beyond it.
    up, down = np.nextafter(1.3, 2), np.nextafter([1500.5, 2], 0)
    expected = [1.3, up, up, 500, *down, -0.5, 2.5, np.nan]
    np.testing.assert_array_equal(observed.values["lead"], expected)
    assert observed.sides[:, 0].tolist() == [-1, -1, -1, 1, 1, 1, -1, 0, 0]


@pytest.mark.parametrize("wanted", [None, ["loss", "alae"], ["loss", "capped", "alae"]])
@pytest.mark.parametrize(
    "flag", [[0, 1, np.nan, 0], [False, True, True, False], ["FALSE", "TRUE", "NA", "FALSE"]]
)
def test_a_flag_marks_cells_and_is_not_fitted(flag, wanted):
    observed = as_table(LOSSES.assign(capped=flag)).choose(wanted, {"loss": "capped"})
    assert observed.values.equals(LOSSES) and list(observed.set_aside) == ["capped"]
    assert observed.sides.tolist() == [[0, 0], [1, 0], [0, 0], [0, 0]]


@pytest.mark.parametrize(
    ("flag", "censored", "message"),
    [
        ([0, 2, 0, 0], {"loss": "capped"}, "Row 1, column 'capped' holds '2'"),
        ([0, 1, 0, None], {"loss": "capped"}, "Row 3, column 'capped' holds ''"),
        ([0, 1, 0, 0], {"loss": "caped"}, "no column 'caped'"),
        ([0, 1, 0, 0], {"los": "capped"}, "no column 'los'"),
        ([0, 1, 0, 0], {"loss": "loss"}, "'loss', which is not fitted"),
    ],
)
def test_bad_flags(flag, censored, message):
    with pytest.raises(genac.InputError, match=message):
        as_table(LOSSES.assign(capped=flag)).choose(None, censored)


@pytest.mark.parametrize("holdout", ["chronological", "random"])
def test_bounds_stay_with_their_rows(holdout):
    days = pd.date_range("2024-01-01", periods=20, name="day")[::-1]
    cells = [f"{'>' * (k % 3 == 0)}{k}.5" for k in range(20)]
    observed = as_table(pd.DataFrame({"a": cells, "b": 0.5, "site": "x"}, days)).choose(["a"])
    for part in preparing.split(observed, holdout, 0.25, 0)[:2]:
        assert (part.sides[:, 0] == (part.values["a"] % 3 == 0.5)).all()
        assert "site" in part.set_aside
    with pytest.raises(genac.InputError, match=r"column 'a' holds 0.5 as a bound"):
        preparing.transformed(observed, TRANSFORMS["differences"])
