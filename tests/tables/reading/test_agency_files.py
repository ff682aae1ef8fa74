"""Files as agencies publish them: labels, codes, second tables, containers, and the limits."""

import gzip
import os
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import CASES, assert_holds

import genac
from genac.tables.reading.formats import read_table
from genac.tables.reading.options import ReadOptions
from genac.tables.reading.parsed_table import as_table

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
PAIR = pd.DataFrame(RNG.normal(5, 1, (40, 2)).round(2), columns=["oil", "gold"])
DATED = PAIR.set_axis(pd.date_range("2024-01-01", periods=40, name="date"))
CSV = DATED.to_csv()


@pytest.mark.parametrize(
    ("name", "labels"),
    [("pandas_default_index", 2), ("month_yyyymm", 1), ("year_month_day", 3), ("claim_id", 1)],
)
def test_labels_in_the_cases(name, labels):
    observed = read_table(CASES / f"{name}.csv")
    assert_holds(observed, pd.read_csv(CASES / f"{name}.csv").iloc[:, labels:])
    assert len(observed.set_aside) == labels


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("n", range(1, 41), "row numbers"),
        ("PolicyID", RNG.integers(1, 30, 40), "ids"),
        ("policy_number", RNG.integers(10**6, 10**7, 40), "ids"),
        ("settled", RNG.permutation(DATED.index.strftime("%Y%m%d")), "dates"),
        ("year", np.tile(range(2001, 2011), 4), "dates"),
    ],
)
def test_a_label_in_any_position_can_be_brought_back(read, name, values, reason):
    table = PAIR.assign(**{name: values})[["oil", name, "gold"]]
    assert_holds(observed := read(table), PAIR)
    assert observed.set_aside == {name: reason}
    assert_holds(read(table, ["oil", name]), table[["oil", name]].astype(float))


def test_measurements_that_resemble_labels(read):
    names = ["NO", "paid", "number", "time", "day", "month", "hr", "min", "paid_to_date"]
    table = PAIR.assign(**{name: RNG.permutation(90)[:40] for name in names}, age=range(18, 58))
    assert_holds(read(table), table)


def test_in_python_only_a_name_makes_a_label():
    table = PAIR.assign(age=range(18, 58), rank=range(1, 41))[["age", "oil", "rank"]]
    assert_holds(as_table(table).choose(), table)
    houses = PAIR.assign(year=RNG.integers(1950, 2020, 40), period=np.tile([6, 7, 8, 9], 10))
    assert_holds(as_table(houses.assign(rooms=[[1, 2]] * 40, street="x")).choose(), houses)
    indexed = pd.read_csv(CASES / "pandas_default_index.csv")
    assert_holds(as_table(indexed).choose(), indexed[["A", "B", "C"]])
    claims = pd.read_csv(CASES / "claim_id.csv")
    with pytest.warns(genac.GenacWarning, match="Left out 'claim_id'"):
        assert as_table(claims).choose().values.index.equals(claims.index)


def test_a_constant_column_of_a_file(read):
    with pytest.warns(genac.GenacWarning, match="'height': every value is the same"):
        assert_holds(read(PAIR.assign(height=31.5)), PAIR)


def test_suffixes(read):
    volumes = read_table(CASES / "volume_suffix.csv", ["Price", "Vol."]).values["Vol."]
    assert volumes.iloc[[0, 5]].tolist() == [1_780_000, 850_590]
    cells = ["$2.5B", "(1.1k)", "950", "3 bn", "1.2T"]
    assert as_table({"cap": cells}).choose().values["cap"].tolist() == [
        2.5e9,
        -1100,
        950,
        3e9,
        12e11,
    ]
    terms = PAIR.set_axis(["3M", "6M"], axis=1)
    assert_holds(read(terms), terms)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["MM"] * 37 + ["1.5", "2.5", "2"], "Row 2, column 'x': 'MM'.*data.missing=MM"),
        ([f"{k}.5 kg" for k in range(40)], "'0.5 kg' is not a number; remove its unit"),
        (["3M", "6M"] * 20, "'3M' may be a class.*data.columns"),
        (["<=50K", ">50K"] * 20, "'<=50K' may be a class.*data.columns"),
    ],
)
def test_a_column_of_one_form_does_not_vanish_in_silence(read, cells, message):
    with pytest.warns(genac.GenacWarning, match=message):
        assert_holds(read(PAIR.assign(x=cells)), PAIR)


@pytest.mark.parametrize("names", [["oil", "2020"], ["7203", "6758"], ["0.5", "1.5"]])
def test_numbers_among_names_that_make_the_header_plain(read, names):
    table = DATED.set_axis(names, axis=1)
    assert_holds(read(table.to_csv()), table)


def test_one_number_among_names(read):
    assert_holds(read(table := PAIR.assign(**{"2020": -PAIR["oil"]})), table)


@pytest.mark.parametrize(
    "rows", [",$/bbl,1000\n", ",,USD\n", "unit,a,b\nDecimals,2,2\n", "20d,14n,14n\n", "-,(m),(s)\n"]
)
def test_rows_that_describe_the_columns(read, rows):
    assert_holds(read(CSV.replace("\n", "\n" + rows, 1)), PAIR)


def test_a_first_row_without_a_date_is_data(read):
    assert_holds(read(CSV.replace("2024-01-01", "unknown")), PAIR)


def test_a_river_gauge():
    table = pd.read_csv(CASES / "gauge_daily.rdb", sep="\t", comment="#", skiprows=[3])
    assert_holds(observed := read_table(CASES / "gauge_daily.rdb"), table.iloc[:, [3, 5]])
    assert observed.values.index.names[:3] == ["agency_cd", "site_no", "datetime"]


@pytest.mark.parametrize("missing", [[99, 999], ["99", "999.0"]])
def test_a_buoy(missing):
    path = CASES / "buoy_99.txt"
    with pytest.warns(genac.GenacWarning, match=r"'WVHT', 'DPD', 'MWD'.*data.missing=\[99,999\]"):
        read_table(path)
    table = pd.read_csv(path, sep=r"\s+", skiprows=[1], na_values=[99, 999]).iloc[:, 5:]
    assert_holds(read_table(path, options=ReadOptions(missing=missing)), table)


def test_words_and_numbers_as_codes(read):
    table = DATED.astype(object)
    table.iloc[0], table.iloc[2, 0], table.iloc[5, 1] = "ND", "Ice", -9999.0
    expected = table.mask(table.isin(["ND", "Ice", -9999])).astype(float)
    assert_holds(read(table.to_csv(), missing=["ND", "Ice", -9999]), expected)
    with pytest.raises(genac.InputError, match=r"Row 2, column 'oil': 'ND'.*data.missing=ND"):
        read(table.to_csv())
    assert ReadOptions.parse({"missing": "-999"}).model_dump()["missing"] == "-999"


def test_99_among_its_like_is_a_value(read):
    table = PAIR.assign(humidity=np.minimum(RNG.integers(40, 130, 40), 99))
    assert_holds(read(table), table)


def test_monthly_and_then_annual_figures():
    path = CASES / "monthly_then_annual.csv"
    with pytest.warns(genac.GenacWarning, match="second table starts at row 65.*skip_rows=64"):
        assert_holds(read_table(path), pd.read_csv(path, skiprows=2, nrows=60, index_col=0))
    annual = pd.read_csv(path, skiprows=65, nrows=5, index_col=0)
    with pytest.warns(genac.GenacWarning, match="Left out row"):
        assert_holds(read_table(path, options=ReadOptions(skip_rows=64)), annual)


@pytest.mark.parametrize(
    "below",
    ["\nEqual weights\n" + CSV, "\nsite,a,b,c\n" + "x,1,2,3\n" * 300, "\n2023,1,2\n2024,3,4\n"],
    ids=["titled", "wider and longer", "bare"],
)
def test_a_second_table(read, below):
    with pytest.warns(genac.GenacWarning, match="second table starts at row 43"):
        assert_holds(read(CSV + below), PAIR)


def test_a_table_in_two_pages_is_one(read):
    with pytest.warns(genac.GenacWarning, match="a repeated header"):
        assert_holds(read(DATED[:20].to_csv() + "\n" + DATED[20:].to_csv()), PAIR)


def test_zip_and_stata(tmp_path):
    assert_holds(
        read_table(CASES / "one_table.zip"), pd.read_csv(CASES / "one_table.zip", index_col=0)
    )
    assert_holds(read_table(CASES / "table.dta"), pd.read_stata(CASES / "table.dta"))
    DATED.to_stata(tmp_path / "new.dta", version=118)
    assert_holds(read_table(tmp_path / "new.dta"), PAIR)
    (tmp_path / "cut.dta").write_bytes((tmp_path / "new.dta").read_bytes()[:900])
    with pytest.raises(genac.InputError, match="no Stata file"):
        read_table(tmp_path / "cut.dta")


def test_a_zip_of_several_files(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "files.zip", "w") as archive:
        for name in ("README.txt", "__MACOSX/._a.csv", "data/a.csv"):
            archive.writestr(name, CSV)
    assert_holds(read_table(path), PAIR)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("b.csv", (-DATED).to_csv())
    with pytest.raises(genac.InputError, match=r"'data/a.csv', 'b.csv'.*data.sheet"):
        read_table(path)
    assert_holds(read_table(path, options=ReadOptions(sheet="b.csv")), -PAIR)


def test_a_pipe():
    source, sink = os.pipe()
    os.write(sink, gzip.compress(CSV.encode()))
    os.close(sink)
    assert_holds(read_table(Path(f"/dev/fd/{source}")), PAIR)
    os.close(source)


def test_a_far_cell(tmp_path):
    with pytest.warns(genac.GenacWarning, match="Sheet 'notes'.*XFD20000"):
        observed = read_table(CASES / "far_cell.xlsx")
    assert_holds(observed, pd.read_excel(CASES / "far_cell.xlsx", index_col=0, engine="openpyxl"))
    with pytest.raises(genac.InputError, match="XFD20000"):
        read_table(CASES / "far_cell.xlsx", options=ReadOptions(sheet="notes"))
    PAIR.to_excel(path := tmp_path / "styled.xlsx", index=False)
    book = openpyxl.load_workbook(path)
    book.active["XFD900"].number_format = "0.00"
    book.save(path)
    assert_holds(read_table(path), PAIR)


def test_a_far_cell_in_an_open_document(tmp_path):
    cell = '<table:table-cell office:value-type="float" office:value="1"/>'
    far = f'<table:table-cell table:number-columns-repeated="15999"/>{cell}'
    rows = f'<table:table-row table:number-rows-repeated="4999"/><table:table-row>{far}'
    with zipfile.ZipFile(path := tmp_path / "far.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", f'<table:table table:name="s">{rows}')
    with pytest.raises(genac.InputError, match="cells in sheet 's': 80,000,000"):
        read_table(path)


def test_limits_are_checked_before_a_file_is_parsed(read, tmp_path, monkeypatch):
    monkeypatch.setattr("genac.limits.COLUMNS", 20)
    monkeypatch.setattr("genac.limits.CELLS", 3000)
    monkeypatch.setattr("genac.limits.WORKBOOK_BYTES", 5000)
    wide = pd.DataFrame(RNG.random((150, 21))).add_prefix("c")
    assert read(wide[:99].rename(columns={"c0": "id"}).assign(id=range(99))).values.shape == (
        99,
        20,
    )
    assert read(wide, ["c0", "c1"]).values.shape == (150, 2)
    long = pd.DataFrame(RNG.random((1501, 2)), columns=["a", "b"])
    PAIR.to_excel(tmp_path / "book.xlsx")
    for step in ("formats.text_grid", "workbooks.CalamineWorkbook"):
        monkeypatch.delattr(f"genac.tables.reading.{step}")
    monkeypatch.delattr("pyarrow.parquet.ParquetFile.read")
    for content, message in (
        (wide, "Too many columns: 21"),
        (wide.to_parquet(), "Too many columns: 21"),
        (long.to_parquet(), "Too many cells: 3,002"),
        (gzip.compress(long.to_csv(index=False).encode()), "Too many cells: 3,002"),
        ((tmp_path / "book.xlsx").read_bytes(), "Too many bytes in the workbook"),
    ):
        with pytest.raises(genac.InputError, match=message):
            read(content)
