"""Any written table reads back, and any bytes give numbers or a message."""

import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import genac
from genac.tables.reading.formats import read_table


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "file"


NUMBERS = st.floats(-1e9, 1e9).filter(lambda x: x % 1)


@pytest.mark.filterwarnings("ignore:.*far from their other values")
@pytest.mark.parametrize(
    ("marks", "encoding"),
    [
        (",.", "utf-8"),
        (";,", "cp1252"),
        ("\t,", "utf-16"),
        ("\t.", "utf-8-sig"),
        (" .", "cp1252"),
        ("|.", "utf-16"),
    ],
)
@settings(max_examples=3)
@given(rows=st.lists(st.tuples(NUMBERS, NUMBERS, NUMBERS), min_size=3, max_size=9))
def test_a_written_table_reads_back(path, rows, marks, encoding):
    frame = pd.DataFrame([*rows, (0.5, 0.5, 0.5)], columns=["a", "é", "c d"])
    frame.to_csv(path, sep=marks[0], decimal=marks[1], encoding=encoding, index=False)
    assert read_table(path).values.reset_index(drop=True).equals(frame)


PIECES = st.sampled_from(
    [*',,,;\t \n\n\n\r"#.-%(', "1", "2.5", "3,5", "a", "NA", "é", "\0", "1e999"]
)


@settings(max_examples=80)
@given(st.binary(max_size=60) | st.lists(PIECES, max_size=40).map(lambda p: "".join(p).encode()))
def test_any_bytes_give_numbers_or_a_message(path, content):
    path.write_bytes(content)
    try:
        with warnings.catch_warnings(action="ignore", category=genac.GenacWarning):
            assert all(kind.kind == "f" for kind in read_table(path).values.dtypes)
    except genac.InputError as error:
        assert str(error).startswith(str(path))
