"""Tables from Python: narrow floats, typed columns, and other libraries' frames."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import torch

import genac
from genac.tables.column_types import ColumnType
from genac.tables.preparing import oldest_first
from genac.tables.reading.formats import read_table
from genac.tables.reading.parsed_table import as_table
from genac.tables.table import positions
from genac.tables.writing import as_csv

PLAIN = pd.DataFrame({"a": [0.1, 0.3, 2.7, 12.5], "b": [1.1, np.nan, 0.7, 0.2]})
DATED = PLAIN.assign(day=pd.date_range("2020", periods=4))[["day", "a", "b"]]
TYPED = pd.DataFrame(
    {
        "wet": [True, None, False, True],
        "grade": pd.Categorical(["None", "-high", None, "low"], ["None", "low", "-high"], True),
        "wait": pd.to_timedelta([90, -0.5, None, 86400], unit="s"),
    }
)
ENCODED = [[1, 0, 90], [np.nan, 2, -0.5], [0, np.nan, np.nan], [1, 1, 86400]]


@pytest.mark.parametrize(
    "source",
    [
        *(PLAIN.astype(kind) for kind in ("float32", "float16", "Float32", "float32[pyarrow]")),
        PLAIN.to_numpy(np.float32),
        torch.tensor(PLAIN.to_numpy(), dtype=torch.float16),
    ],
)
def test_narrow_floats_keep_their_decimals(source):
    np.testing.assert_array_equal(as_table(source).choose().values, PLAIN)


def test_float32_in_a_file_keeps_its_decimals(tmp_path):
    PLAIN.astype("float32").to_parquet(tmp_path / "t.parquet")
    np.testing.assert_array_equal(read_table(tmp_path / "t.parquet").values, PLAIN)


@pytest.mark.parametrize("library", ["pyarrow", "polars"])
def test_an_arrow_stream_is_read_by_name_and_by_number(library):
    source = pa.table(DATED)
    parsed = as_table(
        pytest.importorskip(library).from_arrow(source) if library == "polars" else source
    )
    observed = parsed.choose().rows(slice(2))
    assert observed.values.columns.tolist() == ["a", "b"] and observed.set_aside == {"day": "dates"}
    assert positions([2, "a"], ["a", "b"], "given", observed.numbers) == [1, 0]
    np.testing.assert_array_equal(parsed.choose([2, 1]).values, PLAIN[["b", "a"]])
    assert parsed.has_names and not as_table(PLAIN.to_numpy()).has_names


def test_xarray_is_read_by_name():
    frame = DATED.set_index("day")
    dataset = pytest.importorskip("xarray").Dataset.from_dataframe(frame)
    for source in (dataset.assign(crs=0), dataset.to_array().T):
        assert as_table(source).choose().values.to_dict("list")["a"] == PLAIN["a"].tolist()


def test_typed_columns_are_left_out_with_a_warning():
    with pytest.warns(genac.GenacWarning, match="'wet'.*'grade'.*'wait'.*columns="):
        np.testing.assert_array_equal(as_table(PLAIN.join(TYPED)).choose().values, PLAIN)


def test_typed_columns_can_be_chosen_and_come_back():
    observed = as_table(TYPED).choose(list(TYPED))
    np.testing.assert_array_equal(observed.values, ENCODED)
    for name, kind in observed.types.items():
        stored = ColumnType.parse(kind.model_dump())
        restored = stored.restore(observed.values[name].dropna().to_numpy())
        assert pd.Series(restored).tolist() == TYPED[name].dropna().tolist()


def test_a_later_table_is_encoded_as_the_fitted_one():
    types = as_table(TYPED).choose(list(TYPED)).types
    text = pd.read_csv(io.StringIO(as_csv(TYPED)), dtype=str, keep_default_na=False)
    reordered = TYPED.assign(grade=TYPED["grade"].cat.reorder_categories(["low", "-high", "None"]))
    for later in (text, reordered):
        np.testing.assert_array_equal(
            as_table(later).choose(list(TYPED), None, types).values, ENCODED
        )
    with pytest.raises(genac.InputError, match="Row 0, column 'grade': 'top' is not one of 'None'"):
        as_table(TYPED.assign(grade="top")).choose(list(TYPED), None, types)


def test_true_and_false_in_a_csv(tmp_path):
    PLAIN.assign(wet=TYPED["wet"]).to_csv(path := tmp_path / "t.csv", index=False)
    with pytest.warns(genac.GenacWarning, match="'wet'.*data.columns"):
        read_table(path)
    np.testing.assert_array_equal(read_table(path, ["a", "wet"]).values["wet"], [1, np.nan, 0, 1])


def test_named_unordered_categories_are_numbered():
    table = as_table(PLAIN.assign(kind=pd.Categorical(list("xyxz")))).choose(["a", "kind"])
    assert table.values["kind"].tolist() == [0, 1, 0, 2] and table.categories == ["kind"]


@pytest.mark.parametrize("step", ["Y", "200Y"])
def test_periods_from_1601(step):
    frame = PLAIN.set_axis(pd.period_range("1601", periods=4, freq=step))
    assert oldest_first(as_table(frame[::-1]).choose()).values.equals(frame)


def test_a_footnote_mark_is_read_past():
    with pytest.warns(genac.GenacWarning, match=r"'17\.4\*' has a footnote mark.* 3 cell"):
        observed = as_table({"x": ["17.4*", "2", "-3 †", "1,200.5[a]"]}).choose()
    assert observed.values["x"].tolist() == [17.4, 2, -3, 1200.5]


@pytest.mark.parametrize("declared", [True, False])
def test_bounds_in_a_dataset_repeat_no_row(declared):
    dataset = pytest.importorskip("xarray").Dataset.from_dataframe(DATED.set_index("day"))
    name = "edges" if declared else "day_bnds"
    dataset[name] = ("day", "side"), np.arange(8.0).reshape(4, 2)
    dataset["period"] = ("day", "end"), np.c_[DATED["day"], DATED["day"]]
    if declared:
        dataset["day"].attrs["bounds"] = name
    np.testing.assert_array_equal(as_table(dataset).choose().values, PLAIN)


def test_variables_of_other_dimensions_are_refused():
    dataset = pytest.importorskip("xarray").Dataset.from_dataframe(DATED.set_index("day"))
    dataset["spectrum"] = ("day", "frequency"), np.ones((4, 3))
    with pytest.raises(genac.InputError, match="'a' has other dimensions than 'spectrum'"):
        as_table(dataset)
    np.testing.assert_array_equal(as_table(dataset[["a", "b"]]).choose().values, PLAIN)


@pytest.mark.parametrize("library", ["pyarrow", "polars", "pandas", "pandas on Arrow"])
@pytest.mark.parametrize(
    "cells", [[[1, 2], [3], None, []], [{"x": "y"}] * 4, [b"\xff\0", b"a", None, b"\x80"]]
)
def test_an_unused_column_stops_no_table(library, cells):
    source = pa.table(PLAIN).add_column(0, "extra", pa.array(cells))
    if library == "polars":
        source = pytest.importorskip("polars").from_arrow(source)
    elif library != "pyarrow":
        source = source.to_pandas(types_mapper=None if library == "pandas" else pd.ArrowDtype)
    parsed = as_table(source)
    np.testing.assert_array_equal(parsed.choose().values, PLAIN)
    with pytest.raises(genac.InputError, match="'extra' holds no numbers"):
        parsed.choose(["a", "extra"])


def test_polars_categories_keep_their_order():
    polars = pytest.importorskip("polars")
    source = polars.DataFrame(
        {"grade": ["low", "high", None, "low"], "site": list("xyxz"), "a": PLAIN["a"].tolist()},
        schema_overrides={"grade": polars.Enum(["low", "high"]), "site": polars.Categorical},
    )
    values = as_table(source).choose(["grade", "a"]).values
    np.testing.assert_array_equal(values["grade"], [0, 1, np.nan, 0])


def test_polars_integers_of_128_bits_are_numbers():
    polars = pytest.importorskip("polars")
    cells = {"a": [3, None, -7, 2**100], "b": [0.5, 1.5, 0.25, 2.0]}
    source = polars.DataFrame(cells, schema_overrides={"a": polars.Int128})
    np.testing.assert_array_equal(
        as_table(source).choose().values, pd.DataFrame(cells, dtype=float)
    )


def test_a_lazy_frame_is_told_to_collect():
    with pytest.raises(genac.InputError, match=r"LazyFrame.*\.collect\(\)"):
        as_table(pytest.importorskip("polars").LazyFrame({"a": [1.0], "b": [2.0]}))
